"""Each qubit's own readout errors, averaged over its neighbours' states."""

from collections.abc import Sequence

import numpy as np

from ....dynamics.spectrum import Key
from ...regions.local import readout_keys
from ...regions.window import READOUT, Window
from .base import Flaw, Parameter, Predicted, true_bits


class Readout(Flaw):
    """P(1|0) and P(0|1)."""

    def parameters(self, window: Window, last: bool) -> list[Parameter]:
        keys = readout_keys(window.qubits)
        return [
            Parameter(key, 1.0, informative=False, reported=True, positive=True) for key in keys
        ]

    def misread(self, window: Window, chances: np.ndarray) -> np.ndarray:
        count = len(window.qubits)
        return chances + window.readout[np.arange(count), true_bits(count)]

    def slopes(self, prediction: Predicted, keys: Sequence[Key]) -> np.ndarray:
        qubits = prediction.window.qubits
        bits, places = true_bits(len(qubits)), [qubits.index(on[0]) for _, on in keys]
        masks = [bits[:, place] == READOUT.index(key[0]) for key, place in zip(keys, places)]
        return prediction.by_flip(places, np.array(masks))

    def advance(self, window: Window, keys: Sequence[Key], step: np.ndarray) -> dict[Key, float]:
        moved = super().advance(window, keys, step)
        return {key: min(max(value, 0.0), 1.0) for key, value in moved.items()}
