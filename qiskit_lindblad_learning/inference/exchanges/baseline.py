"""One gate's counts in the scan, and the smooth part of them that is no exchange."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.special import chdtri

from ...algebra.paulis import Support
from ...dynamics.exchanges import Transition, populations

# The degree of the baseline in the delay. Under a diagonal gate only decay moves a population.
# Any other turns the phases that the delays add into populations, a few radians at most.
_DEGREE = {True: 1, False: 6}

# Keeps the map from ideal outcomes to real ones near the identity where the circuits do not fix it.
_RIDGE = 1e-2


@dataclass(frozen=True, eq=False)
class GateScan:
    """Arrays run over the circuits, sorted by depth."""

    qubits: Support
    #: The unitary of the native gate, or the identity if that is diagonal.
    gate: np.ndarray
    levels: np.ndarray
    depths: np.ndarray
    #: In steps.
    waits: np.ndarray
    #: Shaped (circuits, outcomes).
    counts: np.ndarray

    @cached_property
    def shots(self) -> np.ndarray:
        """Shaped (circuits, 1)."""
        return self.counts.sum(axis=1, keepdims=True)

    @cached_property
    def diagonal(self) -> bool:
        """Whether the gate moves no population. A transition's first phase then does not matter."""
        return bool(np.array_equal(self.gate, np.eye(4)))

    @cached_property
    def ideal(self) -> np.ndarray:
        """The perfect gate's outcomes from each level, shaped (circuits, levels, outcomes)."""
        count = len(self.depths)
        circuits = np.tile(np.arange(4), count), self.depths.repeat(4), np.zeros(4 * count)
        return populations(self.gate, Transition.SWAP, 0.0, circuits, 1).reshape(count, 4, 4)

    @cached_property
    def _powers(self) -> np.ndarray:
        """Each depth's polynomials in the delay, shaped (circuits, polynomials)."""
        columns = []
        for depth in np.unique(self.depths):
            own = self.depths == depth
            waits = self.waits[own]
            # A resonance must stand out from them, so few delays get few.
            degree = min(_DEGREE[self.diagonal], len(np.unique(waits)) // 4)
            scaled = 2 * (self.waits - waits.min()) / max(np.ptp(waits), 1) - 1
            columns.append(legendre.legvander(scaled * own, degree) * own[:, None])
        return np.hstack(columns)

    @cached_property
    def _columns(self) -> np.ndarray:
        each = np.eye(4)[self.levels][:, :, None] * self._powers[:, None]
        return each.reshape(len(each), -1)

    def smooth_part(self, weights: np.ndarray) -> np.ndarray:
        """Return for each outcome an orthonormal basis of the baselines times ``weights``."""
        left, sizes, _ = np.linalg.svd(weights.T[:, :, None] * self._columns, full_matrices=False)
        return left * (sizes > 1e-9 * sizes.max())[:, None]

    def confusion(self, shares: np.ndarray) -> np.ndarray:
        """Return the map from ideal outcomes to ``shares`` that hold no exchange, for each circuit.

        It is the readout's errors, and the decay within that circuit.
        """
        gap = shares - self.ideal[np.arange(len(shares)), self.levels]
        fitted = np.linalg.lstsq(self._columns, gap)[0].reshape(4, -1, 4)
        gaps = np.einsum("cp,lpo->clo", self._powers, fitted)
        back = self.ideal.swapaxes(1, 2)
        return np.eye(4) + np.linalg.solve(back @ self.ideal + _RIDGE * np.eye(4), back @ gaps)


def beyond(smooth: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return weighted values (circuits, outcomes, n) without their :meth:`GateScan.smooth_part`."""
    by_outcome = values.swapaxes(0, 1)
    return values - (smooth @ (smooth.swapaxes(1, 2) @ by_outcome)).swapaxes(0, 1)


def usual_dispersion(residuals: np.ndarray) -> float:
    """Return the variance of (circuits, outcomes) by its median, which is blind to resonances."""
    return max(float(np.median(np.sum(residuals**2, axis=1)) / chdtri(3, 0.5)), 1.0)
