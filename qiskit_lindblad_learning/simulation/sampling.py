"""Shots from independent sources, in the form of Qiskit's raw results."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..algebra.paulis import Support
from .flaws import Flaws

_MAX_JOINT_BITS = 20
_BATCH_SHOTS = 100_000
_RESOLUTION = 2.0**36

# Drawing this many shots one by one takes minutes, and keeping them takes gigabytes.
_MAX_SINGLE_SHOTS = 10**8


class Outcomes(NamedTuple):
    """The distribution of some qubits' bits, the first one lowest.

    It holds their readout errors, unless the device has readout crosstalk.
    """

    qubits: Support
    probabilities: np.ndarray


class Drawn(NamedTuple):
    """Draws some qubits' bits before readout errors, shaped (qubits, shots)."""

    qubits: Support
    draw: Callable[[int, np.random.Generator], np.ndarray]


def check_single_shots(shots: int, where: str) -> None:
    """Refuse more shots than can be drawn one by one."""
    if shots > _MAX_SINGLE_SHOTS:
        raise ValueError(
            f"shots must be at most {_MAX_SINGLE_SHOTS:,} {where}, since each is then drawn on its "
            f"own, got {shots:,}"
        )


def sample(
    parts: Sequence[Outcomes | Drawn],
    clbit_of: Mapping[int, int],
    sources: Mapping[int, int],
    flaws: Flaws,
    shots: int,
    memory: bool,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Return ``counts``, and with ``memory`` every shot, keyed in hexadecimal.

    ``sources`` gives the qubit of each record that still lacks its readout error.
    """
    if sources:
        own = {record: flaws.readout.get(qubit, (0.0, 0.0)) for record, qubit in sources.items()}
        flaws = replace(flaws, readout={**flaws.readout, **own})
    solved = [part for part in parts if isinstance(part, Outcomes)]
    drawn = [part for part in parts if isinstance(part, Drawn)]
    qubits = [qubit for part in solved for qubit in part.qubits]
    first_unread = 0 if flaws.crosstalk else len(qubits)
    qubits += [qubit for part in drawn for qubit in part.qubits]
    clbits = [clbit_of[qubit] for qubit in qubits]
    if not (memory or drawn) and len(clbits) <= _MAX_JOINT_BITS and 2 ** len(clbits) <= shots:
        joint = reduce(lambda low, high: np.kron(high, low), [p.probabilities for p in solved])
        # NumPy's draw jumps at a probability of exactly 1/2, so rounding error, which differs
        # between processors, would change what a seed gives.
        joint = np.round(joint * _RESOLUTION) / _RESOLUTION
        counts = rng.multinomial(shots, joint / joint.sum())
        if flaws.crosstalk:
            counts = _misread_counts(counts, qubits, flaws, rng)
        seen = np.flatnonzero(counts)
        keys = _hexadecimal(seen >> np.arange(len(clbits))[:, None] & 1, clbits)
        return {"counts": dict(zip(keys, counts[seen].tolist()))}
    wide = "in a wide group of qubits" if drawn else f"with over {_MAX_JOINT_BITS} measured qubits"
    check_single_shots(shots, "with memory=True, which samplers set" if memory else wide)
    tally: Counter[str] = Counter()
    record = []
    for start in range(0, shots, _BATCH_SHOTS):
        size, rows = min(_BATCH_SHOTS, shots - start), []
        for part, draw in zip(solved, rng.random((len(solved), size))):
            outcome = np.searchsorted(part.probabilities[:-1].cumsum(), draw, side="right")
            rows += [outcome >> place & 1 for place in range(len(part.qubits))]
        known = np.array(rows, np.uint8).reshape(-1, size)
        bits = np.concatenate([known, *(part.draw(size, rng) for part in drawn)])
        if len(unread := bits[first_unread:]):
            wrong = _misread(unread, qubits[first_unread:], flaws)
            unread ^= rng.random(unread.shape, np.float32) < wrong
        keys = _hexadecimal(bits, clbits)
        tally.update(keys)
        record += keys if memory else []
    return {"counts": dict(tally), **({"memory": record} if memory else {})}


def _misread(bits: np.ndarray, qubits: Sequence[int], flaws: Flaws) -> np.ndarray:
    """Return the probability that each of the true bits, (qubits, shots), is read wrongly."""
    errors = np.array([flaws.readout.get(qubit, (0.0, 0.0)) for qubit in qubits])
    wrong, row = np.where(bits, errors[:, 1:], errors[:, :1]), {q: i for i, q in enumerate(qubits)}
    for (a, b), rise in flaws.crosstalk.items():
        if a in row and b in row:
            wrong[row[a]] += rise * (bits[row[b]] > bits[row[a]])
    return wrong


def _misread_counts(
    counts: np.ndarray, qubits: Sequence[int], flaws: Flaws, rng: np.random.Generator
) -> np.ndarray:
    """Apply the readout errors to the counts of the true outcomes, one bit at a time."""
    read = np.flatnonzero(counts)
    wrong = _misread(read >> np.arange(len(qubits))[:, None] & 1, qubits, flaws).clip(max=1)
    origin, number = np.arange(len(read)), counts[read]
    for place, probability in enumerate(wrong):
        moved = rng.binomial(number, probability[origin])
        kept = (number := np.concatenate([number - moved, moved])) > 0
        read, origin = np.concatenate([read, read ^ 1 << place])[kept], np.tile(origin, 2)[kept]
        number = number[kept]
    result = np.zeros_like(counts)
    np.add.at(result, read, number)
    return result


def _hexadecimal(bits: np.ndarray, clbits: Sequence[int]) -> list[str]:
    """Spell the columns of ``bits``, whose rows belong to ``clbits``."""
    register = np.zeros((max(clbits) + 1, bits.shape[1]), np.uint8)
    register[clbits] = bits
    packed = np.packbits(register, axis=0, bitorder="little").T
    raw, size = packed.tobytes(), packed.shape[1]
    return [hex(int.from_bytes(raw[i : i + size], "little")) for i in range(0, len(raw), size)]
