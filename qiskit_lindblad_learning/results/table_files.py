"""The rows as a plain table, in a CSV file or a workbook."""

import csv
import io
import math
import re
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .comparison.rows import plain_rows

#: What parts the cells, by the ending of the file's name. A workbook needs nothing.
SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".xlsx": ""}

# A spreadsheet that expects another separator starts a cell after it, whatever the quotes.
_FORMULA = re.compile(r"""(?:^|(?<=[,;\t\r\n]))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")

# Such as 007, 1e3, 1/2, 3 May, 12:30, 5%, TRUE and #N/A.
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*(?![a-z])"
_VALUE = re.compile(
    rf"(?=.*\d)(?:[\d\W]|(?<=\d)[et](?![a-z])|[ap]m\b|{_MONTH})+|\s*(?:true|false|#.*)\s*",
    re.IGNORECASE,
)

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def save_table(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """See :meth:`LearningResult.save_table`."""
    separator, lines = separator_of("path", path), _lines(table)
    Path(path).write_bytes(_text(lines, separator) if separator else _workbook(lines))


def separator_of(name: str, path: Any) -> str:
    """Return what the file's name asks for, or raise."""
    if not isinstance(path, str | PathLike) or Path(path).suffix.lower() not in SEPARATORS:
        raise ValueError(
            f"{name} must end in one of {', '.join(SEPARATORS)}, got {str(path)!r:.200}"
        )
    return SEPARATORS[Path(path).suffix.lower()]


def _lines(table: pd.DataFrame) -> list[list[Any]]:
    rows = plain_rows(table)
    rows = rows.assign(
        # A spreadsheet takes 0-1 for a date, and 0,1 for a number.
        qubits=[" ".join(f"Q{qubit}" for qubit in qubits) for qubits in rows.qubits],
        value=[number.real for number in rows.number],
        value_imag=[number.imag for number in rows.number],
    )
    first = ["name", "qubits", "value", "stderr", "unit", "quality", "significant", "value_imag"]
    names = [*first, *(name for name in table if name not in (*first, "components"))]
    columns = (rows[name].tolist() for name in names)
    return [list(map(_cell, line)) for line in [names, *zip(*columns)]]


def _cell(value: Any) -> str | float | None:
    if isinstance(value, int | float):
        return None if math.isnan(value) else value
    return None if value is None else _CONTROL.sub(" ", str(value))


def _text(lines: list[list[Any]], separator: str) -> bytes:
    """A CSV file has no types, but no spreadsheet reads on after an apostrophe."""

    def guarded(text: str) -> str:
        return f"'{text}" if _VALUE.fullmatch(text) else _FORMULA.sub("'", text)

    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows(
        [guarded(cell) if isinstance(cell, str) else cell for cell in line] for line in lines
    )
    # Without the mark, Excel takes the two bytes of a micro sign for two letters.
    return stream.getvalue().encode("ascii" if stream.getvalue().isascii() else "utf-8-sig")


def _workbook(lines: list[list[Any]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("rows")
    sheet.freeze_panes = "C2"
    for column, width in zip("ABCD", (24, 10, 13, 13)):
        sheet.column_dimensions[column].width = width

    def typed(value: Any) -> Any:
        if value == "" or value is None:
            return None
        # A workbook has no number for infinity.
        if not isinstance(value, str) and math.isfinite(value):
            return value
        cell = WriteOnlyCell(sheet, str(value))
        cell.data_type, cell.number_format = "s", "@"
        return cell

    for line in lines:
        sheet.append(list(map(typed, line)))
    book.save(stream := io.BytesIO())
    return stream.getvalue()
