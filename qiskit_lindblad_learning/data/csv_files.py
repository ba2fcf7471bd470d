"""The rows of a CSV file as text, whichever spreadsheet saved it."""

import codecs
import csv
import io
from os import PathLike
from pathlib import Path

_NEEDED = {"time", "prep", "basis"}
_SEPARATORS = ",;\t|"

# A title and some notes may stand above the names of the columns.
_MAX_TITLE_LINES = 50


def column_name(label: object) -> str:
    """Return the name of a column without case, padding, quotes or a byte-order mark."""
    return str(label).strip("\ufeff\"' \t\xa0").lower()


def read_csv(path: str | PathLike[str]) -> dict[str, dict[str, str]]:
    """Return each row by column, under the name to give it in a message."""
    file = Path(path)
    if not file.is_file():
        raise ValueError(f"records must be a list of dictionaries or a CSV file, got {path!r:.200}")
    lines = io.StringIO(_decoded(file.read_bytes()), newline=None).readlines()
    start, separator, names = _header(file, lines)
    reader = csv.reader(lines[start + 1 :], delimiter=separator, skipinitialspace=True, strict=True)
    rows = {}
    try:
        for cells in reader:
            name = f"{file.name} line {start + 1 + reader.line_num}"
            if any(cell.strip() for cell in cells[len(names) :]):
                raise ValueError(
                    f"{name} must have {len(names)} cells, got {len(cells)}. Is {separator!r} "
                    "also used within a number?"
                )
            if list(map(column_name, cells)) != names:
                rows[name] = dict(zip(names, cells + [""] * len(names)))
    except csv.Error as error:
        line = start + 1 + reader.line_num
        raise ValueError(f"{file.name} line {line} must be valid CSV, got: {error}") from error
    return rows


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    # The columns that matter are ASCII in any code page, and a letter replaced there is refused.
    return content.decode("utf-8-sig", "replace")


def _header(file: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the position of the line that names the columns, its separator and the names."""
    for start, line in enumerate(lines[:_MAX_TITLE_LINES]):
        # A longer line is no header, and the reader would raise an error of its own.
        for separator in _SEPARATORS if len(line) <= csv.field_size_limit() else ():
            names = [column_name(cell) for cell in next(csv.reader([line], delimiter=separator))]
            if _NEEDED.issubset(names):
                check_distinct(names)
                return start, separator, names
    raise ValueError(
        f"{file.name} must have a line that names the columns time, prep, basis, outcome and "
        f"count, got a file that starts with {''.join(lines[:1])[:80]!r}"
    )


def check_distinct(names: list[str]) -> None:
    """Refuse a table in which two columns have one name."""
    if twice := {name for name in names if name and names.count(name) > 1}:
        raise ValueError(f"records must have each column once, got {sorted(twice)} twice")
