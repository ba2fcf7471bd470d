"""The least-squares fit of one qubit's fringes, from many starts at once."""

from typing import NamedTuple

import numpy as np

# The prior spreads of the contrast and of a phase offset from the pulses.
_CONTRAST_WIDTH, _OFFSET_WIDTH = 0.15, 0.05

# And of the root of a relaxation rate that was not measured: nobody runs fringes far beyond T1.
_ROOT_WIDTH = 0.7

# The true branch takes about five steps. A wrong one may creep on for ever.
_MAX_STEPS = 40

# The finite difference in a neighbour's shift or rate.
_STEP = 1e-6

_LEVELS = np.array([-1.0, 0.0, 1.0])


class Solution(NamedTuple):
    """A local optimum."""

    detuning: float
    #: The shift of the frequency when each neighbour is in 0: twice h_ZZ.
    shifts: np.ndarray
    decay: float
    spread: float
    splitting: float
    shift_errors: np.ndarray
    chi_square: float

    def per(self, unit: float) -> "Solution":
        """Return it for times in which its own unit of time has this length."""
        return self._replace(**{name: getattr(self, name) / unit for name in self._fields[:-1]})


class FringeFit:
    """Takes the arrays of ``Fringes``, and pools the circuits that have the same prediction.

    The numbers fitted are the contrast, a phase offset, the detuning, the root of the decay rate,
    the spread, the splitting, each shift, and the root of each relaxation rate that is not known.
    """

    def __init__(
        self,
        times: np.ndarray,
        phase: np.ndarray,
        signal: np.ndarray,
        weight: np.ndarray,
        z: np.ndarray,
        relaxation: np.ndarray,
    ):
        self._times, node = np.unique(times, return_inverse=True)
        self._relaxation, self._unknown = relaxation, np.flatnonzero(np.isnan(relaxation[:, 0]))
        count, level = z.shape[1], z.astype(int) + 1
        # Each phase is a power of i, and its sign can go into the signal.
        sign, imaginary = np.sign(phase.real + phase.imag), np.abs(phase.imag) > 0.5
        key = (2 * node + imaginary) * 3**count + level @ 3 ** np.arange(count)
        _, first, cell = np.unique(key, return_index=True, return_inverse=True)
        total = np.bincount(cell, weight**2)
        mean = np.bincount(cell, weight**2 * sign * signal) / total
        self._scatter = np.sum((weight * (sign * signal - mean[cell])) ** 2)
        self._signal, self._phase = mean * total**0.5, (sign * phase)[first] * total**0.5
        self._node = node[first]
        #: Where each neighbour's factor lies in a table over (neighbours, times, levels).
        self._place = (np.arange(count)[:, None] * len(self._times) + self._node) * 3
        self._place += level[first].T
        free, roots = [np.inf] * (4 + count), [_ROOT_WIDTH] * len(self._unknown)
        self._precision = np.array([_CONTRAST_WIDTH, _OFFSET_WIDTH, *free, *roots]) ** -2.0

    def polish(self, starts: list[tuple], beat: bool = True) -> list[Solution]:
        """Go from each (detuning, shifts, decay, spread, splitting) to the nearest optimum.

        Without ``beat`` the splitting stays at zero.
        """
        if not starts:
            return []
        roots = [0.5] * len(self._unknown)
        values = np.array(
            [
                [1, 0, w, max(rate, 0.1) ** 0.5, max(sigma, 0.3), max(nu, 0.3) * beat, *zz, *roots]
                for w, zz, rate, sigma, nu in starts
            ]
        )
        cost, score, gram = self._linearized(values)
        damping, moving = np.full(len(values), 1e-3), np.arange(len(values))
        identity = np.eye(values.shape[1])
        for _ in range(_MAX_STEPS):
            damped = gram[moving] + damping[moving, None, None] * identity * (gram[moving] + 1)
            trial = values[moving] - np.linalg.solve(damped, score[moving, :, None])[:, :, 0]
            found = self._linearized(trial)
            gain = cost[moving] - found[0]
            better = gain > 0
            for old, new in zip((values, cost, score, gram), (trial, *found)):
                old[moving[better]] = new[better]
            before = damping[moving]
            damping[moving] = after = np.where(better, before / 5, np.maximum(8 * before, 1e-3))
            moving = moving[np.where(better, gain >= 0.5 + 5e-4 * found[0], after <= 1e3)]
            if not len(moving):
                break
        errors = np.linalg.inv(gram + 1e-2 * identity).diagonal(axis1=1, axis2=2) ** 0.5
        own = slice(6, 6 + len(self._relaxation))
        return [
            Solution(v[2], v[own], v[3] ** 2, abs(v[4]), abs(v[5]), error[own], float(chi_square))
            for v, error, chi_square in zip(values, errors, cost)
        ]

    def _linearized(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's chi-square, half its gradient, and its normal matrix."""
        contrast, offset, detuning, root, spread, splitting = values.T[:6, :, None]
        times, beat = self._times, np.cos(splitting * self._times)
        turn = np.exp(1j * offset + (1j * detuning - root**2 - spread**2 * times / 2) * times)
        whole = contrast * turn * beat
        by_time = [turn * beat, 1j * whole, 1j * times * whole, -2 * root * times * whole]
        by_time += [
            -spread * times**2 * whole,
            -contrast * times * np.sin(splitting * times) * turn,
        ]
        slopes = np.stack([whole, *by_time], axis=1).take(self._node, 2)
        rest = self._phase
        if len(self._relaxation):
            factors, relative = self._neighbours(values[:, 6:])
            rest = (rest * factors.prod(axis=1))[:, None]
            slopes = np.concatenate([slopes, slopes[:, :1] * relative], axis=1)
        rows = (slopes * rest).real.copy()
        rows[:, 0] -= self._signal
        products = rows @ rows.swapaxes(1, 2)
        gap = values.copy()
        gap[:, 0] -= 1
        return (
            products[:, 0, 0] + self._scatter + gap**2 @ self._precision,
            products[:, 0, 1:] + gap * self._precision,
            products[:, 1:, 1:] + np.diag(self._precision),
        )

    def _neighbours(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each neighbour's factor, and the slopes of the logarithm of their product."""
        count, unknown = len(self._relaxation), self._unknown
        numbers = np.empty((3, 2 + bool(len(unknown)), len(values), count, 1))
        numbers[0, ..., 0], numbers[1:] = (
            values[:, :count],
            self._relaxation.T[:, None, None, :, None],
        )
        numbers[1:, :, :, unknown, 0] = values[:, count:] ** 2
        numbers[0, 1] += _STEP
        numbers[1:, 2:] += _STEP
        alpha, beta = neighbour_factor(self._times, *numbers)
        tables = (alpha[..., None] + beta[..., None] * _LEVELS).reshape(*alpha.shape[:2], -1)
        changes = (tables[1:] - tables[0]) / (_STEP * tables[0] + 1e-300)
        relative = changes[0].take(self._place, 1)
        if len(unknown):
            by_root = changes[1].take(self._place[unknown], 1) * 2 * values[:, count:, None]
            relative = np.concatenate([relative, by_root], axis=1)
        return tables[0].take(self._place, 1), relative


def neighbour_factor(
    times: np.ndarray, shift: np.ndarray, rate: np.ndarray, pumping: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (a, b) for which a relaxing neighbour multiplies the coherence by a + b Z."""
    root = np.sqrt(rate**2 / 4 + 1j * shift * (1j * shift + pumping) + 1e-12)
    slow, fast = np.exp((root - rate / 2) * times), np.exp((-root - rate / 2) * times)
    odd = (slow - fast) / (2 * root)
    return (slow + fast) / 2 + rate / 2 * odd, 1j * shift * odd
