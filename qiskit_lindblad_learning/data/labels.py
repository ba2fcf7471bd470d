"""Preparations, bases and qubits as people spell them."""

import re
from collections.abc import Mapping
from typing import Any

from .columns import plain_text
from .outcomes import as_number

_STATES = {
    spelling: letter
    for letter, spellings in {
        "0": "g ground zero +z z+",
        "1": "e excited one -z z-",
        "+": "plus +x x+",
        "-": "minus -x x-",
        "r": "+y y+",
        "l": "-y y-",
    }.items()
    for spelling in spellings.split()
}


def plain_label(label: str) -> str:
    """Return a preparation or a basis in lower case, with one letter for each qubit."""
    text = re.sub(r"[\s,']", "", label).replace("\u2212", "-").lower()
    return text.replace("+i", "r").replace("-i", "l")


def bare(cell: Any) -> Any:
    """Return a label without the bars of a ket, or the ``="01"`` that keeps a spreadsheet off."""
    found = isinstance(cell, str) and re.fullmatch(r'\s*(?:="(.+)"|\|(.+)[>\u27e9])\s*', cell)
    return found[1] or found[2] if found else cell


def preparation(cell: Any) -> Any:
    """Return the letter of one qubit's state, if the cell names it in another way."""
    return _STATES.get(plain_label(cell), cell) if isinstance(cell, str) else cell


def qubit_index(name: str, cell: Any) -> int:
    """Return the index in ``3``, ``"3"`` or ``"Q3"``."""
    if (number := as_number(cell)) is not None:
        return number
    if found := re.fullmatch(r"(?:q|qb|qubit)?[ _\[(]*(\d+)(?:\.0)?,?[\])]?", plain_text(cell)):
        return int(found[1])
    raise ValueError(f"{name} must be the index of one qubit, such as 3 or Q3, got {cell!r:.60}")


def setting_of(row: Mapping[str, Any]) -> tuple[str, ...]:
    """Return all that a circuit did, but its time."""
    return tuple(plain_label(str(row.get(key))) for key in ("prep", "basis", "qubit", "frame"))


def measured_width(row: Mapping[str, Any]) -> int:
    """Return the number of bits in a circuit's outcomes, or 0 if its basis makes no sense."""
    letters = plain_label(str(row["basis"]))
    return 0 if letters.strip("xyzi") else len(letters.replace("i", ""))
