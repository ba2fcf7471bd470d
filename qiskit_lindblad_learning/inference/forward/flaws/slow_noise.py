"""Frequency noise that is constant within a shot. The propagators apply it."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ....dynamics.spectrum import COVARIANCE, SHAPE, VARIANCE, Key, Spectrum
from ...regions.window import Window
from .base import Flaw, Parameter, Predicted

# A variance of this over the root of the shots is about 2 standard errors, and may go unnoticed.
_UNNOTICED = 30.0

# The splitting cannot exceed the rms shift, so the shape lies between 0 and the variance squared.
# These are its mean and spread in that unit. The covariance is bounded by the variances likewise.
_SHAPE_CENTRE, _SHAPE_WIDTH, _CORRELATION_WIDTH = 0.3, 0.4, 0.7

# The last step fits all of them whatever their size. A small one in the working model would only
# cost time, since a linear step finds it just as well.
_THRESHOLD, _SHAPE_THRESHOLD = 2.0, 0.3

# Without this much slack, a purely beating qubit's fit would stall at its bound.
_NEGATIVE_VARIANCE = 0.5


def exposed(window: Window) -> list[int]:
    """Return the window's qubits whose phase adds up a shift of the frequency."""
    return [qubit for qubit in window.qubits if window.program.exposes(qubit)]


class SlowNoise(Flaw):
    """See ``Spectrum`` for the numbers."""

    def parameters(self, window: Window, last: bool) -> list[Parameter]:
        # Over the first few nodes it is just more dephasing.
        if not window.freedom.slow_noise or window.times[-1] < window.last_time / 4:
            return []
        found, bound, decay = [], {}, -window.generator.diagonal()
        for qubit in exposed(window):
            variance = window.flaw(VARIANCE, qubit)
            rate = max(decay[1 << 2 * window.qubits.index(qubit)] / 2, 1 / window.times[-1])
            bound[qubit] = variance + _UNNOTICED / window.shots.sum() ** 0.5 * rate**2
            own = Parameter(
                (VARIANCE, (qubit,)),
                window.first_time**-2,
                0.0,
                False,
                True,
                _THRESHOLD,
                True,
                False,
            )
            shape = own._replace(
                key=(SHAPE, (qubit,)),
                width=_SHAPE_WIDTH * bound[qubit] ** 2,
                centre=_SHAPE_CENTRE * variance**2,
                informative=True,
                threshold=_SHAPE_THRESHOLD,
            )
            found += [own, shape]
        for a, b in combinations(bound, 2):
            width = _CORRELATION_WIDTH * (bound[a] * bound[b]) ** 0.5
            key = COVARIANCE, (a, b)
            found.append(Parameter(key, width, reported=True, threshold=_THRESHOLD, linear=False))
        return found

    def slopes(self, prediction: Predicted, keys: Sequence[Key]) -> np.ndarray:
        order = Spectrum(prediction.window.flaws, prediction.window.qubits).keys
        return prediction.read(prediction.exact.by_noise()[:, :, list(map(order.index, keys))])

    def advance(self, window: Window, keys: Sequence[Key], step: np.ndarray) -> dict[Key, float]:
        moved, change = super().advance(window, keys, step), dict(zip(keys, step))
        for name, on in keys:
            if name == VARIANCE:
                variance, shape = moved[name, on], max(moved[SHAPE, on], 0.0)
                before = window.flaw(SHAPE, *on)
                if variance > 0 and abs(change[SHAPE, on]) < 0.9 * before:
                    # A resolved beat is linear in its frequency, not in the fourth power of that.
                    ratio = change[SHAPE, on] / before
                    shape = before * (1 + ratio / 4) ** 4
                    variance += shape**0.5 - before**0.5 * (1 + ratio / 2)
                moved[name, on] = variance = variance if variance > 1e-9 else 0.0
                moved[SHAPE, on] = min(shape, (variance + min(variance, _NEGATIVE_VARIANCE)) ** 2)
            elif name == COVARIANCE:
                bound = (moved[VARIANCE, on[:1]] * moved[VARIANCE, on[1:]]) ** 0.5
                moved[name, on] = min(max(moved[name, on], -bound), bound)
        return moved
