"""Reading and checking the records that ``learn`` takes."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..algebra import checks
from ..algebra.paulis import BASES, BLOCH, STATES, UNREAD
from . import order
from .copies import without_copies
from .forms import Entries, entries_of, plain_label
from .outcomes import Spelling, as_number

# Probabilities that were rounded for a table add up to 1 within this.
_ROUNDING = 0.02

_AXES = BASES + "I"


class Record(NamedTuple):
    """One circuit. Arrays run over the qubits from qubit 0, the rightmost in the labels."""

    time: float
    #: Positions in ``STATES``.
    prep: np.ndarray
    #: Positions in ``BASES``, or ``UNREAD``. The bits of a qubit that was not read are 0.
    basis: np.ndarray
    #: The outcomes seen, shaped (qubits, outcomes / 8): packed bits, padded with zeros to whole
    #: words of 64.
    bits: np.ndarray
    #: How often each was seen, padded likewise.
    counts: np.ndarray
    #: The position of its frame, for a layer.
    frame: int = 0
    #: Where the order of the shots is known, shaped (qubits, 2): the sums over the shots of the
    #: eigenvalue times each of two shapes, linear and quadratic in the shot's position. Over the
    #: shots, the shapes are orthogonal, with mean 0 and mean square 1.
    trend: np.ndarray | None = None
    #: In the scan of delays, the steps that it waits after each repeat.
    wait: int | None = None


def read_records(
    records: Iterable[Mapping[str, Any]] | pd.DataFrame | str | PathLike[str],
) -> list[Record]:
    """Check every record and convert it to arrays, leaving out empty ones and copies."""
    return read_entries(entries_of(records))


def width_of(entries: Entries) -> int:
    """Return the number of qubits, from the first record with a shot in it."""
    for name, entry in entries.items():
        if _counted(name, entry):
            return len(_letters(f"{name}['basis']", entry["basis"], _AXES, None))
    raise ValueError("records must hold at least one record with a shot in it, got none")


def among_idle(name: str, entry: Mapping[str, Any], place: int, width: int) -> dict[str, Any]:
    """Return one qubit's record as that of ``width``, of which the others stay in 0, unread."""
    labels = {}
    for key, alphabet, rest in (("prep", STATES, "0"), ("basis", BASES, "I")):
        (letter,) = _letters(f"{name}[{key!r}]", entry[key], alphabet, 1)
        labels[key] = (alphabet[letter] + rest * place).rjust(width, rest)
    return {**entry, **labels}


def read_entries(entries: Entries) -> list[Record]:
    """Do what :func:`read_records` does, once the records have one form."""
    width = width_of(entries)
    entries = {n: e for n, entry in entries.items() if (e := _counted(n, entry))}
    unique = {id(entry) for entry in without_copies(list(entries.values()))}
    if copies := [name for name, entry in entries.items() if id(entry) not in unique]:
        warnings.warn(
            f"{len(copies):,} records, from {copies[0]} on, are copies of earlier ones count for "
            "count, and were left out. Was a job added twice?",
            stacklevel=4,
        )
        entries = {name: entry for name, entry in entries.items() if id(entry) in unique}
    bases = {name: _basis(name, entry["basis"], width) for name, entry in entries.items()}
    sizes = {name: int(np.count_nonzero(basis != UNREAD)) for name, basis in bases.items()}
    by_size = {
        size: Spelling(size, _numbers(e for name, e in entries.items() if sizes[name] == size))
        for size in set(sizes.values())
    }
    spellings = {name: by_size[size] for name, size in sizes.items()}
    result = [_read(name, entry, bases[name], spellings[name]) for name, entry in entries.items()]
    _check_bit_order(result)
    return _with_trends(result, entries, spellings)


def _counted(name: str, entry: dict[str, Any]) -> dict[str, Any] | None:
    """Return the entry with counts of shots, or ``None`` if it has none."""
    entry = dict(entry)
    memory = entry.pop("memory", None)
    if isinstance(memory, np.ndarray | pd.Series):
        memory = memory.tolist()
    # Beside counts, a memory may hold something else, such as points in the IQ plane.
    if isinstance(memory, list | tuple) and (not memory or np.isscalar(memory[0])):
        entry["memory"] = memory
    elif "counts" not in entry:
        raise ValueError(f"{name}['memory'] must be a list of outcomes, got {memory!r:.60}")
    counts = entry["counts"] if "counts" in entry else Counter(entry["memory"])
    if not isinstance(counts, Mapping):
        raise ValueError(f"{name}['counts'] must be a dictionary by outcome, got {counts!r:.60}")
    values = np.array(list(counts.values()))
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.all(np.isfinite(values)):
        raise ValueError(
            f"{name}['counts'] must hold finite numbers, got {list(counts.values())[:8]}"
        )
    if np.any(values < 0):
        raise ValueError(f"{name}['counts'] must not be negative, got {values.min()}")
    if not values.any():
        return None
    if (scaled := _shots_of(name, values, entry.get("shots"))) is not values:
        counts = dict(zip(counts, scaled.tolist()))
    return {**entry, "counts": counts}


