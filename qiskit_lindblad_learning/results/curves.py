"""One qubit's measured and modelled transfer matrices over time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.readout import invertible
from ..inference.forward.prediction import Prediction
from ..inference.forward.shadows import Shadows
from ..inference.forward.transfer import transfer_matrices
from ..inference.regions.window import Window
from .result import LearningResult

# Enough for a smooth line through ten turns.
_MIN_POINTS, _MAX_POINTS = 240, 2000

# Finer than a plotted point.
_MAX_STRINGS = 1000


class Curves(NamedTuple):
    """Arrays are shaped (times, v, w), with the other qubits mixed."""

    qubit: int
    times: np.ndarray
    #: NaN where nothing was measured.
    values: np.ndarray
    errors: np.ndarray
    grid: np.ndarray
    model: np.ndarray
    #: What ``values`` would be if the circuits had given the counts that the model expects.
    fitted: np.ndarray


def qubit_curves(result: LearningResult, qubits: Sequence[int]) -> Iterator[Curves]:
    """Yield the curves of each of ``qubits``."""
    model = result._model
    assert model is not None
    for qubit in qubits:
        window = model.window((qubit,))
        prediction = Prediction(window, slopes=False, max_strings=_MAX_STRINGS, quick=True)
        shadows = _shadows(window, window.counts)
        fitted = _shadows(window, prediction.probabilities * window.shots[:, None]).transfer
        grid, lines = shadows.times, fitted
        if not window.program.period:
            grid = np.linspace(0, 1, np.clip(6 * len(grid), _MIN_POINTS, _MAX_POINTS))
            lines = transfer_matrices(window, grid, quick=True)
        measured = shadows.usable[:, :, None] & (shadows.variance > 0)
        yield Curves(
            qubit,
            shadows.times * window.time_scale,
            np.where(measured, shadows.transfer, np.nan),
            np.sqrt(shadows.variance),
            grid * window.time_scale,
            lines,
            fitted,
        )


def _shadows(window: Window, counts: np.ndarray) -> Shadows:
    return Shadows(replace(window, counts=counts), invertible(window.readout))
