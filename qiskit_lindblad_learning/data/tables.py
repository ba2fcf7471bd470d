"""From the rows of one table, under its own labels, to circuits."""

import ast
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from ..algebra import checks
from ..algebra.units import is_physical
from . import tallies
from .columns import IDENTITY, Columns, meaning, plain_text, unit_in
from .files import Table
from .labels import bare, measured_width, plain_label, preparation, qubit_index, setting_of
from .numerals import read_column
from .tallies import Entries
from .times import factor, read_times, unrounded

_SETTING = ("time", "prep", "basis")


def read_table(table: Table, time_unit: str) -> tuple[Entries, bool]:
    """Return the circuits, with their times in ``time_unit``, and whether it stated a unit."""
    rows = {name: _flat(name, record) for name, record in table.rows.items()}
    labels = dict.fromkeys(label for row in rows.values() for label in row)
    rows = {name: kept for name, row in rows.items() if (kept := _filled(row))}
    if not rows:
        return {}, False
    columns = Columns(table.name, labels, not is_physical(time_unit))
    _check_columns(table, columns, list(labels))
    units = dict(_with_units(table, rows, columns))
    rows = {name: rows[name] for name in units}
    units = _read_numbers(rows, columns, units)
    entries = {name: _renamed(name, row, columns, table.is_grid) for name, row in rows.items()}
    if "outcome" in columns.label:
        entries = tallies.from_rows(entries, columns)
    elif columns.outcomes:
        entries = tallies.from_columns(entries, columns)
    else:
        entries = _in_order_sent(tallies.from_cells(entries, columns))
    _warn_of_unread(table, columns, rows)
    _convert_times(table, entries, columns.label["time"], units, time_unit)
    return entries, any(units.values())


def _flat(name: str, record: Any) -> dict[str, Any]:
    """Return a record's fields and those of its metadata."""
    if not isinstance(checks.shallow(name, record), Mapping):
        raise ValueError(
            f"{name} must be a dictionary with the keys {_SETTING}, got {record!r:.60}"
        )
    metadata = _literal(name, "metadata", record.get("metadata"))
    fields = {**(metadata if isinstance(metadata, Mapping) else {}), **record}
    return {str(key): value for key, value in fields.items()}


def _filled(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return the cells that are not blank, and none of a rule that is drawn across a table."""
    kept = {
        label: cell
        for label, cell in row.items()
        if (cell.strip() if isinstance(cell, str) else not (is_scalar(cell) and pd.isna(cell)))
    }
    is_rule = all(isinstance(c, str) and re.fullmatch(r"[-=:+ ]{2,}", c) for c in kept.values())
    return {} if is_rule else kept


def _check_columns(table: Table, columns: Columns, labels: list[str]) -> None:
    has = columns.label.keys()
    lacking = [field for field in _SETTING if field not in has]
    if "outcome" in has:
        lacking += ["count"] * ("count" not in has)
    elif not columns.outcomes and not has & {"count", "memory"}:
        lacking.append("the counts")
    if lacking:
        raise ValueError(
            f"{table.name} must have the {'columns' if table.is_grid else 'keys'} time, prep and "
            "basis, and then counts, memory, outcome and count, n0 and n1, or p1 and shots, got "
            f"{labels!s:.300}, without {' and '.join(lacking)}{_hint(labels)}"
        )


def _hint(labels: list[str]) -> str:
    if "composite_metadata" in labels:
        return ". This is a composite's data: pass that of one child, from child_data()"
    if any(mark in label for label in labels for mark in ";,\t"):
        return ". The file has another separator: pass its path to learn instead"
    if any(label.lower().startswith("unnamed") for label in labels[1:]):
        return ". The file's first line does not name the columns: pass its path to learn instead"
    return ""


def _with_units(table: Table, rows: Entries, columns: Columns) -> Iterator[tuple[str, str]]:
    """Yield each row that holds counts, with the unit that the table gives its time."""
    label, basis, own = columns.label["time"], columns.label["basis"], columns.label.get("unit")
    header = meaning(label).detail
    unit = header or table.unit
    measured = [columns.label[f] for f in ("outcome", "count", "memory") if f in columns.label]
    empty = []
    for place, (name, row) in enumerate(rows.items()):
        time = plain_text(row.get(label, ""))
        # A row of units, or of totals, has neither a number for a time nor a basis.
        if not _has_digit(time) and not measured_width({"basis": row.get(basis, "")}):
            if unit_in(time) or (place == 0 and not any(map(_has_digit, row.values()))):
                unit = _agreed(name, label, header, unit_in(time) or time.strip("()[]-#")) or unit
                continue
            if any(re.match(r"(grand )?totals?\b|sum\b", plain_text(c)) for c in row.values()):
                continue
        if not row.keys().isdisjoint([*measured, *columns.outcomes]):
            stated = (unit_in(row[own]) or plain_text(row[own])) if own in row else ""
            yield name, _agreed(name, label, unit, stated)
        elif basis in row:
            empty.append(name)
    if empty:
        warnings.warn(
            f"{empty[0]} has no counts, and was left out"
            + f", as were {len(empty) - 1:,} more" * (len(empty) > 1)
            + ". A blank is not read as 0.",
            stacklevel=6,
        )


def _has_digit(cell: Any) -> bool:
    return any(map(str.isdigit, str(cell)))


def _agreed(row: str, label: str, first: str, second: str) -> str:
    if first and second and factor(row, label, second, first) != 1:
        raise ValueError(f"{row}[{label!r}] must have one unit, got both {first} and {second}")
    return second or first


def _read_numbers(rows: Entries, columns: Columns, units: dict[str, str]) -> dict[str, str]:
    """Turn the text of every numeric column into numbers. Return the unit of each time."""
    fields = ["time", "shots", "frame", *["count"] * ("outcome" in columns.label)]
    labels = [*(columns.label[f] for f in fields if f in columns.label), *columns.outcomes]
    cells = {
        label: {
            name: _literal(name, label, row[label]) for name, row in rows.items() if label in row
        }
        for label in labels
    }
    for label, column in cells.items():
        others = [each.values() for each in cells.values()]
        if label == columns.label["time"]:
            numbers, units = read_times(label, column, units, others)
        else:
            is_share = meaning(label).field in ("share", "probability")
            numbers = read_column(label, column, not is_share, others)
        for name, number in numbers.items():
            percent = re.search("%|percent", label) and "%" not in str(column[name])
            rows[name][label] = number / 100 if percent and isinstance(number, Real) else number
    return units


def _renamed(name: str, row: dict[str, Any], columns: Columns, is_grid: bool) -> dict[str, Any]:
    label = columns.label
    needed = [*_SETTING, *["outcome", "count"] * ("outcome" in label)]
    # Only a circuit of several qubits may name none.
    if "qubit" in label and len(plain_label(str(row.get(label["basis"])))) == 1:
        needed.append("qubit")
    for field in needed:
        if label[field] not in row:
            raise ValueError(f"{name}[{label[field]!r}] must have a value, got none")
    left = {*label.values(), *(columns.unread if is_grid and "metadata" not in row else ())}
    entry = {k if k in columns.outcomes else plain_text(k): row[k] for k in row if k not in left}
    entry |= {field: bare(row[own]) for field, own in label.items() if own in row}
    entry["time"] = checks.positive(f"{name}[{label['time']!r}]", entry["time"], or_zero=True)
    entry["prep"] = preparation(entry["prep"])
    if "qubit" in entry:
        entry["qubit"] = qubit_index(f"{name}[{label['qubit']!r}]", entry["qubit"])
    if "outcome" in label and not is_scalar(entry["outcome"]):
        raise ValueError(f"{name}[{label['outcome']!r}] must be one outcome, got several")
    for field in entry.keys() & {"count", "memory"} if "outcome" not in label else ():
        entry[field] = _literal(name, label[field], entry[field])
    return entry


def _literal(name: str, key: str, value: Any) -> Any:
    """Return the dictionary or list that a table's cell spells out."""
    if not isinstance(value, str) or not value.lstrip().startswith(("{", "[")):
        return value
    try:
        parsed = ast.literal_eval(value.strip())
    # Python's parser reports deep nesting as any of the last three.
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError) as error:
        raise ValueError(
            f"{name}[{key!r}] must spell out plain numbers and strings, got {value[:60]!r}"
        ) from error
    return checks.shallow(f"{name}[{key!r}]", parsed)


