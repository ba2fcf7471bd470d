"""The size of a transition that the search has seen, however strong."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...dynamics.exchanges import ClockExchange, Transition, populations
from .baseline import GateScan, beyond, usual_dispersion
from .search import ANGLES

# Dephasing takes from a resonance's height, and the baseline does not show it. These are the
# priors on the logarithm of that loss: in any circuit, in the deepest, and in the longest wait.
# They allow for a gate error of 1% and a T2 of 20 us.
_LOSS, _LOSS_WIDTH = np.array([0.0, 0.03, 0.05]), np.array([0.03, 0.08, 0.12])

# Under a gate that moves populations the first phase matters. Five values give two harmonics,
# whose weights are the parts of a mean of exp(i phase).
_NUM_STARTS, _HARMONIC_WIDTH = 5, 0.7

# What has moved decays from then on as its new level does, so this share of it reads otherwise.
_STRAY = 0.06

# The peaks that are fitted, and the most evaluations that each gets. Ten are usual.
_NUM_FITS, _MAX_STEPS = 3, 25

# Three standard deviations of a chi-square over its median's estimate, in roots of its freedom.
_CHANCE = 4.5


class Resonance(NamedTuple):
    """A fitted transition."""

    exchange: ClockExchange
    #: The shares that it moves, shaped (circuits, outcomes).
    shares: np.ndarray
    #: The slip and the rate of the two best fits.
    peaks: list[tuple[float, float]]


def fit_resonance(
    scan: GateScan, transition: Transition, known: np.ndarray, peaks: Sequence[tuple[float, float]]
) -> Resonance:
    """Fit from the best of the search's ``peaks``. The error covers those that fit as well."""
    problem = _Problem(scan, transition, known, np.zeros_like(known))
    tries = [[np.array([angle, *peak, *_LOSS]) for angle in ANGLES[5::2]] for peak in peaks]
    starts = sorted((min(each, key=problem.cost) for each in tries), key=problem.cost)
    # Where the first phase matters, the search knew only its mean, and so may have ranked badly.
    starts = starts[:_NUM_FITS] if scan.diagonal else starts
    fits = sorted(map(problem.solve, starts), key=lambda fit: fit.cost)
    # The weights and the baseline are now known better.
    problem = _Problem(scan, transition, known, problem.shares(fits[0].x))
    best = problem.solve(fits[0].x)

    spread = np.linalg.pinv(best.jac.T @ best.jac, rcond=1e-14, hermitian=True)
    # Few circuits are resonant, so it is their misfit that counts.
    pull = (best.jac @ spread[0])[: known.size] ** 2
    squares = best.fun[: known.size] ** 2
    dispersion = max(1.0, squares.mean() * 4 / 3, pull @ squares / (pull.sum() + 1e-300) * 4 / 3)
    odds = np.exp([(fits[0].cost - fit.cost) / dispersion for fit in fits])
    gaps = np.array([abs(fit.x[0]) - abs(fits[0].x[0]) for fit in fits])
    # Resonances that are left over say that the frequency may be wrong, and the angle with it.
    freedom, usual = 3 * len(known), usual_dispersion(best.fun[: known.size].reshape(known.shape))
    left = max(squares.sum() - usual * (freedom + _CHANCE * freedom**0.5), 0.0)
    missed = best.x[0] ** 2 * left / max(problem.cost(best.x * (0, 1, 1, 1, 1, 1)) - left, left, 1)
    error = np.sqrt(dispersion * spread[0, 0] + odds @ gaps**2 / odds.sum() + missed)
    slip_error = min(float(dispersion * spread[1, 1]) ** 0.5, np.pi)
    found = ClockExchange(transition, abs(best.x[0]), float(error), best.x[1], slip_error)
    return Resonance(found, problem.shares(best.x), [(fit.x[1], fit.x[2]) for fit in fits[:2]])


class _Problem:
    """The numbers are the angle, the slip, the rate and the three losses.

    ``rough`` is what the transition is so far thought to move.
    """

    def __init__(
        self, scan: GateScan, transition: Transition, known: np.ndarray, rough: np.ndarray
    ):
        self._scan, self._transition = scan, transition
        seen = scan.counts / scan.shots
        self._ideal = scan.ideal[np.arange(len(seen)), scan.levels]
        self._confusion = scan.confusion(seen - known - rough)
        expected = np.einsum("ci,cio->co", self._ideal, self._confusion) + known + rough
        # A count far above the model's must not take all the weight.
        variance = np.maximum(expected, seen / 2) + 0.5 / scan.shots
        self._weights = np.sqrt(scan.shots / variance)
        self._smooth, self._seen = scan.smooth_part(self._weights), seen - known
        lengths = np.column_stack([scan.depths**0, scan.depths, scan.depths * scan.waits])
        self._lengths = lengths / lengths.max(axis=0).clip(min=1)

    def solve(self, start: np.ndarray) -> optimize.OptimizeResult:
        return optimize.least_squares(
            self._residuals, start, x_scale="jac", ftol=1e-5, max_nfev=_MAX_STEPS
        )

    def cost(self, numbers: np.ndarray) -> float:
        return float(np.sum(self._residuals(numbers) ** 2))

    def shares(self, numbers: np.ndarray) -> np.ndarray:
        mean, extras = self._moved(numbers)
        return mean + extras @ self._fitted(mean, extras)[1]

    def _residuals(self, numbers: np.ndarray) -> np.ndarray:
        left, weights = self._fitted(*self._moved(numbers))
        return np.concatenate([left, weights, (numbers[3:] - _LOSS) / _LOSS_WIDTH])

    def _fitted(self, mean: np.ndarray, extras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the baseline and the extras leave, and the weights of the latter."""
        both = np.dstack([self._seen - mean, extras]) * self._weights[:, :, None]
        both = beyond(self._smooth, both).reshape(mean.size, -1)
        gap, columns = both[:, 0], both[:, 1:]
        weights = np.linalg.solve(columns.T @ columns + np.eye(len(columns.T)), columns.T @ gap)
        return gap - columns @ weights, weights

    def _moved(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shares moved on average over the first phase, and what may be added to them.

        That is their harmonics in that phase and the strays, each at one standard deviation.
        """
        scan, (angle, slip, rate) = self._scan, numbers[:3]
        circuits = scan.levels, scan.depths, slip + rate * scan.waits
        starts = 1 if scan.diagonal else _NUM_STARTS
        moved = populations(scan.gate, self._transition, angle, circuits, starts)
        moved = (moved - self._ideal[:, None]) @ self._confusion
        moved *= np.exp(-self._lengths @ numbers[3:])[:, None, None]
        waves = np.fft.rfft(moved, axis=1, norm="forward").swapaxes(1, 2)
        parts = 2 * _HARMONIC_WIDTH * np.dstack([waves[:, :, 1:].real, waves[:, :, 1:].imag])
        # Each preparation may have its own rz, and so its own first phase.
        apart = [parts * (scan.levels == level)[:, None, None] for level in np.unique(scan.levels)]
        mean = waves[:, :, 0].real
        stray = _STRAY * np.abs(mean).max(axis=1)[:, None, None] * (np.eye(4) - 1 / 4)
        return mean, np.dstack([*apart, stray])
