"""A window's weighted least-squares problem, linearised at one model.

The parameter vector holds the free combinations of the coefficients, and then each flaw's numbers.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..regions.window import Key, Window
from .flaws import FLAWS, Flaw, Parameter
from .prediction import Prediction
from .propagators.base import directions
from .residuals import Residuals

# The most slopes that are computed at once, and kept: 32 MB and 256 MB.
_CHUNK_SIZE = 2**23
_CACHE_SIZE = 2**26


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
        self.directions = sparse.csc_array(directions(window.regions) @ self.axes.matrix)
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
        self._kept: dict[int, np.ndarray] = {}

    def field(self, name: str) -> np.ndarray:
        """Return one field of every flaw's ``Parameter``."""
        return np.array([getattr(parameter, name) for parameter in self.parameters])

    @cached_property
    def by_flaw(self) -> np.ndarray:
        """Shaped (circuits, parities, flaws)."""
        each = [flaw.slopes(self.prediction, keys) for flaw, keys in self._blocks.items()]
        return self.residuals.whitener.astype("f") @ np.concatenate(each, axis=2, dtype="f")

    def by_entry(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some circuits and their slopes, shaped (circuits, parities, entries)."""
        weights = (self.residuals.whitener @ self.prediction.reading).astype(np.float32)
        circuit_size = weights.shape[1] * self.directions.shape[0]
        count = _CHUNK_SIZE // circuit_size
        for start in range(0, len(weights), count):
            circuits = slice(start, start + count)
            if (rows := self._kept.get(start)) is None:
                rows = weights[circuits] @ self.prediction.rough.by_entry(circuits)
                if start * circuit_size < _CACHE_SIZE:
                    self._kept[start] = rows
            yield circuits, rows

    def moved(self, step: np.ndarray) -> Window:
        """Return the window after a step in the parameter vector."""
        flaws: dict[Key, float] = {}
        start = len(self.free)
        for flaw, keys in self._blocks.items():
            flaws |= flaw.advance(self.window, keys, step[start : (start := start + len(keys))])
        return self.window.at(self.axes.matrix @ (self.free + step[: len(self.free)]), flaws)

    def from_scatter(self) -> dict[Key, float]:
        """Return the flaws that show in the size of the residuals."""
        each = (flaw.from_scatter(self.prediction, self.residuals.of_shots) for flaw in FLAWS)
        return {key: value for found in each for key, value in found.items()}
