"""A frequency that differs from circuit to circuit.

It is extra noise along the direction in which the phase moves each circuit's parities. Weighting by
that costs the phase some precision, and the populations none.
"""

from typing import TYPE_CHECKING

import numpy as np

from ....model.transfer import z_turn
from ...regions.window import Key
from .base import Flaw
from .slow_noise import exposed

if TYPE_CHECKING:
    from ..prediction import Prediction

#: The variance of the frequency between circuits, if it is resolved.
WANDER = "wander"

#: Beyond this rms phase by the last node, in rad, the scatter is no longer near linear in it.
MAX_PHASE = 1.0

# One qubit in 30,000 passes by chance, and then loses a little precision.
_THRESHOLD = 4.0


class Wander(Flaw):
    """Has no place in the parameter vector: it is estimated from the size of the residuals."""

    def scatter(self, prediction: "Prediction") -> list[np.ndarray]:
        window, found = prediction.window, []
        for place, qubit in enumerate(window.qubits):
            if variance := window.flaw(WANDER, qubit):
                first, second = (_derivative(prediction, place, order) for order in (1, 2))
                found += [variance**0.5 * first, variance * second / 2**0.5]
        return found

    def from_scatter(self, prediction: "Prediction", whitener: np.ndarray) -> dict[Key, float]:
        limit = (MAX_PHASE / prediction.window.times[-1]) ** 2
        return {
            (WANDER, (qubit,)): min(seen, limit) if seen > _THRESHOLD * error else 0.0
            for qubit, (seen, error) in estimated_wander(prediction, whitener).items()
        }


def estimated_wander(
    prediction: "Prediction", whitener: np.ndarray
) -> dict[int, tuple[float, float]]:
    """Return each qubit's variance and its error, given the whitener of the shot noise."""
    window, found = prediction.window, {}
    residuals = np.einsum("cij,cj->ci", whitener, prediction.observed - prediction.parities)
    for qubit in exposed(window):
        slope = _derivative(prediction, window.qubits.index(qubit), 1)
        slope = np.einsum("cij,cj->ci", whitener, slope)
        # Where the phase does nothing, any direction shows the level of the other noise.
        slope[:, 0] += 1e-9
        lever = np.einsum("ci,ci->c", slope, slope) + 1e-30
        found[qubit] = _regress(np.einsum("ci,ci->c", slope, residuals) ** 2 / lever, lever)
    return found


def _derivative(prediction: "Prediction", place: int, order: int) -> np.ndarray:
    """Return the parities' derivative by the frequency, as if it acted at the end."""
    window = prediction.window
    turn = np.linalg.matrix_power(z_turn(len(window.qubits), place).T.copy(), order)
    slopes = prediction.exact.parities(prediction.values @ turn) @ prediction.reading.T
    return slopes * window.times[:, None] ** order


def _regress(squares: np.ndarray, lever: np.ndarray) -> tuple[float, float]:
    """Fit ``squares = level + variance * lever``. The level takes any misfit that is not phase."""
    unit = lever.mean()
    x = lever / unit
    moments = np.array([np.ones_like(x), x, x**2, squares, x * squares])
    expected = np.full(len(x), max(squares.mean(), 1.0))
    for _ in range(4):
        a, b, c, first, second = moments @ (0.5 / expected**2) + [1e-12, 0, 1e-12, 0, 0]
        determinant = max(a * c - b**2, 1e-12 * a)
        level, variance = (
            (c * first - b * second) / determinant,
            (a * second - b * first) / determinant,
        )
        # The shot noise is there for certain.
        variance -= max(1 - level, 0.0) * b / c
        expected = max(level, 1.0) + max(variance, 0.0) * x
    return float(variance / unit), float((a / determinant) ** 0.5 / unit)
