"""Reading and checking the records that ``learn`` takes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...model import checks
from ...model.paulis import BASES, STATES

_FIELDS = ("time", "prep", "basis", "counts")


class Record(NamedTuple):
    """One circuit. Arrays run over the qubits from qubit 0, the rightmost in the labels."""

    time: float
    #: Positions in ``STATES``.
    prep: np.ndarray
    #: Positions in ``BASES``.
    basis: np.ndarray
    #: The outcomes seen, shaped (qubits, outcomes / 8): packed bits, padded with zeros.
    bits: np.ndarray
    #: How often each was seen, padded likewise.
    counts: np.ndarray
    #: The position of its frame, for a layer.
    frame: int = 0
    #: Where the order of the shots is known, shaped (qubits, 2): the sums over the shots of the
    #: eigenvalue times each of two shapes, linear and quadratic in the shot's position. Over the
    #: shots, the shapes are orthogonal, with mean 0 and mean square 1.
    trend: np.ndarray | None = None


def read_records(records: Iterable[Mapping[str, Any]]) -> list[Record]:
    """Check every record and convert it to arrays."""
    if isinstance(records, Mapping | str) or not isinstance(records, Iterable):
        raise ValueError(f"records must be a list of dictionaries, got a {type(records).__name__}")
    result: list[Record] = []
    for index, record in enumerate(records):
        result.append(_read(f"records[{index}]", record, len(result[0].prep) if result else None))
    if not result:
        raise ValueError("records must hold at least one record, got none")
    return result


def _read(name: str, record: Any, width: int | None) -> Record:
    if not isinstance(record, Mapping) or any(field not in record for field in _FIELDS):
        got = list(record) if isinstance(record, Mapping) else record
        raise ValueError(f"{name} must be a dictionary with the keys {_FIELDS}, got {got!r}")
    time = checks.positive(f"{name}['time']", record["time"], or_zero=True)
    prep = _letters(f"{name}['prep']", record["prep"], STATES, width)
    basis = _letters(f"{name}['basis']", record["basis"], BASES, len(prep))
    return Record(time, prep, basis, *_outcomes(f"{name}['counts']", record["counts"], len(prep)))


def _letters(name: str, label: Any, alphabet: str, width: int | None) -> np.ndarray:
    if not isinstance(label, str) or not label or not set(label) <= set(alphabet):
        raise ValueError(f"{name} must use the letters {' '.join(alphabet)}, got {label!r}")
    if width is not None and len(label) != width:
        raise ValueError(f"{name} must have {width} letters, one for each qubit, got {label!r}")
    return np.array([alphabet.index(letter) for letter in reversed(label)], np.uint8)


def _outcomes(name: str, counts: Any, width: int) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(counts, Mapping):
        raise ValueError(f"{name} must be a dictionary of bitstrings, got {counts!r}")
    weights = np.array(list(counts.values()))
    if weights.ndim != 1 or weights.dtype.kind not in "iuf" or not np.all(np.isfinite(weights)):
        raise ValueError(f"{name} must hold finite numbers, got {list(counts.values())[:8]}")
    if np.any(weights < 0):
        raise ValueError(f"{name} must not be negative, got {weights.min()}")
    if weights.sum() < 1:
        raise ValueError(f"{name} is empty: it must hold at least one shot, got {dict(counts)}")
    bits = _bit_table(list(counts), width)
    if bits is None:
        bits = _bit_table([_plain(name, key, width) for key in counts], width)
    assert bits is not None
    packed = np.packbits(bits.T[::-1].copy(), axis=1)
    return packed, np.pad(weights.astype(float), (0, -len(weights) % 8))


def _bit_table(keys: list[Any], width: int) -> np.ndarray | None:
    """Return the bits of keys that are all plain bitstrings of this width, or else ``None``."""
    try:
        text = np.frombuffer((",".join(keys) + ",").encode(), np.uint8)
    except TypeError:
        return None
    if len(text) != len(keys) * (width + 1):
        return None
    bits = text.reshape(-1, width + 1)[:, :width] - np.uint8(ord("0"))
    return bits if bits.max() <= 1 else None


def _plain(name: str, key: Any, width: int) -> str:
    """Rewrite a key that has spaces between registers, or is hexadecimal as in raw results."""
    plain = key.replace(" ", "") if isinstance(key, str) else ""
    if plain.startswith("0x") and plain[2:] and set(plain[2:].lower()) <= set("0123456789abcdef"):
        plain = f"{int(plain, 16):0{width}b}"
    if len(plain) != width or not set(plain) <= {"0", "1"}:
        raise ValueError(f"{name} must have bitstrings of width {width} as keys, got {key!r}")
    return plain
