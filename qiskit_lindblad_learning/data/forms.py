"""The forms in which people hold records, brought to one: a flat dictionary for each circuit."""

import ast
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from ..algebra import checks
from .csv_files import check_distinct, column_name, read_csv
from .numerals import read_column

#: Dictionaries, by the name to give each in a message.
Entries = dict[str, dict[str, Any]]

_SETTING = ("time", "prep", "basis")

# Further columns that tell one circuit from another.
_IDENTITY = ("frame", "circuit", "job_id", "seed")

_NUMBERS = {"time": False, "count": True, "shots": True, "frame": True}


def entries_of(records: Any, time_unit: str = "s") -> Entries:
    """Return each circuit with ``time``, ``prep``, ``basis``, and any ``counts`` or ``memory``."""
    entries = {name: e for name, record in _named(records).items() if (e := _flat(name, record))}
    for column, whole in _NUMBERS.items():
        cells = {name: entry[column] for name, entry in entries.items() if column in entry}
        for name, number in read_column(column, cells, whole).items():
            entries[name][column] = number
    if any("outcome" in entry for entry in entries.values()):
        return _gathered(entries)
    return _in_order_sent(entries)


def plain_label(label: str) -> str:
    """Return a preparation or a basis in lower case, with one letter for each qubit."""
    text = re.sub(r"[\s,']", "", label).replace("\u2212", "-").lower()
    return text.replace("+i", "r").replace("-i", "l")


def _named(records: Any) -> Mapping[str, Any]:
    if isinstance(records, str | PathLike):
        return read_csv(records)
    if isinstance(records, pd.DataFrame):
        names = list(map(column_name, records.columns))
        check_distinct(names)
        # A column keeps its own type this way, where a row would turn its ints into floats.
        columns = (column.tolist() for _, column in records.items())
        records = [dict(zip(names, row)) for row in zip(*columns)]
    if isinstance(records, Mapping | bytes) or not isinstance(records, Iterable):
        raise ValueError(
            "records must be a list of dictionaries, a DataFrame, a CSV file's path or the data() "
            f"of an experiment's data, got a {type(records).__name__}"
        )
    return {f"records[{index}]": record for index, record in enumerate(records)}


def _flat(name: str, record: Any) -> dict[str, Any]:
    """Return a record's fields and those of its metadata, or nothing if it is empty."""
    if not isinstance(checks.shallow(name, record), Mapping):
        raise ValueError(f"{name} must be a dictionary with the keys {_SETTING}, got {record!r}")
    metadata = _literal(name, "metadata", record.get("metadata"))
    fields = {**(metadata if isinstance(metadata, Mapping) else {}), **record}
    for alias in ("counts", "probability") if "outcome" in fields else ():
        if alias in fields:
            fields.setdefault("count", fields.pop(alias))
    entry = {key: value for key, value in fields.items() if not _is_blank(value)}
    measured = ("outcome", "count") if "outcome" in fields else ("counts", "memory")
    if (fields and not entry) or (fields.keys() & measured and not entry.keys() & measured):
        return {}
    needed = {*_SETTING, *(measured if "outcome" in fields else ())}
    if blank := sorted((needed - entry.keys()) & fields.keys()):
        raise ValueError(f"{name}[{blank[0]!r}] must have a value, got {fields[blank[0]]!r}")
    if not needed <= entry.keys() or not entry.keys() & measured:
        raise ValueError(
            f"{name} must have the keys time, prep and basis, and either counts, memory, or "
            f"outcome and count, got {list(entry)}{_hint(fields)}"
        )
    for key in entry.keys() & {"counts", "memory"}:
        entry[key] = _literal(name, key, entry[key])
    return entry


def _hint(fields: Mapping[str, Any]) -> str:
    if "composite_metadata" in fields:
        return ". This is a composite's data: pass that of one child, from child_data()"
    if any(mark in str(key) for key in fields for mark in ";,\t|"):
        return ". The file has another separator: pass its path to learn instead"
    if any(str(key).lower().startswith("unnamed") for key in fields):
        return ". The file's first line does not name the columns: pass its path to learn instead"
    return ""


def _is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return not value or value.isspace()
    return pd.api.types.is_scalar(value) and bool(pd.isna(value))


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


def _gathered(rows: Entries) -> Entries:
    """Gather a row for each outcome into records.

    Adjacent rows of one setting are a circuit. If a setting's circuits then differ in their
    totals, the table may be in another order, and all rows of a setting are added up instead.
    """
    _restore_numbers(rows)
    for name, row in rows.items():
        row["count"] = checks.positive(f"{name}['count']", row.get("count"), or_zero=True)
    if all("shots" in row and row["count"] <= 1 for row in rows.values()) and any(
        row["count"] % 1 for row in rows.values()
    ):
        for name, row in rows.items():
            row["count"] *= checks.positive(f"{name}['shots']", row["shots"])
    pieces: Entries = {}
    by_setting: dict[tuple, list[str]] = defaultdict(list)
    last, counts = None, Counter[Any]()
    for name, row in rows.items():
        labels = [plain_label(str(row[key])) for key in ("prep", "basis")]
        setting = (*labels, *(str(row.get(key)) for key in ("time", *_IDENTITY)))
        if setting != last or row["outcome"] in counts:
            last, counts = setting, Counter()
            pieces[name] = {**row, "counts": counts}
            by_setting[setting].append(name)
        counts[row["outcome"]] = row["count"]
    totals = [[pieces[name]["counts"].total() for name in names] for names in by_setting.values()]
    if any(max(each) - min(each) > 1e-6 * max(each) for each in totals):
        for first, *others in by_setting.values():
            for name in others:
                pieces[first]["counts"].update(pieces.pop(name)["counts"])
            if others:
                pieces[first].pop("shots", None)
    return pieces


def _restore_numbers(rows: Entries) -> None:
    """Read outcomes as numbers if some have lost their leading zeros, as in a spreadsheet."""
    texts = {row["outcome"] for row in rows.values() if isinstance(row.get("outcome"), str)}
    digits = {text: text.strip().removesuffix(".0") for text in texts}
    # Outcomes of one length are bitstrings, and a leading zero shows that none were dropped.
    if len(set(map(len, digits.values()))) > 1 or digits.keys() & {"2", "3", "0.0", "1.0"}:
        padded = any(len(text) > 1 and text[0] == "0" for text in digits.values())
        if not padded and all(text.isdecimal() for text in digits.values()):
            for row in rows.values():
                if row.get("outcome") in digits:
                    row["outcome"] = int(digits[row["outcome"]])
