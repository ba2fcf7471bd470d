"""The action of a matrix exponential at many times."""

import math

import numpy as np
from scipy import linalg, sparse

# The norm of one Taylor step: large enough to save products, too small to lose digits.
_STEP_NORM = 4.0


def norm_bound(matrix: sparse.csr_array) -> float:
    """Return the largest absolute row sum, which bounds every rate of the matrix."""
    return float((abs(matrix) @ np.ones(matrix.shape[1])).max())


def taylor_order(norm: float, tolerance: float) -> int:
    """Return the order at which the series of ``exp(norm)`` is within ``tolerance``."""
    order, term = 1, norm * norm / 2
    while term > tolerance:
        order += 1
        term *= norm / (order + 1)
    return order


def propagate(
    matrix: sparse.csr_array, vectors: np.ndarray, times: np.ndarray, tolerance: float = 1e-13
) -> np.ndarray:
    """Return ``exp(t matrix) @ vectors`` for ascending ``times``, shaped (times, *vectors.shape).

    One Taylor series serves every time inside its step, so irregular times cost no more than
    regular ones.
    """
    size, norm = matrix.shape[0], norm_bound(matrix) * times[-1]
    if norm == 0:
        return np.repeat(vectors[None], len(times), axis=0)
    num_steps = math.ceil(norm / _STEP_NORM)
    if size <= 256 and num_steps > 4 * len(times):
        return linalg.expm(matrix.toarray() * times[:, None, None]) @ vectors
    step, order = times[-1] / num_steps, taylor_order(norm / num_steps, tolerance)
    scaled = matrix.toarray() * step if size <= 64 else matrix * step
    ends = np.searchsorted(times, step * np.arange(1, num_steps + 1), side="right")
    ends[-1] = len(times)
    result = np.empty((len(times), *vectors.shape))
    series = np.empty((order + 1, *vectors.shape))
    powers = np.arange(order + 1)
    factorials = np.cumprod(np.maximum(powers, 1.0))
    start = 0
    for number, end in enumerate(ends):
        series[0] = vectors
        for power in range(order):
            series[power + 1] = scaled @ series[power]
        fractions = np.append(times[start:end] / step - number, 1.0)
        values = np.tensordot(fractions[:, None] ** powers / factorials, series, 1)
        result[start:end], vectors, start = values[:-1], values[-1], end
    return result