def _shots_of(name: str, values: np.ndarray, shots: Any) -> np.ndarray:
    """Return the numbers of shots, which ``values`` either are or give as probabilities."""
    total, whole = values.sum(dtype=float), not np.any(values % 1)
    if shots is None:
        if not whole and (total < 1.5 or abs(total / 100 - 1) < _ROUNDING / 10):
            raise ValueError(
                f"{name}['counts'] must be numbers of shots, got shares that add up to {total:g}. "
                "To give probabilities, make them add up to 1 and give the record its 'shots'."
            )
        return values
    if whole and total > 1:
        return values
    shots = checks.positive(f"{name}['shots']", shots)
    if abs(total - 1) < _ROUNDING:
        values = values * (shots / total)
    elif abs(total / shots - 1) > _ROUNDING:
        raise ValueError(
            f"{name}['counts'] must add up to 1 or to its {shots:g} shots, got a sum of {total:g}"
        )
    return np.round(values) if np.allclose(values, np.round(values), 0, 1e-6) else values


def _numbers(entries: Iterable[Mapping[str, Any]]) -> Counter[int]:
    """Return the shots of each outcome that is spelled as a number."""
    numbers: Counter[int] = Counter()
    for entry in entries:
        if set(map(type, entry["counts"])) != {str}:
            for outcome, shots in entry["counts"].items():
                if (number := as_number(outcome)) is not None:
                    numbers[number] += shots
    return numbers


def _basis(name: str, label: Any, width: int) -> np.ndarray:
    basis = _letters(f"{name}['basis']", label, _AXES, width)
    if basis.min() == UNREAD:
        raise ValueError(f"{name}['basis'] must measure at least one qubit, got {label!r}")
    return basis


def _read(name: str, entry: Mapping[str, Any], basis: np.ndarray, spelling: Spelling) -> Record:
    time = checks.positive(f"{name}['time']", entry["time"], or_zero=True)
    prep = _letters(f"{name}['prep']", entry["prep"], STATES, len(basis))
    read = np.flatnonzero(basis != UNREAD)
    frame = entry.get("frame", 0)
    if isinstance(frame, float) and frame.is_integer():
        frame = int(frame)
    which = f", of the measured qubits in {entry['basis']!r}," * (len(read) < len(basis))
    bits = spelling.bits(f"{name}['counts']{which}", list(entry["counts"]))
    counts = np.zeros(len(bits) + -len(bits) % 64)
    counts[: len(bits)] = np.fromiter(entry["counts"].values(), float, len(bits))
    padded = np.zeros((len(basis), len(counts)), np.uint8)
    padded[read[::-1], : len(bits)] = bits.T
    frame = checks.integer(f"{name}['frame']", frame, 0)
    wait = checks.integer(f"{name}['wait']", entry["wait"], 0) if "wait" in entry else None
    return Record(time, prep, basis, np.packbits(padded, axis=1), counts, frame, wait=wait)


def _letters(name: str, label: Any, alphabet: str, width: int | None) -> np.ndarray:
    """Return the positions of a label's letters in the alphabet, from qubit 0."""
    text = ""
    if isinstance(label, str):
        text = plain_label(label).upper() if alphabet != STATES else plain_label(label)
    elif width == 1 and as_number(label) is not None:
        text = str(as_number(label))
    if set(text) <= set(alphabet) and len(text) == (width or len(text)) > 0:
        places = text.encode().translate(
            bytes.maketrans(alphabet.encode(), bytes(range(len(alphabet))))
        )
        return np.frombuffer(places[::-1], np.uint8)
    # As numbers, the preparations 01 and +1 are both 1, and nothing can tell them apart again.
    as_a_number = alphabet == STATES and re.fullmatch(r"-?[01]+(\.0)?|[#=].*", str(label).strip())
    hint = (
        ". It seems to have been read as a number or a formula, which loses signs and leading "
        "zeros. Pass the file's path to learn, and in a spreadsheet format the column as text"
    ) * bool(as_a_number)
    if not text or not set(text) <= set(alphabet):
        raise ValueError(f"{name} must use the letters {' '.join(alphabet)}, got {label!r}{hint}")
    raise ValueError(f"{name} must have {width} letters, one for each qubit, got {label!r}{hint}")


def _ones(record: Record) -> np.ndarray:
    """Return the number of shots in which each qubit gave 1."""
    return np.unpackbits(record.bits, axis=1) @ record.counts


def _check_bit_order(records: Sequence[Record]) -> None:
    earliest = min(record.time for record in records)
    early = [record for record in records if record.time == earliest]
    if not (early := [record for record in early if record.basis.max() < UNREAD]):
        return
    shots = [record.counts.sum() for record in early]
    ideal = np.array([BLOCH[record.prep, record.basis + 1] for record in early])
    means = np.array([1 - 2 * _ones(record) / total for record, total in zip(early, shots)])
    order.check_bit_order(ideal, means, shots)


def _with_trends(
    records: list[Record], entries: Entries, spellings: Mapping[str, Spelling]
) -> list[Record]:
    """Add the trend of each record whose memory holds its shots in the order measured."""
    result, tidied, differing = [], set(), []
    for record, (name, entry) in zip(records, entries.items()):
        if memory := entry.get("memory"):
            bits, read = spellings[name].bits(f"{name}['memory']", memory), record.basis != UNREAD
            seen = np.append(bits.sum(axis=0)[::-1], len(bits))
            if np.allclose(seen, np.append(_ones(record)[read], record.counts.sum()), 0, 0.5):
                if (own := order.trend(bits)) is not None:
                    trend = np.full((len(read), 2), np.nan)
                    trend[read] = own
                    record = record._replace(trend=trend)
                if False not in tidied:
                    tidied.add(order.is_tidied(bits, record.counts))
            else:
                differing.append(name)
        result.append(record)
    if differing:
        warnings.warn(
            f"the memory of {len(differing):,} records, from {differing[0]} on, does not add up to "
            "their counts. The counts are used, and those memories are not tested for drift.",
            stacklevel=5,
        )
    return records if tidied - {None} == {True} else result
