"""The gap between a window's counts and a prediction, in units of the noise."""

import numpy as np

from .flaws import FLAWS
from .prediction import Prediction, walsh

# An outcome's variance is at least that of a third of a count, or of this probability if less.
_RARE = 3e-3

# The most that a misfit raises that floor to, and the least that double precision can bear.
_MAX_FLOOR, _MIN_FLOOR = 0.02, 1e-11

# Beyond this many shots of one circuit, the prediction's own rounding would count as misfit.
_MAX_SHOTS = 1e9


class Residuals:
    """``whitener`` takes each circuit's parities to independent numbers of unit variance."""

    def __init__(self, prediction: Prediction):
        self._observed, window = prediction.observed, prediction.window
        shots = window.shots[:, None]
        self._shots = shots.clip(max=_MAX_SHOTS)
        self._scatter = [part for flaw in FLAWS for part in flaw.scatter(prediction)]
        expected = prediction.probabilities
        if not np.isfinite(expected).all():
            raise np.linalg.LinAlgError("the prediction is not finite")
        # The floors keep an impossible outcome, or a badly wrong model, from taking all the weight.
        floor = np.maximum(np.minimum(0.3 / shots, _RARE), (window.counts - 3) / (3 * shots))
        variance = np.maximum(expected.clip(_MIN_FLOOR, 1), floor)
        self._weigh(variance, prediction)
        # Decay leaves |0> alone only if three terms enter together. While the model is far off,
        # the weight of an outcome that never occurs would bar each of them.
        if (excess := self.chi_square - 2 * expected.size) > 0:
            variance = np.maximum(variance, min(3 * np.sqrt(excess / shots.sum()), _MAX_FLOOR))
            self._weigh(variance, prediction)
        likely = np.maximum(expected, floor * (floor > _RARE)).clip(0, 1)
        #: The mean of ``chi_square`` under the true model. Impossible outcomes do not count.
        self.freedom = max(float(np.sum(likely * (1 - likely) / variance)), 1.0)

    def of(self, prediction: Prediction) -> np.ndarray:
        """Return the residuals of another prediction, under the same weights."""
        return np.einsum("cij,cj->ci", self.whitener, self._observed - prediction.parities)

    @property
    def dispersion(self) -> float:
        """The factor, at least 1, by which the variance exceeds that of the noise."""
        return max(1.0, self.chi_square / self.freedom)

    def _weigh(self, variance: np.ndarray, prediction: Prediction) -> None:
        size = variance.shape[1]
        signs = walsh(size.bit_length() - 1)[:, 1:] / size
        precision = np.tensordot(self._shots / variance, signs[:, :, None] * signs[:, None], 1)
        #: The whitener of the shot noise alone.
        self.of_shots = self.whitener = np.linalg.cholesky(precision, upper=True)
        if self._scatter:
            extra = self.of_shots @ np.stack(self._scatter, axis=2)
            total = np.linalg.cholesky(np.eye(size - 1) + extra @ extra.swapaxes(1, 2))
            self.whitener = np.linalg.solve(total, self.of_shots)
        #: Shaped (circuits, parities).
        self.values = self.of(prediction)
        self.chi_square = float(np.sum(self.values**2))
