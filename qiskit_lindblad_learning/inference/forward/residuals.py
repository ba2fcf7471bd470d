"""The gap between a window's counts and a prediction, in units of the noise."""

from functools import cached_property

import numpy as np

from ..regions.window import Window
from .flaws import FLAWS
from .prediction import Prediction, trusted, walsh

# An outcome's variance is at least that of a third of a count, or of this probability if less.
_RARE = 3e-3

# The most that a misfit raises that floor to, and the least that double precision can bear.
_MAX_FLOOR, _MIN_FLOOR = 0.02, 1e-11

# Beyond this many shots of one circuit, the prediction's own rounding would count as misfit.
_MAX_SHOTS = 1e9

#: A test needs less of the surroundings than a value does, and there are many more tests.
TEST_STRINGS = 1000


class Residuals:
    """``whitener`` takes each circuit's parities to independent numbers of unit variance.

    Those that a circuit did not observe have no weight, and no variance.
    """

    def __init__(self, prediction: Prediction):
        self._window = window = prediction.window
        self._observed, self._gap = prediction.observed, prediction.observed - prediction.parities
        shots = window.shots[:, None]
        self._shots = shots.clip(max=_MAX_SHOTS)
        self._scatter = [part for flaw in FLAWS for part in flaw.scatter(prediction)]
        rows = np.eye(self._gap.shape[1])
        if window.excess is not None:
            self._scatter += [window.excess**0.5 * row for row in rows]
        if prediction.exact.error is not None:
            self._scatter += [np.outer(prediction.exact.error**0.5, row) for row in rows]
        # An outcome of the qubits that were read is spread over this many of the window's.
        self._copies = copies = 2 ** np.sum(~window.read, axis=1, keepdims=True)
        expected, counts = copies * prediction.probabilities, copies * window.counts
        if not np.isfinite(expected).all():
            raise np.linalg.LinAlgError("the prediction is not finite")
        # The floors keep an impossible outcome, or a badly wrong model, from taking all the weight.
        floor = np.maximum(np.minimum(0.3 / shots, _RARE), (counts - 3) / (3 * shots))
        variance = np.maximum(expected.clip(_MIN_FLOOR, 1), floor)
        self._weigh(variance, prediction)
        # Decay leaves |0> alone only if three terms enter together. While the model is far off,
        # the weight of an outcome that never occurs would bar each of them.
        if (excess := self.chi_square - 2 * np.sum(expected.shape[1] / copies)) > 0:
            variance = np.maximum(variance, min(3 * np.sqrt(excess / shots.sum()), _MAX_FLOOR))
            self._weigh(variance, prediction)
        likely = np.maximum(expected, floor * (floor > _RARE)).clip(0, 1)
        #: The mean of ``chi_square`` under the true model. Impossible outcomes do not count.
        self.freedom = max(float(np.sum(likely * (1 - likely) / (variance * copies))), 1.0)

    def of(self, prediction: Prediction) -> np.ndarray:
        """Return the residuals of another prediction, under the same weights."""
        return np.einsum("cij,cj->ci", self.whitener, self._observed - prediction.parities)

    def chi_square_of(self, values: np.ndarray) -> float:
        """Return the sum of squares of some residuals, less what the window's curves take."""
        taken = np.tensordot(values, self.absorbing, 2)
        return float(np.sum(values**2) - taken @ taken)

    @property
    def gap(self) -> np.ndarray:
        """What the window's curves leave between the counts and the prediction, as parities."""
        if not self.absorbing.size:
            return self._gap
        taken = self.absorbing @ np.tensordot(self.values, self.absorbing, 2)
        return self._gap - np.einsum("cij,cj->ci", self.colouring, taken)

    @cached_property
    def colouring(self) -> np.ndarray:
        """The inverse of ``whitener``, on the parities that were observed."""
        return np.linalg.inv(self._invertible) * self._window.seen[:, :, None]

    @cached_property
    def variance(self) -> np.ndarray:
        """Each parity's variance from the noise that the model knows of."""
        excess = self._window.excess
        total = np.sum(self.colouring**2, axis=2)
        return total if excess is None else total - excess * self._window.seen

    @property
    def dispersion(self) -> float:
        """The factor, at least 1, by which the variance exceeds that of the noise."""
        return max(1.0, self.chi_square / self.freedom)

    def _weigh(self, variance: np.ndarray, prediction: Prediction) -> None:
        size = variance.shape[1]
        signs = walsh(size.bit_length() - 1)[:, 1:] / size
        weights, seen = self._shots * self._copies / variance, self._window.seen[:, None]
        # The copies of an outcome weigh alike, so nothing here ties an observed parity to another.
        precision = np.tensordot(weights, signs[:, :, None] * signs[:, None], 1)
        self._invertible = np.linalg.cholesky(precision, upper=True)
        #: The whitener of the shot noise alone.
        self.of_shots = self.whitener = self._invertible * seen
        #: What the further noise takes from the likelihood, so that it is no free excuse.
        self.price_of_scatter = 0.0
        if self._scatter:
            extra = self.of_shots @ np.stack(self._scatter, axis=2)
            total = np.linalg.cholesky(np.eye(size - 1) + extra @ extra.swapaxes(1, 2))
            self._invertible = np.linalg.solve(total, self._invertible)
            self.whitener = self._invertible * seen
            self.price_of_scatter = 2 * float(np.log(total.diagonal(axis1=1, axis2=2)).sum())
        #: Shaped (circuits, parities).
        self.values = self.of(prediction)
        #: With these columns Q, the curves turn the unit weights into 1 - Q Q^T.
        self.absorbing = np.zeros((*self.values.shape, 0))
        if self._window.curves is not None:
            curves = self.whitener @ self._window.curves
            gram = np.tensordot(curves, curves, ((0, 1), (0, 1))) + np.eye(curves.shape[2])
            self.absorbing = curves @ np.linalg.inv(np.linalg.cholesky(gram, upper=True))
        self.chi_square = self.chi_square_of(self.values)


def dispersion(window: Window) -> float:
    """Return the factor by which the window's residual variance exceeds that of the noise."""
    return Residuals(trusted(window, slopes=False, max_strings=TEST_STRINGS)).dispersion
