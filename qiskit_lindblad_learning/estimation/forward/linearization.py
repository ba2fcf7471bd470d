"""A window's weighted least-squares problem, linearised at one model."""

from collections.abc import Iterator

import numpy as np

from ..data.readout import outcome_matrix, outcome_slopes
from ..regions.window import Window
from .jacobian import Jacobian, directions
from .prediction import Prediction, Residuals, parities, probabilities, trusted

_CHUNK_SIZE = 2**23
_CACHE_SIZE = 2**26


class Linearization:
    """Residuals and their derivatives, all in units of the shot noise."""

    def __init__(
        self,
        window: Window,
        theta: np.ndarray,
        readout: np.ndarray,
        prediction: Prediction,
        max_outside: int,
    ):
        window, prediction = trusted(window, prediction)
        self.window, self.prediction = window, prediction
        self.theta, self.readout = theta, readout
        self.residuals = Residuals(window, probabilities(window, prediction, readout))
        #: From coefficients to generator entries.
        self.directions = directions(window.regions)
        slopes = np.tensordot(parities(window, prediction), outcome_slopes(readout), (1, 2))
        #: Shaped (circuits, outcomes, readout errors).
        self.by_readout = slopes.transpose(0, 2, 1) * self.residuals.weights[:, :, None]
        self._jacobian = Jacobian(window, prediction, outcome_matrix(readout), max_outside)
        self._kept: dict[int, np.ndarray] = {}

    def by_entry(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some circuits and their derivatives, shaped (circuits, outcomes, entries)."""
        weights = self.residuals.weights.astype(np.float32)
        circuit_size = weights.shape[1] * self.directions.shape[0]
        count = _CHUNK_SIZE // circuit_size
        for start in range(0, len(weights), count):
            circuits = slice(start, start + count)
            if (rows := self._kept.get(start)) is None:
                rows = self._jacobian.rows(circuits)
                rows *= weights[circuits, :, None]
                if start * circuit_size < _CACHE_SIZE:
                    self._kept[start] = rows
            yield circuits, rows
