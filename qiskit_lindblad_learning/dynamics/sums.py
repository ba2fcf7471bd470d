"""Few points that stand in for a sum over the time at which an error acts."""

import math
from functools import cache

import numpy as np
from scipy import special

# Gauss-Legendre points follow a wave with about one for every 3 rad. Rotations beyond the last
# figure are those of a trial model that has run away.
_RADIANS_PER_POINT = 3.2
_MAX_POINTS = 1000

# A Clifford gate on two qubits, with its frame, returns within this many repeats.
_MAX_CYCLE = 12

# A mismatch of this size adds up to nothing in a thousand cycles.
_SAME = 1e-5


def over_time(angle: float) -> np.ndarray:
    """Return points between 0 and 1 and their weights, for waves that turn by up to ``angle``."""
    return _gauss(_count(angle))


def over_repeats(depth: int, cycle: int, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Return some of the repeats 0, ..., ``depth - 1`` and their weights.

    The terms of the sum must return after each ``cycle``, but for waves that turn by up to
    ``angle`` in all. A cycle of 0 says that they never do.
    """
    return _over_repeats(depth, cycle or depth, _count(angle))


def cycles(steps: np.ndarray) -> np.ndarray:
    """Return the repeats after which each of some ideal steps returns, or 0 if it does not."""
    found, power = np.zeros(len(steps), int), steps
    for count in range(1, _MAX_CYCLE + 1):
        power = power @ steps
        found[(found == 0) & (np.abs(power - steps).max(axis=(1, 2)) < _SAME)] = count
        if found.all():
            break
    return found


def _count(angle: float) -> int:
    return min(math.ceil(angle / _RADIANS_PER_POINT) + 2, _MAX_POINTS)


@cache
def _gauss(count: int) -> np.ndarray:
    return np.array(special.roots_sh_legendre(count))


@cache
def _over_repeats(depth: int, cycle: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    weights = np.ones(depth)
    for first in range(min(cycle, depth)):
        own = weights[first::cycle]
        # With fewer repeats to choose from, the nearest ones would be far from the Gauss points.
        if len(own) > max(2 * count, count**2 / 3):
            chosen = np.round(_gauss(count)[0] * len(own) - 0.5).astype(int)
            waves = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(own)), count - 1)
            own[:] = 0
            own[chosen] = np.linalg.solve(waves[chosen].T, waves.sum(axis=0))
    return np.flatnonzero(weights), weights[weights != 0]
