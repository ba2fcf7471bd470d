"""A window's weighted least-squares problem, linearised at one model.

The parameter vector holds the free combinations of the coefficients, and then each flaw's numbers.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ...dynamics.spectrum import Key
from ..regions.freedom import Axes
from ..regions.window import Window
from .entries import EntrySlopes
from .flaws import FLAWS, Flaw, Parameter
from .prediction import Prediction
from .propagators.base import directions
from .residuals import Residuals


class Linearization:
    """Residuals and their slopes, all in units of the noise.

    Args:
        prediction: The model's prediction.
        last: Whether this is for the last step, which has more flaws.
    """

    def __init__(self, prediction: Prediction, last: bool = False):
        self.prediction, self.window = prediction, prediction.window
        window, self.residuals = self.window, Residuals(prediction)
        self.axes = window.freedom.axes(window.qubits, window.regions)
        #: From the free combinations to generator entries.
        self.directions = _directions(self.axes)
        #: The free combinations' values.
        self.free = self.axes.matrix.T @ window.theta
        self.free[np.abs(self.free) < 1e-12] = 0
        blocks = {flaw: flaw.parameters(window, last) for flaw in FLAWS}
        self._blocks: dict[Flaw, list[Key]] = {
            f: [p.key for p in own] for f, own in blocks.items() if own
        }
        self.parameters: list[Parameter] = [p for own in blocks.values() for p in own]
        self.keys = [parameter.key for parameter in self.parameters]
        #: The flaws' values.
        self.flaws = np.array([window.flaws.get(key, 0.0) for key in self.keys])
        self.by_entry = EntrySlopes(prediction, self.residuals)

    def field(self, name: str) -> np.ndarray:
        """Return one field of every flaw's ``Parameter``."""
        return np.array([getattr(parameter, name) for parameter in self.parameters])

    @cached_property
    def by_flaw(self) -> np.ndarray:
        """Shaped (circuits, parities, flaws)."""
        each = [flaw.slopes(self.prediction, keys) for flaw, keys in self._blocks.items()]
        return self.residuals.whitener.astype("f") @ np.concatenate(each, axis=2, dtype="f")

    def by_free(self, chosen: np.ndarray) -> np.ndarray:
        """Return the slopes by some of the free combinations: (circuits, parities, chosen)."""
        return self.by_entry.times(self.directions[:, chosen].toarray())

    def left_by(self, step: np.ndarray) -> np.ndarray:
        """Return the residuals after a step in the parameter vector, to first order."""
        count = len(self.free)
        moved = self.by_entry.times((self.directions @ step[:count])[:, None])[:, :, 0]
        return self.residuals.values - moved - self.by_flaw @ step[count:].astype("f")

    def moved(self, step: np.ndarray) -> Window:
        """Return the window after a step in the parameter vector."""
        flaws: dict[Key, float] = {}
        start = len(self.free)
        for flaw, keys in self._blocks.items():
            flaws |= flaw.advance(self.window, keys, step[start : (start := start + len(keys))])
        return self.window.at(self.axes.matrix @ (self.free + step[: len(self.free)]), flaws)

    def from_scatter(self) -> dict[Key, float]:
        """Return the flaws that show in the size of the residuals."""
        noise = self.residuals.of_shots, self.residuals.gap
        each = (flaw.from_scatter(self.prediction, *noise) for flaw in FLAWS)
        return {key: value for found in each for key, value in found.items()}


@lru_cache(256)
def _directions(axes: Axes) -> sparse.csc_array:
    return sparse.csc_array(directions(tuple(axes.layout.regions)) @ axes.matrix)
