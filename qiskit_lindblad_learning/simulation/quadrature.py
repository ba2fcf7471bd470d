"""Weighted frequency shifts that stand for all of a group's shots."""

import math
from itertools import product

import numpy as np
from scipy import special

from ..model.operators import ROUNDING
from ..model.paulis import Support
from ..model.slow_noise import SlowNoise

_TOLERANCE = 1e-5
# Beyond this many points a product rule gives way to a quasi-random one of this size.
_MAX_POINTS = 4096


def shift_points(
    noise: SlowNoise | None, qubits: Support, duration: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return shifts in Hz, shaped (points, qubits), and their weights, good for ``duration``."""
    if noise is None or not qubits:
        return np.zeros((1, len(qubits))), np.ones(1)
    variances, modes = np.linalg.eigh(noise.covariance(qubits))
    kept = variances > ROUNDING * variances[-1]
    gaussian = (modes[:, kept] * np.sqrt(variances[kept])).T[::-1]
    splittings = np.diag([noise.parity.get(qubit, 0.0) for qubit in qubits])
    signed = splittings[splittings.any(axis=0)]
    orders = [_order(2 * np.pi * duration * np.abs(row).sum()) for row in gaussian]
    sources = np.concatenate([gaussian, signed])
    if math.prod(orders) << len(signed) <= _MAX_POINTS:
        # The rule of order 2 is plus or minus one, which is exact for a splitting.
        rules = [list(zip(*special.roots_hermitenorm(n))) for n in orders + [2] * len(signed)]
        grid = np.array(list(product(*rules))).reshape(math.prod(map(len, rules)), -1, 2)
        weights = grid[..., 1].prod(axis=1)
        return grid[..., 0] @ sources, weights / weights.sum()
    from scipy.stats import qmc  # It takes a second to import, and is seldom needed.

    values = special.ndtri(qmc.Sobol(len(sources), seed=0).random(_MAX_POINTS))
    values[:, len(gaussian) :] = np.sign(values[:, len(gaussian) :])
    return values @ sources, np.full(_MAX_POINTS, 1 / _MAX_POINTS)


def _order(angle: float) -> int:
    """Return how many Gauss-Hermite nodes average ``exp(i angle x)``, by the rule's error term."""
    order, log_angle = 1, math.log(max(angle, ROUNDING))
    while order <= _MAX_POINTS and (
        2 * order * log_angle + math.lgamma(order + 1) - math.lgamma(2 * order + 1)
    ) > math.log(_TOLERANCE):
        order += 1
    return order
