"""One qubit's measured and modelled transfer matrices over time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...model.heisenberg import Rules, evolve_strings, surroundings
from ...model.supports import neighbours
from ..endpoint.rule import invertible
from ..endpoint.shadows import Shadows
from ..regions.window import ActiveModel
from .result import LearningResult

_AMPLITUDE_CUTOFF = 0.01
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
    #: The model at ``times``.
    fitted: np.ndarray


def qubit_curves(result: LearningResult, qubits: Sequence[int]) -> Iterator[Curves]:
    """Yield the curves of each of ``qubits``."""
    data, table = result._data, result.table
    assert data is not None
    source, generator = (
        ActiveModel(data, result._preparation_error),
        result.lindbladian._generators(),
    )
    near = neighbours(generator)
    readout = table[table.name.isin(["readout_error_0", "readout_error_1"])]
    grid = np.linspace(0, data.time_scale, max(120, min(6 * len(np.unique(data.times)), 2000)))
    for qubit in qubits:
        errors = [row.value.n for row in readout.itertuples() if row.components == (qubit,)]
        shadows = Shadows(source.window((qubit,)), invertible(np.nan_to_num([errors])))
        variance = shadows.variance
        measured = shadows.usable[:, :, None] & (variance > 0)
        rules = Rules.on(generator, surroundings([qubit], near.__getitem__))
        evolved = [
            evolve_strings(rules, np.arange(4), times, _AMPLITUDE_CUTOFF, _MAX_STRINGS)
            for times in (grid, shadows.times * data.time_scale)
        ]
        yield Curves(
            qubit,
            shadows.times * data.time_scale,
            np.where(measured, shadows.transfer, np.nan),
            np.sqrt(variance),
            grid,
            *(each.amplitudes[:, :4].transpose(0, 2, 1) for each in evolved),
        )
