"""What a model predicts for a window's circuits.

Each circuit's own preparation of the surrounding qubits enters its prediction, so a finite set
of settings adds no noise.
"""

from typing import NamedTuple

import numpy as np

from ...model.heisenberg import Evolved, Rules, evolve_strings
from ...model.paulis import product_values
from ..data.readout import outcome_matrix
from ..regions.window import Window, runs

MAX_STRINGS = 3000


class Prediction(NamedTuple):
    """A window's Paulis after each circuit's evolution."""

    rules: Rules
    evolved: Evolved
    #: Expectation values shaped (circuits, Paulis).
    values: np.ndarray
    #: The last time at which truncating the surroundings is harmless next to the shot noise.
    trusted_until: float


def predict(
    window: Window,
    theta: np.ndarray,
    start: np.ndarray | None = None,
    max_strings: int = MAX_STRINGS,
) -> Prediction:
    """Evolve the window's Paulis with the coefficients ``theta``, from the strings ``start``."""
    size = 4 ** len(window.qubits)
    nodes = runs(window.times)
    times = window.times[[node.start for node in nodes]]
    # Lost amplitude biases every circuit at second order, and scatters each at first order.
    allowed = min(10 / np.sqrt(window.shots.sum()), 7 / np.median(window.shots), 0.1)
    rules = window.rules(theta)
    evolved = evolve_strings(rules, np.arange(size), times, allowed**0.5 / 25, max_strings, start)
    outside, which = np.unique(evolved.strings & -size, return_inverse=True)
    initial = product_values(window.bloch, outside)[:, which]
    initial *= window.initial[:, evolved.strings % size]
    values = np.vstack([initial[node] @ part for node, part in zip(nodes, evolved.amplitudes)])
    return Prediction(rules, evolved, values, times[evolved.lost <= allowed].max(initial=0.0))


def trusted(window: Window, prediction: Prediction) -> tuple[Window, Prediction]:
    """Drop the times that cannot be predicted, but never the first one after 0."""
    horizon = max(prediction.trusted_until, window.first_time)
    if horizon >= window.times[-1]:
        return window, prediction
    window = window.until(horizon)
    amplitudes = prediction.evolved.amplitudes[: len(runs(window.times))]
    evolved = prediction.evolved._replace(amplitudes=amplitudes)
    return window, prediction._replace(
        evolved=evolved, values=prediction.values[: len(window.times)]
    )


def parities(window: Window, prediction: Prediction) -> np.ndarray:
    """Return the ideal parity of each subset of qubits, shaped (circuits, subsets)."""
    return np.take_along_axis(prediction.values, window.measured, axis=1)


def probabilities(window: Window, prediction: Prediction, readout: np.ndarray) -> np.ndarray:
    """Return the outcome probabilities, shaped (circuits, outcomes)."""
    return parities(window, prediction) @ outcome_matrix(readout).T


class Residuals:
    """The gap between a window's counts and a prediction, in units of the shot noise."""

    def __init__(self, window: Window, expected: np.ndarray):
        shots = window.shots[:, None]
        self._frequencies = window.counts / shots
        # The floors keep an impossible outcome, or a badly wrong model, from taking all the weight.
        floor = np.maximum(np.minimum(0.3 / shots, 3e-3), (window.counts - 3) / (3 * shots))
        variance = np.maximum(expected.clip(max=1), floor)
        # Decay leaves |0> alone only if three terms enter together. While the model is far off,
        # the weight of an outcome that never occurs would bar each of them.
        excess = np.sum((self._frequencies - expected) ** 2 * shots / variance) - 2 * expected.size
        variance = np.maximum(variance, min(3 * np.sqrt(max(excess, 0) / shots.sum()), 0.02))
        self.weights = np.sqrt(shots / variance)
        self.values = self.of(expected)
        self.chi_square = float(np.sum(self.values**2))
        likely = np.maximum(expected, floor * (floor > 3e-3)).clip(0, 1)
        #: The mean of ``chi_square`` under the true model. Impossible outcomes do not count.
        self.freedom = max(float(np.sum(likely * (1 - likely) / variance)), 1.0)

    def of(self, expected: np.ndarray) -> np.ndarray:
        """Return the residuals of other probabilities, under the same weights."""
        return (self._frequencies - expected) * self.weights

    @property
    def dispersion(self) -> float:
        """The factor, at least 1, by which the variance exceeds that of shot noise."""
        return max(1.0, self.chi_square / self.freedom)
