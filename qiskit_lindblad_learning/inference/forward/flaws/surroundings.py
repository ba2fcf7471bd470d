"""What a window takes from its neighbours' fits, and knows only as well as they do.

Through ZZ, a neighbour's relaxation looks much like dephasing, and a tilt of its preparation like
detuning. Holding them fixed would make the error bars too small: by a tenth on a square lattice,
and by any factor next to an unreadable qubit.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ....algebra.layout import place_of
from ....algebra.supports import num_coefficients
from ....dynamics.spectrum import Key
from ...regions.window import Window
from .base import Flaw, Parameter, Predicted
from .pulses import OVERROTATION, PREPARATION, PREPARATION_WIDTH, moves_of

COUPLING, RELAXATION, PUMPING = "coupling", "relaxation", "pumping"


@cache
def direction(name: str) -> np.ndarray:
    """Return the coefficients that raise h_ZZ, -L[Z, Z] or L[Z, I] by one."""
    size = 1 + (name == COUPLING)
    entries: dict[str, dict] = {
        COUPLING: {(15, 0): 1},
        RELAXATION: {(1, 1): 0.25, (2, 2): 0.25},
        PUMPING: {(2, 1): -0.25},
    }
    result = np.zeros(num_coefficients(size))
    for where, value in entries[name].items():
        result[place_of(size)[where]] = value
    return result


def _doubts(window: Window) -> dict[Key, float]:
    """A gate hands a wrongly prepared qubit's error to its partner, at every other depth.

    The sweeps hold a preparation error only once it is resolved, so it may be of any usual size.
    """
    partners = {other for qubit in window.qubits for other in window.program.unit_of(qubit)}
    unknown = partners - {*window.qubits, *window.freedom.preparation_error}
    return {**window.doubts, **{(PREPARATION, (q,)): PREPARATION_WIDTH for q in sorted(unknown)}}


class Surroundings(Flaw):
    """The numbers are shifts from the working model, with ``window.doubts`` as their priors.

    They only widen the errors, so the sweeps do without them.
    """

    def parameters(self, window: Window, last: bool) -> list[Parameter]:
        return [
            Parameter(("outside " + name, on), error)
            for (name, on), error in _doubts(window).items()
            if last
        ]

    def slopes(self, prediction: Predicted, keys: Sequence[Key]) -> np.ndarray:
        moves = np.pad(moves_of(prediction.window.program.two_pulses)[0], ((0, 0), (0, 0), (1, 0)))
        changes, rough = {OVERROTATION: moves[0], PREPARATION: moves[-1]}, prediction.rough
        columns = [
            rough.by_neighbour(on[0], changes[name])
            if name in changes
            else rough.by_outside(on, direction(name))
            for name, on in _doubts(prediction.window)
        ]
        return prediction.read(np.stack(columns, axis=2))

    def advance(self, window: Window, keys: Sequence[Key], step: np.ndarray) -> dict[Key, float]:
        return {}
