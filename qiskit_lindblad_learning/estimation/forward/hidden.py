"""Allowing for an unreadable neighbour, whose own noise no window measures.

Through a coupling, its relaxation looks much like dephasing of the qubits next to it. Holding a
guess of it fixed would give them wrong rates with small error bars.
"""

from dataclasses import replace

import numpy as np

from ...model.layout import term_entries
from ...model.supports import num_coefficients
from ...model.transfer import Entries
from .linearization import Linearization
from .prediction import predict, probabilities

_STEP = 1e-3


def hidden_slopes(problem: Linearization) -> np.ndarray:
    """Return the derivatives by the hidden coefficients, shaped (circuits, outcomes, terms)."""
    window, residuals = problem.window, problem.residuals
    slopes = np.zeros((*residuals.values.shape, len(window.hidden)))
    for column, (support, position) in enumerate(window.hidden):
        step = _STEP * (np.arange(num_coefficients(len(support))) == position)
        entries = term_entries(step, len(support))
        if support in window.outside:
            entries = Entries(*map(np.concatenate, zip(window.outside[support], entries)))
        moved = replace(window, outside={**window.outside, support: entries})
        prediction = predict(moved, problem.theta, problem.prediction.evolved.strings)
        after = residuals.of(probabilities(moved, prediction, problem.readout))
        slopes[:, :, column] = (residuals.values - after) / _STEP
    return slopes
