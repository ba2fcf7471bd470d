"""A frequency that differs from circuit to circuit.

It is extra noise along the direction in which the phase moves each circuit's parities. Weighting by
that costs the phase some precision, and the populations none.
"""

import numpy as np

from ....algebra.chance import QUBIT_Z
from ....algebra.transfer import z_turn
from ....dynamics.spectrum import Key
from .base import Flaw, Predicted
from .slow_noise import exposed

#: The variance of the frequency between circuits, if it is resolved.
WANDER = "wander"

# The largest rms phase by the last node, in rad. A wrong frequency could pass for more than the
# first, so the second holds only once the curves of the misfit have taken what is systematic.
_MAX_PHASE, _MAX_PHASE_WITH_CURVES = 1.0, 4.0

# Beyond this rms phase the scatter says more of the fitted mean than of the wander.
_SATURATED = 1.0


# Two are usual, and a wander of several radians takes six.
_STEPS = 10


class Wander(Flaw):
    """Has no place in the parameter vector: it is estimated from the size of the residuals."""

    def scatter(self, prediction: Predicted) -> list[np.ndarray]:
        window, found = prediction.window, []
        for place, qubit in enumerate(window.qubits):
            if variance := window.flaw(WANDER, qubit):
                # The prediction is the mean over the circuits. These are the variances of the sine
                # and the cosine of a Gaussian phase, over the square of that mean.
                squared = variance * window.times[:, None] ** 2
                for order, ratio in enumerate((np.sinh(squared), np.cosh(squared) - 1), 1):
                    found.append((ratio**0.5 * by_phase(prediction, place, order)).clip(-1, 1))
        return found

    def from_scatter(
        self, prediction: Predicted, whitener: np.ndarray, gap: np.ndarray
    ) -> dict[Key, float]:
        window = prediction.window
        phase = _MAX_PHASE if window.excess is None else _MAX_PHASE_WITH_CURVES
        limit = (phase / window.times[-1]) ** 2
        return {
            (WANDER, (qubit,)): min(seen, limit) if seen > QUBIT_Z * error else 0.0
            for qubit, (seen, error) in estimated_wander(prediction, whitener, gap).items()
        }


def estimated_wander(
    prediction: Predicted, whitener: np.ndarray, gap: np.ndarray, unbiased: bool = False
) -> dict[int, tuple[float, float]]:
    """Return each qubit's variance and its error, given the whitener of the shot noise.

    All times give the best weights. An ``unbiased`` value comes from those before it saturates.
    """
    window, found = prediction.window, {}
    residuals = np.einsum("cij,cj->ci", whitener, gap)
    for qubit in exposed(window):
        place = window.qubits.index(qubit)
        if not len(times := window.times[read := window.read[:, place]]):
            continue
        each = (by_phase(prediction, place, order) for order in (1, 2))
        slope, bend = (np.einsum("cij,cj->ci", whitener, derivative) for derivative in each)
        # Where the phase does nothing, any direction shows the level of the other noise.
        slope[np.arange(len(slope)), window.seen.argmax(axis=1)] += 1e-9
        lever = np.einsum("ci,ci->c", slope, slope) + 1e-30
        squares, bent = (np.einsum("ci,ci->c", slope, v) ** 2 / lever for v in (residuals, bend))
        squares, lever, bent, lag = squares[read], lever[read], bent[read], times**2
        found[qubit] = _regress(squares, lever, bent, lag)
        early = (found[qubit][0] * lag < _SATURATED**2) | (
            times <= max(window.first_time, times[0])
        )
        if unbiased and found[qubit][0] > 0:
            seen, error = _regress(squares[early], lever[early], bent[early], lag[early])
            # The wander also blurs the mean, by whose square it is measured.
            found[qubit] = seen, error * (1 + 4 * max(seen, 0.0) * lag[early][-1]) ** 0.5
    return found


def by_phase(prediction: Predicted, place: int, order: int) -> np.ndarray:
    """Return the parities' derivative by a qubit's phase, as if it acted at the end."""
    window = prediction.window
    turn = np.linalg.matrix_power(z_turn(len(window.qubits), place).T.copy(), order)
    return prediction.exact.parities(prediction.values @ turn) @ prediction.reading.T


def _regress(
    squares: np.ndarray, lever: np.ndarray, bent: np.ndarray, lag: np.ndarray
) -> tuple[float, float]:
    """Fit ``squares = level + lever sinh(x) + bent (cosh(x) - 1)``, with ``x = variance * lag``.

    The level takes any other misfit.
    """
    level, variance = max(squares.mean(), 1.0), 0.0
    limit = _MAX_PHASE_WITH_CURVES**2 / (lag[-1] or 1)
    for step in range(_STEPS):
        at = min(max(variance, 0.0), limit)
        sinh, cosh = np.sinh(at * lag), np.cosh(at * lag)
        scatter, x = lever * sinh + bent * (cosh - 1), lag * (lever * cosh + bent * sinh)
        weights, unit = 0.5 / (max(level, 1.0) + scatter) ** 2, x.mean() + 1e-30
        x, y = x / unit, squares - scatter + at * x
        a, b, c, first, second = np.array([x**0, x, x**2, y, x * y]) @ weights
        a, c = a + 1e-12, c + 1e-12
        determinant = max(a * c - b**2, 1e-12 * a)
        level = (c * first - b * second) / determinant
        # The shot noise is there for certain.
        variance = ((a * second - b * first) / determinant - max(1 - level, 0.0) * b / c) / unit
        error = (a / determinant) ** 0.5 / unit
        # The curve bends upwards, so a full step up would overshoot.
        if (rise := (variance - at) * lag[-1]) > 1:
            variance = at + (1 + np.log(rise)) / lag[-1]
        if step and abs(max(variance, 0.0) - at) < 0.1 * error:
            break
    return float(variance), float(error)
