"""The distribution of the qubits' frequencies from shot to shot.

Each frequency is shifted by a Gaussian of width sigma, and by plus or minus nu. Small values of the
two look alike, so the numbers fitted are the *variance* sigma^2 + nu^2 and the *shape* nu^4. The
mean of ``exp(i shift t)`` is smooth in both at zero. Each pair also has a *covariance*.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...regions.window import Key, Window

VARIANCE, SHAPE, COVARIANCE = "variance", "shape", "covariance"

# Enough points to follow a beat of 15 turns, and nodes for one of 5.
_SAMPLES = 61
_MAX_NODES = 25


class Quadrature(NamedTuple):
    """Shifts of one qubit's frequency that stand in for its distribution."""

    shifts: np.ndarray
    #: The lags at which the weights are matched, and the matrix from the envelope there to them.
    lags: np.ndarray
    matching: np.ndarray
    #: The largest error of the envelope.
    error: float


class Spectrum:
    """The slow noise of some of a window's sites, in radians for each unit of time."""

    def __init__(self, window: Window, qubits: Sequence[int]):
        self._window, self.qubits = window, list(qubits)
        self.variance = np.array([window.flaw(VARIANCE, qubit) for qubit in qubits])
        self.splitting = np.array([window.flaw(SHAPE, qubit) for qubit in qubits]) ** 0.25
        self._pairs = list(combinations(range(len(qubits)), 2))
        self._covariance = [window.flaw(COVARIANCE, qubits[a], qubits[b]) for a, b in self._pairs]

    @property
    def keys(self) -> list[Key]:
        """The order of :meth:`slopes`."""
        own = [(name, (qubit,)) for qubit in self.qubits for name in (VARIANCE, SHAPE)]
        return [*own, *((COVARIANCE, (self.qubits[a], self.qubits[b])) for a, b in self._pairs)]

    def envelope(self, lags: np.ndarray) -> np.ndarray:
        """Return the mean of ``exp(i shifts . lags)``, for lags shaped (..., qubits)."""
        return self._gaussian(lags) * np.cos(self.splitting * lags).prod(axis=-1)

    def slopes(self, lags: np.ndarray) -> np.ndarray:
        """Return the derivatives of :meth:`envelope`, shaped (..., keys)."""
        gaussian, angle = self._gaussian(lags), self.splitting * lags
        beats = np.cos(angle)
        whole, columns = gaussian * beats.prod(axis=-1), []
        # The quotient tends to -1/12, and below this angle the limit is the more accurate.
        safe = np.where(np.abs(angle) < 1e-3, 1e-3, angle)
        by_shape = lags**4 * (np.cos(safe) - np.sin(safe) / safe) / (4 * safe**2)
        for place in range(len(self.qubits)):
            others = gaussian * np.delete(beats, place, axis=-1).prod(axis=-1)
            columns += [-whole * lags[..., place] ** 2 / 2, others * by_shape[..., place]]
        columns += [-whole * lags[..., a] * lags[..., b] for a, b in self._pairs]
        return np.stack(columns, axis=-1)

    def quadrature(self, qubit: int, span: float, tolerance: float, slopes: bool) -> Quadrature:
        """Return the fewest shifts whose mixture has the qubit's envelope up to the lag ``span``.

        Whatever the model, a value after a time t is a sum of ``exp(i shift lag)`` over lags up to
        t. Weights that give the right envelope therefore give every value right. They are linear
        in the envelope, so the same shifts give its derivatives too.
        """
        own = Spectrum(self._window, [qubit])
        lags = np.linspace(-span, span, _SAMPLES)
        targets = np.column_stack([own.envelope(lags[:, None]), own.slopes(lags[:, None])[:, 0]])
        # A slope is good enough at 3% of its size.
        allowed = np.array([tolerance, 0.03 * np.abs(targets[:, 1]).max() if slopes else np.inf])
        width = max(own.variance[0] ** 0.5, own.splitting[0], 0.1 / span)
        best = None
        for count in range(1, _MAX_NODES + 1):
            for reach in (1.0, 1.4, 1.9, 2.5, 3.2)[: 1 if count == 1 else None]:
                shifts = reach * width * np.linspace(-1, 1, count) * (count > 1)
                waves = np.exp(1j * np.outer(lags, shifts))
                matching = np.linalg.pinv(waves, rcond=1e-7)
                errors = np.abs(waves @ (matching @ targets) - targets).max(axis=0)
                found = Quadrature(shifts, lags, matching, float(errors[0]))
                if np.all(errors <= allowed):
                    return found
                best = found if best is None or found.error < best.error else best
        assert best is not None
        return best

    def _gaussian(self, lags: np.ndarray) -> np.ndarray:
        exponent = lags**2 @ (self.variance - self.splitting**2) / 2
        for (a, b), covariance in zip(self._pairs, self._covariance):
            exponent = exponent + covariance * lags[..., a] * lags[..., b]
        return np.exp(-exponent)
