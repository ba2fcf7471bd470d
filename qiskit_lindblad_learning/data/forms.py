"""The forms in which people hold records, brought to one: a flat dictionary for each circuit."""

import glob
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .columns import meaning
from .files import Table, grid, read_file
from .labels import plain_label, setting_of
from .tables import read_table
from .tallies import Entries

__all__ = ["Entries", "entries_of", "plain_label"]


def entries_of(records: Any, time_unit: str = "s") -> Entries:
    """Return each circuit with ``time``, ``prep``, ``basis``, and any ``counts`` or ``memory``.

    Times that state a unit are converted to ``time_unit``. A circuit of one qubit alone has its
    index as ``qubit``.
    """
    entries: Entries = {}
    stated: dict[bool, str] = {}
    seen: dict[tuple, str] = {}
    shared: dict[str, str] = {}
    tables = list(_tables(records))
    for table in tables:
        own, has_unit = read_table(table, time_unit)
        if len(tables) > 1:
            if not own:
                raise ValueError(f"{table.name} must hold at least one record, got none")
            stated.setdefault(has_unit, table.name)
            for entry in own.values():
                first = seen.setdefault((*setting_of(entry), entry["time"]), table.name)
                if first != table.name and entry["time"]:
                    shared[table.name] = first
        entries |= own
    if len(stated) > 1:
        warnings.warn(
            f"{stated[True]} states its unit of time, but {stated[False]} does not. Its times were "
            f"taken to be in {time_unit}.",
            stacklevel=4,
        )
    if shared:
        later, first = next(iter(shared.items()))
        warnings.warn(
            f"{later} repeats circuits of {first}, and both were analysed as one run. If they are "
            "of different qubits, give them a column 'qubit'.",
            stacklevel=4,
        )
    return entries


def _tables(records: Any) -> Iterator[Table]:
    if isinstance(records, str | PathLike | pd.DataFrame):
        records = [records]
    if isinstance(records, Mapping | bytes) or not isinstance(records, Iterable):
        raise ValueError(
            "records must be a list of dictionaries, a DataFrame, the paths of files or the data() "
            f"of an experiment's data, got a {type(records).__name__}"
        )
    parts = list(records)
    if not parts or not all(isinstance(part, str | PathLike | pd.DataFrame) for part in parts):
        yield Table("records", {f"records[{k}]": part for k, part in enumerate(parts)}, False)
        return
    frames = [part for part in parts if isinstance(part, pd.DataFrame)]
    for place, frame in enumerate(frames):
        yield _frame("records" + f"[{place}]" * (len(parts) > 1), frame)
    paths = [path for part in parts if not isinstance(part, pd.DataFrame) for path in _paths(part)]
    if twice := [path for path, n in Counter(path.resolve() for path in paths).items() if n > 1]:
        raise ValueError(f"records must name each file once, got {twice[0].name} twice")
    distinct = len({path.name for path in paths}) == len(paths)
    for path in paths:
        yield from read_file(path, path.name if distinct else str(path))


def _paths(given: Any) -> list[Path]:
    """Not every shell expands a pattern such as ``run*.csv``."""
    path = Path(given)
    return [path] if path.exists() else sorted(map(Path, glob.glob(str(path)))) or [path]


def _frame(name: str, frame: pd.DataFrame) -> Table:
    if levels := [n for n in frame.index.names if n not in frame and meaning(str(n)).field]:
        frame = frame.reset_index(levels)
    labels = [
        " ".join(str(part) for part in label if not str(part).startswith("Unnamed"))
        if isinstance(label, tuple)
        else label
        for label in frame.columns
    ]
    # A column keeps its own type this way, where a row would turn its ints into floats.
    rows = zip(*(column.tolist() for _, column in frame.items()))
    return grid(name, labels, ((f"{name}[{k}]", row) for k, row in enumerate(rows)))
