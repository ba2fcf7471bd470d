"""The tables in a file: text, whichever program saved it, a workbook or JSON."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .columns import meaning, plain_text, unit_in

_SEPARATORS = ",;\t| "

# A title and some notes may stand above the names of the columns.
_MAX_TITLE_LINES = 200

# A spreadsheet's errors, such as #NAME?, start in the same way.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[?!]|N/A)|%|//)+\s*")
# With a number after it, as in "pulse time (ns): 40", a unit is that number's.
_STATED_UNIT = re.compile(
    r"(?:(?:time|delay)s?(?:[ _](?:are |is )?(?:units?|in))?|^\W*units?)[\W_]+(\w+)\b"
    r"(?![)\]]?\s*[:=]\s*\d|\W*\d[\d.,]*\W*$)"
)
# A comment or a fence around JSON, in which no string spans lines.
_ASIDE = re.compile(r"^[ \t]*(#|//|```)[^\r\n]*", re.MULTILINE)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Table(NamedTuple):
    """Records or rows, each under the name to give it in a message."""

    name: str
    rows: dict[str, Any]
    #: Whether it has cells in columns, and is no list of dictionaries.
    is_grid: bool = True
    #: The unit of time that its title states.
    unit: str = ""


def read_file(path: Path, name: str) -> list[Table]:
    """Return the file's table, or one for each sheet that holds records."""
    if not path.is_file():
        raise ValueError(
            f"records must be a list of dictionaries or a CSV file, got {str(path)!r:.200}, which "
            + ("is a folder" if path.is_dir() else "does not exist")
        )
    content = path.read_bytes()
    if content.startswith(_WORKBOOKS):
        return _sheets(name, content)
    text = _decoded(content)
    if re.match(r"\s*(\[\s*[{\]]|\{)", bare := _ASIDE.sub("", text)):
        return [_json(name, bare)]
    return [_text(name, io.StringIO(text, newline=None).readlines())]


def holds_records(path: Path) -> bool:
    """Whether there is a file with the columns or keys of records."""
    try:
        tables = read_file(path, path.name)
    except ValueError:
        return False
    rows = (row for table in tables for row in table.rows.values() if isinstance(row, dict))
    return any(
        meaning(key).field in ("prep", "basis") or key == "counts" for r in rows for key in r
    )


def grid(name: str, labels: Sequence[Any], rows: Iterable[tuple[str, Sequence[Any]]]) -> Table:
    """Return rows of cells as a table, without any repeat of its header."""
    names = ["" if pd.isna(label) else str(label).strip("\ufeff\"' \t\xa0") for label in labels]
    plain = list(map(plain_text, names))
    if twice := {each for each in plain if plain.count(each) > 1 and meaning(each).field}:
        raise ValueError(f"{name} must have each column once, got {sorted(twice)} twice")
    # The first column without a name is usually the index that pandas wrote.
    names = [label or f"column {k + 1}" * bool(k) for k, label in enumerate(names)]
    table = {}
    for row, cells in rows:
        if not all(isinstance(c, str) and plain_text(c) == p for c, p in zip(cells, plain) if p):
            table[row] = dict(zip(names, [*cells, *[""] * len(names)]))
    return Table(name, table)


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # All that matters beyond ASCII is the micro sign, which most code pages have here.
        return content.decode("cp1252", "replace")


def _json(name: str, text: str) -> Table:
    """Read a list of records, or one record after another."""
    records, decoder, end = [], json.JSONDecoder(), 0
    try:
        while start := re.compile(r"\S").search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            records += value if isinstance(value, list) else [value]
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{name} must be valid JSON, got: {error}") from error
    return Table(name, {f"{name}[{k}]": record for k, record in enumerate(records)}, is_grid=False)


def _sheets(name: str, content: bytes) -> list[Table]:
    try:
        sheets = pd.read_excel(
            io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False
        )
    except Exception as error:  # Each layer of a damaged workbook has errors of its own.
        raise ValueError(f"{name} must be an .xlsx workbook or text, got: {error}") from error
    tables = []
    for title, sheet in sheets.items():
        rows, where = sheet.to_numpy().tolist(), f"{name} sheet {title!r}"
        if header := _header(enumerate(rows[:_MAX_TITLE_LINES])):
            start, labels = header
            body = [
                (f"{where} row {number}", cells)
                for number, cells in enumerate(rows[start + 1 :], start + 2)
                if not _COMMENT.match(str(cells[0]))
            ]
            above = (" ".join(map(str, cells)) for cells in rows[:start])
            tables.append(grid(where, labels, body)._replace(unit=_stated_unit(above)))
    if not tables:
        raise _no_header(name, f"the sheets {list(sheets)} without one")
    return tables


