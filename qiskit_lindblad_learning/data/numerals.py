"""Columns of numbers as spreadsheets write them, with decimal commas and grouped thousands."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

# Such as 1,234 or 1.234, which is a thousand times more in one country than in the next.
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ",."}

# The minus sign, and the full-width forms of East Asian keyboards.
_ASCII = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(ord("!"), ord("~"))}


def read_column(
    column: str, cells: Mapping[str, Any], whole: bool, others: Iterable[Iterable[Any]] = ()
) -> dict[str, Any]:
    """Return the cells, by the name of their row, with text turned into numbers.

    The column as a whole decides what a comma and a point mean, or else the table's ``others``
    do, if those columns agree. ``whole`` says that it usually holds whole numbers.
    """
    texts = {
        row: re.sub(r"[\s'\u2019]", "", cell).translate(_ASCII)
        for row, cell in cells.items()
        if isinstance(cell, str)
    }
    if whole and not texts:
        _check_parsed(column, cells)
    decimal = _decimal_mark(column, texts, whole, others)
    result = dict(cells)
    for row, text in texts.items():
        start, mark, end = text.removesuffix("%").partition(decimal)
        if _GROUPED[other := ",."[decimal == ","]].fullmatch(start):
            start = start.replace(other, "")
        try:
            if other in start + end or "_" in text:
                raise ValueError
            result[row] = float(start + "." * bool(mark) + end) / (100 if "%" in text else 1)
        except ValueError:
            raise ValueError(
                f"{row}[{column!r}] must be a number, written like the rest of its column, got "
                f"{cells[row]!r}"
            ) from None
    return result


def _evident_mark(cells: Iterable[Any]) -> str:
    """Return the decimal mark of the first number that can be read in one way only, or ``""``."""
    for text in cells:
        if isinstance(text, str) and ("," in text or "." in text):
            last = max(",.", key=text.rfind)
            if text.count(last) > 1:
                return ",."[last == ","]
            if not _GROUPED[last].fullmatch(text.strip()):
                return last
    return ""


def _decimal_mark(
    column: str, texts: Mapping[str, str], whole: bool, others: Iterable[Iterable[Any]]
) -> str:
    marked = {row: text for row, text in texts.items() if "," in text or "." in text}
    if evident := _evident_mark(marked.values()):
        return evident
    if not marked:
        return "."
    # Every mark is followed by three digits.
    row, text = next(iter(marked.items()))
    mark = max(",.", key=text.rfind)
    plain = [text for text in texts.values() if text.isdigit() and int(text)]
    if any(len(text) > 3 for text in plain):
        return mark
    if whole and plain:
        return ",."[mark == ","]
    if len(usual := set(map(_evident_mark, others)) - {""}) == 1:
        return usual.pop()
    # 1.500 beside 250 was not written with a fixed number of decimals, nor with the fewest.
    padded = plain and any(text.endswith("0") for text in marked.values())
    if mark == "." and not whole and not padded and not usual:
        return mark
    raise ValueError(
        f"{row}[{column!r}] must be an unambiguous number, got {text!r}, where {mark!r} may mark "
        "decimals or thousands. Save the column without separators of thousands, or convert it."
    )


def _check_parsed(column: str, cells: Mapping[str, Any]) -> None:
    """Refuse counts such as 1.234 among others such as 766, which a reader took for decimals."""
    numbers = {row: cell for row, cell in cells.items() if isinstance(cell, int | float)}
    broken = {row: number for row, number in numbers.items() if number % 1}
    if (
        broken
        and any(1 < number < 1000 and not number % 1 for number in numbers.values())
        and max(numbers.values()) < 1000
        and all(number > 1 and round(number, 3) == number for number in broken.values())
    ):
        row, number = next(iter(broken.items()))
        raise ValueError(
            f"{row}[{column!r}] must be a whole number like others in its column, got {number}. If "
            "the point marks thousands, pass the file's path to learn instead."
        )
