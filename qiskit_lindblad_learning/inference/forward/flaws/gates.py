"""What a two-qubit gate does beside its Lindbladian: it leaks, swaps, and differs at first."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import hadamard

from ....algebra.chance import QUBIT_Z
from ....dynamics.program import Gate
from ....dynamics.spectrum import Key
from ...regions.window import Window
from .base import Flaw, Parameter, Predicted
from .gate_effects import FIRST_GATES, LEAK, Effects, followed, scan_parameters

# Wide enough for the worst gates that are in use.
_LEAK_WIDTH, _KICK_WIDTH = 0.02, 0.2


class Gates(Flaw):
    """Only a window that holds the whole gate fits its numbers. The others take them as given."""

    def parameters(self, window: Window, last: bool) -> list[Parameter]:
        found = []
        for gate in _gates(window):
            if not set(gate.qubits) <= set(window.qubits):
                continue
            scanned = gate.qubits in window.program.exchanges
            own = [
                Parameter((LEAK, on), _LEAK_WIDTH, 0.0, True, scanned, QUBIT_Z, True, False)
                for on in (gate.qubits, gate.qubits[::-1])
            ]
            own += [
                Parameter((name, gate.qubits), _KICK_WIDTH, threshold=QUBIT_Z, linear=False)
                for name in FIRST_GATES
            ]
            # What was not resolved would only widen the errors, unless it has a row of its own.
            found += [p for p in own if not last or p.reported or window.flaws.get(p.key)]
            found += [p for each in followed(window, gate) for p in scan_parameters(gate, each)]
        return found

    def alter(self, window: Window, chances: np.ndarray) -> np.ndarray:
        signs = hadamard(chances.shape[1])
        for gate in _gates(window):
            effects = Effects(window, gate)
            if changes := list(effects.changes()):
                parities = effects.spread(np.sum(changes, 0)[..., None], chances @ signs)[..., 0]
                chances = chances + parities @ signs / len(signs)
        return chances

    def slopes(self, prediction: Predicted, keys: Sequence[Key]) -> np.ndarray:
        window, columns = prediction.window, []
        parities = np.take_along_axis(prediction.values, window.measured, 1)
        for gate in _gates(window):
            if own := [key for key in keys if set(key[1]) == set(gate.qubits)]:
                effects = Effects(window, gate)
                columns.append(effects.spread(effects.slopes(own), parities)[:, 1:])
        return prediction.read(np.concatenate(columns, axis=2, dtype="f"))

    def by_entry(self, prediction: Predicted) -> Iterator[np.ndarray]:
        window = prediction.window
        for gate in _gates(window):
            effects = Effects(window, gate)
            for found in effects.by_generator():
                parities = np.take_along_axis(prediction.values, window.measured, 1)
                slopes = effects.spread(found, parities)[:, 1:].astype("f")
                yield slopes @ effects.entries().astype("f")

    def advance(self, window: Window, keys: Sequence[Key], step: np.ndarray) -> dict[Key, float]:
        values = super().advance(window, keys, step)
        return {key: max(value, 0.0) if key[0] == LEAK else value for key, value in values.items()}


def _gates(window: Window) -> list[Gate]:
    touched = set(window.qubits)
    return [gate for gate in window.program.gates if gate.pulses and touched & set(gate.qubits)]