def _in_order_sent(entries: Entries) -> Entries:
    """Sort the results of one run, whose jobs may have arrived in any order."""
    places = [entry.get("index") for entry in entries.values() if "metadata" in entry]
    if all(isinstance(place, int) for place in places) and len(set(places)) == len(entries):
        return dict(sorted(entries.items(), key=lambda item: item[1]["index"]))
    return entries


def _warn_of_unread(table: Table, columns: Columns, rows: Entries) -> None:
    """Name the columns that were not read. Of a dictionary's keys, name those that part repeats."""
    if any("metadata" in row or "job_id" in row for row in rows.values()) and not table.is_grid:
        return
    keys = [columns.label.get(field, field) for field in (*_SETTING, *IDENTITY, "outcome")]
    unread, parting = [], []
    for label in columns.unread:
        values: dict[tuple, set[str]] = defaultdict(set)
        for row in rows.values():
            if is_scalar(row.get(label, ())):
                values[tuple(str(row.get(key)) for key in keys)].add(str(row[label]))
        unread += [label] * bool(values and table.is_grid)
        # A condition takes a few values, each in many circuits.
        if any(len(each) > 1 for each in values.values()):
            parting += [label] * (len(set().union(*values.values())) < len(values))
    if parting:
        warnings.warn(
            f"{table.name} has circuits that differ only in {parting[0]!r}, which was not read. "
            "They were taken for repeats. If they ran on other qubits or under other conditions, "
            "analyse each set alone.",
            stacklevel=6,
        )
    if unread := [label for label in unread if label not in parting[:1]]:
        warnings.warn(
            f"the columns {unread} of {table.name} were not read. Remove them if they do not "
            "change what the counts mean.",
            stacklevel=6,
        )


def _convert_times(
    table: Table, entries: Entries, label: str, units: Mapping[str, str], wanted: str
) -> None:
    by_unit: dict[str, list[str]] = defaultdict(list)
    for name in entries:
        by_unit[units[name]].append(name)
    for unit, names in by_unit.items():
        scale = factor(names[0], label, unit, wanted)
        times = np.array([entries[name]["time"] for name in names])
        if table.is_grid and is_physical(wanted):
            scans = defaultdict(list)
            for place, name in enumerate(names):
                scans[setting_of(entries[name])].append(place)
            times = unrounded(table.name, times, list(map(np.array, scans.values())))
        for name, time in zip(names, (times * scale).tolist()):
            entries[name]["time"] = time
