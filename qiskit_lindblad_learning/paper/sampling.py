"""Simulated shots of the paper's schedule, however many."""

from collections.abc import Iterable
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg

from ..algebra import checks
from ..algebra.paulis import BASES, BLOCH, STATES
from ..model.lindbladian import Lindbladian

#: Three qubits have 18^3 = 5,832 settings at each time, and four would have 104,976.
MAX_QUBITS = 3

#: Counts are 64-bit integers.
MAX_SHOTS = 10**18


def draw_records(
    model: Lindbladian, times: Iterable[float], shots: int | None, *, seed: int | None = None
) -> list[dict[str, Any]]:
    """Simulate shots that each have their own uniformly random setting, as in Algorithm 1.

    Shots with the same setting share a record, so 1e15 of them cost no more than 1e5.
    Preparation and readout are perfect.

    Args:
        model: A completely positive model of up to three qubits, without slow noise. Its lowest
            qubit is qubit 0 of the records, and so on.
        times: The evolution times, such as a plan's ``times``.
        shots: The shots at each time (N). ``None`` gives the counts expected of 1e18 shots,
            without noise.
        seed: Makes the draw repeatable.

    >>> records = draw_records(Lindbladian({"X0": 1.0}), [0.5], 10**12, seed=1)
    >>> len(records), sum(sum(record["counts"].values()) for record in records)
    (18, 1000000000000)
    """
    if not isinstance(model, Lindbladian) or len(model.qubits) > MAX_QUBITS:
        raise ValueError(f"model must be a Lindbladian of up to {MAX_QUBITS} qubits, got {model!r}")
    if not model.is_completely_positive:
        raise ValueError(f"model must be completely positive to be simulated, got {model!r}")
    if model.slow_noise is not None:
        raise ValueError(f"model must have no slow noise, as in the paper, got {model!r}")
    if not isinstance(times, Iterable):
        raise ValueError(f"times must be a sequence of times, got {times!r}")
    times = [checks.positive("each of times", time, or_zero=True) for time in times]
    shots = None if shots is None else checks.integer("shots", shots, 1, MAX_SHOTS)
    n, generator, rng = len(model.qubits), model.generator(), np.random.default_rng(seed)
    each: tuple[Any, Any] = BLOCH, BLOCH.reshape(3, 2, 4) / 2
    states, effects = (reduce(np.kron, [one] * n) for one in each)
    preps, bases, outcomes = (
        ["".join(word) for word in product(letters, repeat=n)] for letters in (STATES, BASES, "01")
    )
    records = []
    for time in times:
        evolved = states @ linalg.expm(time * generator).T
        chances = np.einsum("bov,pv->pbo", effects, evolved).clip(min=0).ravel()
        chances /= chances.sum()
        counts = MAX_SHOTS * chances if shots is None else rng.multinomial(shots, chances)
        records += [
            {"time": time, "prep": prep, "basis": basis, "counts": dict(zip(outcomes, row))}
            for (prep, basis), row in zip(product(preps, bases), counts.reshape(18**n, -1).tolist())
            if any(row)
        ]
    return records
