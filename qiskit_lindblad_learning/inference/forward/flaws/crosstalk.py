"""Readout errors that depend on a neighbour's state."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from ....dynamics.spectrum import Key
from ...regions.window import Window
from .base import Flaw, Parameter, Predicted, true_bits

#: With the qubits (a, b): by how much P(1|0) or P(0|1) of a is larger when b is 1 than when it is
#: 0.
CROSSTALK = ("crosstalk_0", "crosstalk_1")

# As large as a good qubit's whole readout error. A million shots measure it five times better.
_WIDTH = 0.01


class Crosstalk(Flaw):
    """Within a window it follows each shot. From outside it follows each circuit's mean outcome."""

    def parameters(self, window: Window, last: bool) -> list[Parameter]:
        inside = permutations(window.qubits, 2)
        return [
            Parameter((name, pair), _WIDTH, reported=pair[1] in window.qubits)
            for pair in (*inside, *window.readers)
            for name in CROSSTALK
        ]

    def misread(self, window: Window, chances: np.ndarray) -> np.ndarray:
        keys = [parameter.key for parameter in self.parameters(window, False)]
        values = np.array([window.flaws.get(key, 0.0) for key in keys])
        if not values.any():
            return chances
        places, masks, factors = _patterns(window, keys)
        each = masks[:, :, None] * np.eye(len(window.qubits))[places][:, None]
        return chances + np.tensordot(factors * values, each, 1)

    def slopes(self, prediction: Predicted, keys: Sequence[Key]) -> np.ndarray:
        places, masks, factors = _patterns(prediction.window, keys)
        return prediction.by_flip(places, masks) * factors.astype("f")[:, None]


def _patterns(window: Window, keys: Sequence[Key]) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Return each key's qubit, its weight on each true outcome, and its factor in each circuit."""
    qubits, bits = window.qubits, true_bits(len(window.qubits))
    places = [qubits.index(pair[0]) for _, pair in keys]
    masks, factors = np.empty((len(keys), len(bits))), np.ones((len(window.times), len(keys)))
    for index, ((name, (qubit, other)), place) in enumerate(zip(keys, places)):
        masks[index] = bits[:, place] == CROSSTALK.index(name)
        if other in qubits:
            masks[index] *= bits[:, qubits.index(other)] - 0.5
        else:
            factors[:, index] = window.nearby_ones[:, window.readers.index((qubit, other))] - 0.5
    return places, masks, factors
