"""Time that the records do not state: that of the pulses, or of a drive's edges.

It is added to every time after 0. Whether the circuits at time 0 have it too depends on the cause:
they play the pulses that prepare and measure, but no drive. ``Window.elapsed`` applies it.

It is fitted only once the search has put it into the model, and leaves again unless the counts
need it. So it costs an ordinary run neither time nor precision.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ....algebra.chance import SUSPECTED_Z
from ....dynamics.spectrum import Key
from ...regions.window import OFFSET, OFFSET_AT_ZERO, Window
from ..propagators.choice import propagator
from .base import Flaw, Parameter, Predicted

# The finite difference, in rad of the fastest rotation: small, and large beside single precision.
_STEP = 1e-2

#: Every pulse takes some time, so an offset needs less evidence than a term.
OFFSET_Z = SUSPECTED_Z

# A negative offset leaves this share of the first time, which must stay after 0.
_LEAST_LEFT = 0.05

# Pulses are short beside a lifetime. And only a phase shows them: with fewer radians in a lifetime,
# an offset could as well stand for a decay that starts fast, and T2 would then be wrong.
_MAX_LIFETIMES, _MIN_RADIANS = 0.15, 5.0


def shows_offset(speed: float, decay: float, offset: float = 0.0) -> bool:
    """Whether a qubit with these rates of turning and of decay can be evidence of this offset."""
    return speed > _MIN_RADIANS * decay and abs(offset) * decay < _MAX_LIFETIMES


def offset_flaws(qubits: Iterable[int], offset: float, at_zero: bool) -> dict[Key, float]:
    """Return the numbers that give some qubits one offset."""
    both = (OFFSET, offset), (OFFSET_AT_ZERO, float(at_zero))
    return {(name, (qubit,)): value for qubit in qubits for name, value in both}


class TimeOffset(Flaw):
    """A window's qubits share one clock, so one number stands for all of them."""

    def parameters(self, window: Window, last: bool) -> list[Parameter]:
        if (qubit := window.late_qubit) is None:
            return []
        key = OFFSET, (qubit,)
        return [
            Parameter(key, window.last_time, informative=False, threshold=OFFSET_Z, linear=False)
        ]

    def slopes(self, prediction: Predicted, keys: Sequence[Key]) -> np.ndarray:
        window, before = prediction.window, prediction.exact
        step = _STEP / max(np.abs(window.own_generator).max(), 1 / window.last_time)
        later = window.at(window.theta, {keys[0]: window.flaws[keys[0]] + step})
        after = propagator(later, before.initial, before.states, False, before)[0]
        return prediction.read(
            before.parities(after.values() - prediction.values)[..., None] / step
        )

    def advance(self, window: Window, keys: Sequence[Key], step: np.ndarray) -> dict[Key, float]:
        at_zero = bool(window.flaw(OFFSET_AT_ZERO, *keys[0][1]))
        least = 0.0 if at_zero else (_LEAST_LEFT - 1) * window.first_time
        return offset_flaws(window.qubits, max(window.flaws[keys[0]] + step[0], least), at_zero)
