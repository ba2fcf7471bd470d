"""The distribution of the qubits' frequencies from shot to shot.

Each frequency is shifted by a Gaussian of width sigma, and by plus or minus nu. Small values of the
two look alike, so the numbers fitted are the *variance* sigma^2 + nu^2 and the *shape* nu^4. The
mean of ``exp(i shift t)`` is smooth in both at zero. Each pair also has a *covariance*.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..algebra.checks import ROUNDING
from ..algebra.paulis import Support

VARIANCE, SHAPE, COVARIANCE = "variance", "shape", "covariance"

#: Names one number beside the Lindbladian, such as ``("variance", (3,))``.
Key = tuple[str, Support]

#: Such numbers. One that is absent is zero.
Numbers = Mapping[Key, float]

# Enough points to follow a beat of 15 turns, and nodes for one of 5. Where the cost of more is paid
# only once, they follow a Gaussian phase to an rms of 150 rad.
_SAMPLES = 61
_NODES, _MORE_NODES = range(1, 26), (32, 45, 64, 90, 128, 180, 256)

# How far the nodes may reach, in units of the rms shift. Few nodes never gain by the last.
_REACHES = (1.0, 1.4, 1.9, 2.5, 3.2, 4.8)


class Quadrature(NamedTuple):
    """Shifts of one qubit's frequency that stand in for its distribution."""

    shifts: np.ndarray
    #: The lags at which the weights are matched, and the matrix from the envelope there to them.
    lags: np.ndarray
    matching: np.ndarray
    #: The largest error of the envelope.
    error: float


class Spectrum:
    """The slow noise of some qubits, in radians for each unit of time."""

    def __init__(self, numbers: Numbers, qubits: Sequence[int]):
        self._numbers, self.qubits = numbers, list(qubits)
        self.variance = np.array([numbers.get((VARIANCE, (q,)), 0.0) for q in qubits])
        self.splitting = np.array([numbers.get((SHAPE, (q,)), 0.0) for q in qubits]) ** 0.25
        self._pairs = list(combinations(range(len(qubits)), 2))
        pairs = (sorted((qubits[a], qubits[b])) for a, b in self._pairs)
        self._covariance = [numbers.get((COVARIANCE, tuple(pair)), 0.0) for pair in pairs]

    @property
    def covariance(self) -> np.ndarray:
        """That of the Gaussian shifts."""
        result = np.diag(self.variance - self.splitting**2)
        for (a, b), value in zip(self._pairs, self._covariance):
            result[a, b] = result[b, a] = value
        return result

    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """Return independent shifts (sources, qubits), and which are normal. The rest are signs."""
        variances, modes = np.linalg.eigh(self.covariance)
        kept = variances > ROUNDING * self.variance.max(initial=0.0)
        signed = np.diag(self.splitting)[self.splitting > 0]
        every = np.vstack([(modes[:, kept] * np.sqrt(variances[kept])).T[::-1], signed])
        return every, np.arange(len(every)) < kept.sum()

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

    def quadrature(
        self, qubit: int, span: float, tolerance: float, slopes: bool = False, long: bool = False
    ) -> Quadrature:
        """Return the fewest shifts whose mixture has the qubit's envelope up to the lag ``span``.

        Whatever the model, a value after a time t is a sum of ``exp(i shift lag)`` over lags up to
        t. Weights that give the right envelope therefore give every value right. They are linear
        in the envelope, so the same shifts give its derivatives too, if ``slopes`` asks for them.
        A ``long`` search tries more nodes than a fit could afford.
        """
        own = Spectrum(self._numbers, [qubit])
        width = max(own.variance[0] ** 0.5, own.splitting[0], 0.1 / span)
        best, lags = None, np.zeros(0)
        for count in (*_NODES, *_MORE_NODES * long):
            if len(lags) < (samples := max(_SAMPLES, 2 * count + 11)):
                lags = np.linspace(-span, span, samples)
                by_number = own.slopes(lags[:, None])[:, 0]
                targets = np.column_stack([own.envelope(lags[:, None]), by_number])
                # A slope is good enough at 3% of its size.
                allowed = [tolerance, 0.03 * np.abs(by_number).max() if slopes else np.inf]
            for reach in _REACHES[: 1 if count == 1 else 5 + (count > 12)]:
                shifts = reach * width * np.linspace(-1, 1, count) * (count > 1)
                # Beyond the lags' own grid, a wave would only seem to match.
                if count > _NODES[-1] and shifts[-1] * (lags[1] - lags[0]) > np.pi:
                    continue
                waves = np.exp(1j * np.outer(lags, shifts))
                matching = np.linalg.pinv(waves, rcond=1e-7)
                errors = np.abs(waves @ (matching @ targets) - targets).max(axis=0)
                found = Quadrature(shifts, lags, matching, float(errors[0]))
                if np.all(errors <= allowed):
                    return found
                best = found if best is None or found.error < best.error else best
        assert best is not None
        return best

    def weights(self, qubit: int, rule: Quadrature) -> np.ndarray:
        """Return the weight of each shift of the qubit's own rule."""
        return (rule.matching @ Spectrum(self._numbers, [qubit]).envelope(rule.lags[:, None])).real

    def _gaussian(self, lags: np.ndarray) -> np.ndarray:
        exponent = lags**2 @ (self.variance - self.splitting**2) / 2
        for (a, b), covariance in zip(self._pairs, self._covariance):
            exponent = exponent + covariance * lags[..., a] * lags[..., b]
        return np.exp(-exponent)
