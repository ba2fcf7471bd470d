"""From a qubit's dephasing rate and slow noise to its T2, its rms shift and its splitting.

The fit gives the rate, the variance and the shape with Gaussian errors, and lets the last two be
negative. The three quantities here are roots and crossings, which are far from linear in those
where the slow noise is not resolved. So each is summarised over all physical values that the fit
allows, with a prior that is flat in the rms shift and in the splitting's share of it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

# The grid spans this many standard errors, in steps of about a fifth of one.
_REACH = 6.0
_SHIFTS, _SPLITTINGS = 60, 24

# An error bar is widened until each of these multiples spans the same confidence as a Gaussian's.
_TAILS = np.array([2.8, 3.5, 4.2, 5.0])


class Estimate(NamedTuple):
    """A value and its error."""

    value: float
    error: float


class Envelope(NamedTuple):
    """In the units of the fit, with angular frequencies."""

    decay_time: Estimate
    shift: Estimate
    splitting: Estimate


def envelope(mean: np.ndarray, covariance: np.ndarray) -> Envelope:
    """Summarise the estimate of (rate, variance, shape)."""
    lower = np.linalg.cholesky(covariance[np.ix_([1, 2, 0], [1, 2, 0])])
    shift = _roots(mean[1], lower[0, 0])[:, None]
    first = (shift**2 - mean[1]) / lower[0, 0]
    likely, reach = mean[2] + lower[1, 0] * first, _REACH * lower[1, 1]
    high = np.minimum((likely.clip(min=0) + reach) ** 0.25, shift)
    low = (np.minimum(likely, shift**4) - reach).clip(min=0) ** 0.25
    splitting = _midpoints(low, high, _SPLITTINGS)
    second = (splitting**4 - likely) / lower[1, 1]
    chi_square = first**2 + second**2
    summary = partial(_summary, chi_square, (high - low) / shift)
    rate = mean[0] + lower[2, 0] * first + lower[2, 1] * second
    time, slope = decay_time(rate, shift**2, splitting)
    return Envelope(summary(time, lower[2, 2] * time / slope), summary(shift), summary(splitting))


def physical_correction(mean: np.ndarray, covariance: np.ndarray) -> float:
    """Return how far the rate moves when the Gaussian's variance is kept from being negative.

    Otherwise the Lindbladian alone could come out as decaying faster than the whole.
    """
    if mean[1] >= max(mean[2], 0.0) ** 0.5:
        return 0.0
    lower = np.linalg.cholesky(covariance[np.ix_([1, 2, 0], [1, 2, 0])])
    # On that edge all the noise is a beat.
    top = max(mean[1], max(mean[2], 0.0) ** 0.5) + _REACH * lower[0, 0]
    variance = np.linspace(max(mean[1] - _REACH * lower[0, 0], 0.0), max(top, 0.0), 400)
    gaps = np.linalg.solve(lower[:2, :2], np.array([variance, variance**2]) - mean[1:, None])
    return float(lower[2, :2] @ gaps[:, np.argmin(np.sum(gaps**2, axis=0))])


def root(square: float, error: float) -> Estimate:
    """Summarise the root of an estimate that may be negative."""
    roots = _roots(square, error)
    return _summary(((roots**2 - square) / error) ** 2, 1.0, roots)


def decay_time(
    rate: np.ndarray, variance: np.ndarray, splitting: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return when the coherence first falls to 1/e, and its logarithmic slope there."""
    gaussian, rate = (variance - splitting**2).clip(min=0), np.maximum(rate, -np.sqrt(variance))
    # Without the beat's higher orders this is exact, and with them it is an upper bound.
    time = 2 / (rate + np.sqrt(rate**2 + 2 * variance) + 1e-30)
    time = np.minimum(time, 1.5 / (splitting + 1e-30))
    for _ in range(8):
        exponent = rate * time + gaussian * time**2 / 2 - np.log(np.cos(splitting * time))
        slope = rate + gaussian * time + splitting * np.tan(splitting * time)
        time = np.clip(time - (exponent - 1) / slope, time / 2, 1.57 / (splitting + 1e-30))
    return time, slope


def _summary(
    chi_square: np.ndarray,
    prior: np.ndarray | float,
    values: np.ndarray,
    spread: np.ndarray | float = 0.0,
) -> Estimate:
    """Each point of the grid has its own value, and a Gaussian ``spread`` about that."""
    chi_square = chi_square - chi_square.min()
    weights = np.exp(-chi_square / 2) * prior
    value = np.sum(weights * values) / weights.sum()
    variance = np.sum(weights * ((values - value) ** 2 + spread**2)) / weights.sum()
    room = _TAILS**2 - chi_square[..., None]
    reach = np.abs(values - value)[..., None] + room.clip(min=0) ** 0.5 * np.expand_dims(spread, -1)
    tail = np.max(reach * (room > 0) / _TAILS)
    # An estimate far outside the bounds puts all the weight on one point, and is not sure for that.
    least = np.ptp(values) / _SHIFTS
    return Estimate(
        float(value), float(max(variance**0.5, tail, least * (weights.max() > weights.sum() / 2)))
    )


def _roots(square: float, error: float) -> np.ndarray:
    reach = _REACH * error
    return _midpoints(max(square - reach, 0.0) ** 0.5, (max(square, 0.0) + reach) ** 0.5, _SHIFTS)


def _midpoints(low: np.ndarray | float, high: np.ndarray | float, count: int) -> np.ndarray:
    return low + (high - low) * (np.arange(count) + 0.5) / count
