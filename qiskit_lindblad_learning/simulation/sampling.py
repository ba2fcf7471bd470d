"""Shots from independent distributions, in the form of Qiskit's raw results."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .engine import Outcomes

_MAX_JOINT_BITS = 20
_BATCH_SHOTS = 100_000
_RESOLUTION = 2.0**36


def sample(
    parts: Sequence[Outcomes], shots: int, memory: bool, rng: np.random.Generator
) -> dict[str, Any]:
    """Return ``counts``, and with ``memory`` every shot, keyed in hexadecimal."""
    clbits = [clbit for part in parts for clbit in part.clbits]
    if not memory and len(clbits) <= _MAX_JOINT_BITS and 2 ** len(clbits) <= shots:
        joint = reduce(lambda low, high: np.kron(high, low), [part.probabilities for part in parts])
        # NumPy's draw jumps at a probability of exactly 1/2, so rounding error, which differs
        # between processors, would change what a seed gives.
        joint = np.round(joint * _RESOLUTION) / _RESOLUTION
        counts = rng.multinomial(shots, joint / joint.sum())
        seen = np.flatnonzero(counts)
        keys = _hexadecimal(seen >> np.arange(len(clbits))[:, None] & 1, clbits)
        return {"counts": dict(zip(keys, counts[seen].tolist()))}
    tally: Counter[str] = Counter()
    record = []
    for start in range(0, shots, _BATCH_SHOTS):
        draws, bits = rng.random((len(parts), min(_BATCH_SHOTS, shots - start))), []
        for part, draw in zip(parts, draws):
            outcome = np.searchsorted(part.probabilities[:-1].cumsum(), draw, side="right")
            bits += [outcome >> place & 1 for place in range(len(part.clbits))]
        keys = _hexadecimal(np.array(bits, np.uint8), clbits)
        tally.update(keys)
        record += keys if memory else []
    return {"counts": dict(tally), **({"memory": record} if memory else {})}


def _hexadecimal(bits: np.ndarray, clbits: Sequence[int]) -> list[str]:
    """Spell the columns of ``bits``, whose rows belong to ``clbits``."""
    register = np.zeros((max(clbits) + 1, bits.shape[1]), np.uint8)
    register[clbits] = bits
    packed = np.packbits(register, axis=0, bitorder="little").T
    raw, size = packed.tobytes(), packed.shape[1]
    return [hex(int.from_bytes(raw[i : i + size], "little")) for i in range(0, len(raw), size)]
