"""Which qubits the records are of, where some are of one qubit alone."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..algebra import checks
from .forms import Entries
from .outcomes import as_number
from .records import among_idle, width_of


class Register(NamedTuple):
    """Records whose labels all run over the same qubits."""

    entries: Entries
    #: The qubits' numbers, from the rightmost.
    names: tuple[int, ...]
    #: Whether any record is of all of them. If none is, nothing says how they act on each other.
    joint: bool


def register_of(entries: Entries, qubits: Sequence[int] | None) -> Register:
    """Write each record with a ``"qubit"`` as one in which the others rest in 0, unmeasured."""
    alone = {name: _number(name, e["qubit"]) for name, e in entries.items() if "qubit" in e}
    whole = {name: entry for name, entry in entries.items() if name not in alone}
    default = range(width_of(whole)) if whole or not alone else sorted(set(alone.values()))
    names = checks.distinct_qubits("qubits", default if qubits is None else qubits)
    if len(names) != len(default):
        raise ValueError(
            f"qubits must name the {len(default)} qubits of the records, got {list(names)}"
        )
    entries, places = dict(entries), {qubit: place for place, qubit in enumerate(names)}
    for name, qubit in alone.items():
        if qubit not in places:
            raise ValueError(f"{name}['qubit'] must be one of qubits, {list(names)}, got {qubit}")
        entries[name] = among_idle(name, entries[name], places[qubit], len(names))
    return Register(entries, names, bool(whole))


def _number(name: str, qubit: Any) -> int:
    if isinstance(qubit, str) and (found := re.fullmatch(r"\s*[qQ]?(\d+)(\.0)?\s*", qubit)):
        return int(found[1])
    if (number := as_number(qubit)) is None:
        raise ValueError(f"{name}['qubit'] must be one qubit's number, such as 3, got {qubit!r}")
    return number
