"""Dividing the dephasing between the model's Lindbladian and its slow noise.

The sum of the two is known far better than either. Where the model leaves out a slow noise that is
not resolved, the rate must take up its share, or the model would decay at the wrong speed.
"""

import numpy as np

from ...algebra.chance import QUBIT_Z
from ...algebra.layout import place_of
from ...dynamics.spectrum import COVARIANCE
from ...inference.combine.recovery import Recovery
from ...model.slow_noise import SlowNoise
from ..rows.coherence import dephasing, sharpest_window
from ..rows.rates import rate_rows


def split_dephasing(
    recovery: Recovery, values: np.ndarray, kept: np.ndarray, time_scale: float
) -> tuple[SlowNoise | None, np.ndarray, np.ndarray]:
    """Return the slow noise, the coefficients to go with it, and which of those to keep."""
    values, kept = values.copy(), kept.copy()
    pool, spread, parity, cycles = recovery.pool, {}, {}, {}
    sums = values + recovery.layout.aliases @ (values * kept)
    for qubit, pooled in zip(pool.qubits, rate_rows("T2", recovery) @ sums):
        index = recovery.layout.span[qubit,].start + place_of(1)[3, 3]
        if (window := sharpest_window(recovery, qubit)) is None or not recovery.allowed[index]:
            continue
        found = dephasing(window, qubit, recovery.program)
        absent = [] if found.z[2] > QUBIT_Z else [2]
        if not (found.given_zero(absent) if absent else found).z[1] > QUBIT_Z:
            absent = [1, 2]
        rate, variance, shape = (given := found.given_zero(absent) if absent else found).mean
        # The other one-qubit terms and the aliases stay as pooled, and the total becomes `rate`.
        values[index] += (rate - pooled) / 2
        error = given.covariance[0, 0] ** 0.5 / 2
        kept[index] = error < pool.max_error and (
            kept[index] or values[index] > recovery.threshold * error
        )
        kept[index] |= bool(variance) and error < pool.max_error and values[index] > 0
        cycles[qubit] = 1 / recovery.program.turn(qubit, time_scale)
        if shape:
            parity[qubit] = shape**0.25 * abs(cycles[qubit])
        if variance > shape**0.5:
            spread[qubit] = (variance - shape**0.5) ** 0.5 * abs(cycles[qubit])
    correlation = {}
    pairs = [on for name, on in pool.keys if name == COVARIANCE and spread.keys() >= set(on)]
    rows = pool.flaws([(COVARIANCE, pair) for pair in pairs])
    for (a, b), value, error in zip(pairs, rows @ pool.values, pool.errors(rows)):
        if abs(value) > QUBIT_Z * error:
            correlation[a, b] = float(
                np.clip(value * cycles[a] * cycles[b] / spread[a] / spread[b], -1, 1)
            )
    noise = SlowNoise(spread=spread, parity=parity, correlation=correlation)
    return noise if spread or parity else None, values, kept