def _text(name: str, lines: list[str]) -> Table:
    candidates = (
        (start, _labels(line, separator))
        for start, line in enumerate(lines[:_MAX_TITLE_LINES])
        # A longer line is no header, and the reader would raise an error of its own.
        for separator in (_SEPARATORS if len(line) <= csv.field_size_limit() else ())
    )
    if not (header := _header(candidates)):
        raise _no_header(name, f"a file that starts with {''.join(lines[:1])[:80]!r}")
    start, labels = header
    body = lines[start + 1 :]
    separator = next(each for each in _SEPARATORS if _labels(lines[start], each) == labels)
    if _COMMENT.match(lines[start]):
        # NumPy writes such a header as it is given, whatever parts the numbers.
        first = next((line for line in body if line.strip() and not _COMMENT.match(line)), "")
        fitting = (s for s in separator + _SEPARATORS if len(first.split(s)) == len(labels))
        separator = next(fitting, separator if separator in first else " ")
    rows = _rows(name, body, start + 1, separator, labels)
    return grid(name, labels, rows)._replace(unit=_stated_unit(lines[:start]))


def _labels(line: str, separator: str) -> list[str]:
    line = _uncommented(line, separator)
    if separator == " ":
        # A unit belongs to the name before it.
        line = re.sub(r"\s+(?=[(\[])|\s+(?=/)|(?<=/)\s+", "", " ".join(line.split()))
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _uncommented(line: str, separator: str) -> str:
    """A lone # before a separator is the name of a column of row numbers."""
    mark = _COMMENT.match(line)
    return (
        line[mark.end() :] if mark and not line.startswith(f"#{separator.strip() or ','}") else line
    )


def _rows(
    name: str, lines: list[str], above: int, separator: str, labels: list[str]
) -> Iterator[tuple[str, list[str]]]:
    def cleaned(line: str) -> str:
        if _COMMENT.match(line):
            # Of comments, only a row of units is read.
            line = _uncommented(line, separator)
            cells = line.split(separator.strip() or None)
            if len(cells) not in (1, len(labels)) or not any(map(unit_in, cells)):
                return ""
        return " ".join(line.partition(" #")[0].split()) if separator == " " else line

    reader = csv.reader(
        map(cleaned, lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    try:
        for cells in reader:
            row = f"{name} line {above + reader.line_num}"
            # Where spaces part the cells, a missing one would shift the others.
            short = separator == " " and 1 < len(cells) < len(labels)
            if short or any(cell.strip() for cell in cells[len(labels) :]):
                raise ValueError(
                    f"{row} must have {len(labels)} cells, got {len(cells)}"
                    + f". Is {separator!r} also used within a cell?" * (not short)
                )
            if cells:
                yield row, cells
    except csv.Error as error:
        line = above + reader.line_num
        raise ValueError(f"{name} line {line} must be valid CSV, got: {error}") from error


def _header(rows: Iterable[tuple[int, list[Any]]]) -> tuple[int, list[Any]] | None:
    """Return the row that names the most fields, if it names several. Notes may name a few."""
    best, most = None, (0.0, 0.0)
    for start, cells in rows:
        labels = [cell for cell in cells if str(cell).strip()]
        known = [meaning(str(cell)).field for cell in labels]
        # A row of counts looks like the names of outcomes.
        fields = set(known) - {"", "number"}
        score = (len(fields), sum(map(bool, known)) / max(len(labels), 1))
        if fields & {"time", "depth", "prep", "basis"} and sum(map(bool, known)) > 1:
            best, most = ((start, cells), score) if score > most else (best, most)
    return best


def _stated_unit(title: Iterable[str]) -> str:
    found = (unit_in(word) for line in title for word in _STATED_UNIT.findall(plain_text(line)))
    return next(filter(None, found), "")


def _no_header(name: str, got: str) -> ValueError:
    return ValueError(
        f"{name} must have a line that names the columns, such as time, prep, basis, outcome and "
        f"count, got {got}"
    )
