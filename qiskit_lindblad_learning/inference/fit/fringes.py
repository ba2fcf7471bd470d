"""One qubit's Ramsey fringes, and a search over all their frequencies.

A qubit that was prepared on the equator and measured there gives

    Re[phase * exp(i detuning t) * (one factor for each neighbour)] * decay * cos(splitting t).

The fit reaches only the solution nearest to its start. This search finds the branch, and any others
that explain the fringes as well. All frequencies are angular.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data.dataset import grid_step
from ..regions.verdicts import TIE
from .fourier import both_ways, signed
from .fringe_fit import FringeFit, Solution, neighbour_factor

# The grids' step in rad by the last time, which keeps 98% of a peak's height.
_STEP = 0.45
_MAX_DETUNING, _MAX_SPLITTING = 900.0, 70.0

# The decays tried, as (rate, Gaussian width) by the last time, as far as the first time shows them.
_DECAYS = np.array([(0.3, 0.0), (0.8, 1.4), (2.0, 3.0), (11.0, 0.0), (33.0, 0.0), (99.0, 0.0)])

# No number of shots shows a fringe that has decayed this far.
_GONE = 1e-6

# Peaks this close to the highest may win once off the grid.
_NEAR_BEST = 0.88
_MAX_PEAKS = 5

# The chi-square that a beat must gain, since a neighbour on the equator gives one too.
_BEAT_PRICE = 8.0


@dataclass
class Fringes:
    """Arrays run over the circuits, sorted by time."""

    times: np.ndarray
    #: The signal at t = 0 is its real part.
    phase: np.ndarray
    signal: np.ndarray
    weight: np.ndarray
    #: Each neighbour's prepared Z, shaped (circuits, neighbours).
    z: np.ndarray
    #: Each neighbour's -L[Z, Z] and L[Z, I], or NaN if it was never measured along Z.
    relaxation: np.ndarray
    #: A detuning or a splitting beyond these is believed only if no slower one fits.
    plausible: tuple[float, float] = (np.inf, np.inf)
    #: A fitted offset in the times after 0. Any alias has one that suits it as well.
    late: float = 0.0

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct times, where each starts, and each circuit's."""
        return np.unique(self.times, return_index=True, return_inverse=True)

    @cached_property
    def fit(self) -> FringeFit:
        """What takes a start to the nearest optimum."""
        return FringeFit(self.times, self.phase, self.signal, self.weight, self.z, self.relaxation)

    @cached_property
    def nyquist(self) -> float:
        """Evenly spaced times cannot tell a faster rotation from a slower one."""
        step = grid_step(self.nodes[0] - self.late * (self.nodes[0] > 0))
        return np.pi / step if step else np.inf

    @cached_property
    def limit(self) -> float:
        """The fastest detuning to try: over a turn by the first gap, or as many times allow."""
        times = self.nodes[0]
        return min(max(9 / (times[1] - times[0]), np.pi * len(times)), self.nyquist, _MAX_DETUNING)

    def dispersion(self, solution: Solution) -> float:
        """Return the factor, at least 1, by which the residual variance exceeds the noise."""
        return max(solution.chi_square / max(len(self.times) - 4 - self.z.shape[1], 1), 1.0)

    def is_slow(self, detuning: np.ndarray | float) -> np.ndarray:
        """Whether it turns less than half a turn by the first time."""
        return np.abs(detuning) * (self.nodes[0][1] - self.nodes[0][0]) < np.pi

    def aliased(self, solution: Solution) -> bool:
        """Whether it is implausibly fast, or a slower one has the same values at even times."""
        fastest = abs(solution.detuning) + np.abs(solution.shifts).sum() + solution.splitting
        # Chebyshev nodes start as 1, 4, 9, so a beat of a whole turn by the first all but hides.
        hidden = solution.splitting * (self.nodes[0][1] - self.nodes[0][0]) > 1.5 * np.pi
        fast = abs(solution.detuning) > self.plausible[0] or solution.splitting > self.plausible[1]
        return bool(hidden or fast or fastest > 1.02 * self.nyquist)

    def best(self, solutions: Iterable[Solution]) -> Solution:
        """Return the solution that fits best or, among equals, is the slowest."""
        solutions = list(solutions)
        unit = min(map(self.dispersion, solutions))

        def cost(s: Solution) -> float:
            price = _BEAT_PRICE * (s.splitting > 1) + 2 * TIE * self.aliased(s)
            return s.chi_square / unit + price + np.log1p(abs(s.detuning) + np.abs(s.shifts).sum())

        return min(solutions, key=cost)

    def beats(self, shifts: np.ndarray) -> list[Solution]:
        """Search the detuning and the splitting together, for given shifts."""
        grid = np.arange(0, min(self.limit / 3, _MAX_SPLITTING), _STEP)
        beat = np.cos(np.outer(grid, self.nodes[0]))
        peaks = self._peaks(self._neighbours(shifts).prod(axis=1), [(beat, 1.0)])
        found: list[Solution] = []
        starts = [(detuning, shifts, *decay, grid[k]) for detuning, k, decay in peaks]
        for (detuning, k, _), solution in zip(peaks, self.fit.polish(starts)):
            # A slow beat and a faster decay are one ridge, with many peaks of the grid along it.
            if not any(
                abs(s.detuning - detuning) < 2 * _STEP
                and grid[k] < 1.3 * np.hypot(s.spread, s.splitting) + 1
                and s.splitting < max(s.spread, 1.5)
                for s in found
            ):
                found.append(solution)
        return found

    def couplings(self, start: Solution, index: int, splitting: float) -> list[Solution]:
        """Search the detuning and one neighbour's shift together."""
        grid = signed(np.arange(0, min(self.limit * 0.6, _MAX_SPLITTING), _STEP))
        rates = np.nan_to_num(self.relaxation[index], nan=0.3)
        alpha, beta = neighbour_factor(self.nodes[0], grid[:, None], *rates)
        others = np.delete(self._neighbours(start.shifts), index, axis=1).prod(axis=1)
        rest = others * np.cos(splitting * self.times)
        peaks = self._peaks(rest, [(alpha, 1.0), (beta, self.z[:, index])])[:4]
        searched = np.arange(len(start.shifts)) == index
        return self.fit.polish(
            [(w, np.where(searched, grid[k], start.shifts), *d, splitting) for w, k, d in peaks]
        )

    def _neighbours(self, shifts: np.ndarray) -> np.ndarray:
        (times, _, node), rates = self.nodes, np.nan_to_num(self.relaxation, nan=0.3)
        alpha, beta = neighbour_factor(times[:, None], shifts, *rates.T)
        return alpha.take(node, 0) + beta.take(node, 0) * self.z

    def _peaks(
        self, known: np.ndarray, parts: list[tuple[np.ndarray, np.ndarray | float]]
    ) -> list[tuple[float, int, np.ndarray]]:
        """Scan the detuning against a grid of factors, each a sum of (grid, times) x (circuits).

        Returns the detuning, the place in the grid and the decay of the highest peaks.
        """
        times, starts, _ = self.nodes
        reach = np.arange(0, self.limit + _STEP, _STEP)
        detunings = signed(reach)
        # The signal at t = 0 is the same for every solution, and would hide their differences.
        weights, base = self.weight**2 * (self.times > times[0]), self.phase * known

        def summed(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(weights * values, starts)

        overlap = sum(table * summed(self.signal * base * z) for table, z in parts)
        pairs = [(a, b, x * y) for a, x in parts for b, y in parts]
        steady = sum((a * b.conj()).real * summed(np.abs(base) ** 2 * z) for a, b, z in pairs)
        swinging = sum(a * b * summed(base**2 * z) for a, b, z in pairs)
        tried = _DECAYS[_DECAYS[:, 0] <= max(1.5 / (times[1] - times[0]), 11.0)]
        decays = np.exp(-np.outer(tried[:, 0], times) - np.outer(tried[:, 1], times) ** 2 / 2)
        decays = (decays * (decays > _GONE)).astype("f")
        norm = both_ways(np.asarray(swinging, "F") * decays[:, None] ** 2, times, 2 * reach)
        norm += (decays**2 @ np.transpose(steady))[:, :, None].astype("f")
        power = both_ways(np.asarray(overlap, "F") * decays[:, None], times, reach)
        power = power.clip(min=0) ** 2 / (norm + 1e-20)
        best = power.max(axis=0)
        # The grid is too coarse to rank the aliases, which differ only where little signal is left.
        # So the peaks that turn less than half a turn by the first time are always tried.
        slow = self.is_slow(detunings)
        floor = _NEAR_BEST * np.where(slow, best[:, slow].max(), best.max())
        rows, columns = np.nonzero(best >= floor)
        around = sliding_window_view(np.pad(best, 2), (5, 5))[rows, columns]
        peak = best[rows, columns] == around.max(axis=(1, 2))
        rows, columns = rows[peak], columns[peak]
        speed = np.abs(detunings[columns])
        height = best[rows, columns] / (1 + 1e-5 * speed + 0.05 * (speed > self.plausible[0]))
        order = np.argsort(-height, kind="stable")
        order = np.array(
            list(dict.fromkeys([*order[slow[columns[order]]][:2], *order[:_MAX_PEAKS]])), int
        )
        return [
            (detunings[c], r, tried[power[:, r, c].argmax()])
            for r, c in zip(rows[order], columns[order])
        ]
