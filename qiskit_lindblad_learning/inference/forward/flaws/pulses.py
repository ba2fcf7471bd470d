"""Errors of the pulses that prepare and measure.

At t = 0 a qubit's 18 settings show 12 small angles. The other six are a gauge, which the circuits
fix: ``rz`` is exact, 0 is prepared and Z measured without a pulse, and one ``sx`` serves for the
rest. Four angles then come from ``sx`` and ``x``. The remaining eight are fitted too, so that no
number of shots can make them a misfit. Circuits that play two ``sx`` for every setting have no
``x``, and the two angles of ``sx`` move their vectors in other ways.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ....algebra.chance import RESOLVED_Z
from ....algebra.paulis import BLOCH
from ....dynamics.spectrum import Key
from ....dynamics.two_pulses import vectors
from ...regions.window import Window
from .base import Flaw, Parameter, Predicted

OVERROTATION, TILT, PREPARATION = "pulse_overrotation", "pulse_tilt", "preparation_error"

#: The eight angles that our own circuits have no cause for.
IRREGULAR = tuple(f"irregular_{index}" for index in range(8))

# A coherent error of 0.04 rad alone would be twice the median error of a present-day sx.
_PULSE_WIDTH = 0.04

# Other people's circuits may use a different pulse for each setting.
_IRREGULAR_WIDTH = {True: 0.002, False: 0.01}

#: The median preparation error measured on ibm_cusco is 1.2%, and its ninth decile 4.6%.
PREPARATION_WIDTH = 0.025


@cache
def moves_of(two_pulses: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return how each number moves the six prepared vectors, and the three measured ones.

    Last come both together, shaped (settings, the prepared and then the measured vector, numbers).
    """
    ideal, (x, y, z) = BLOCH[:, 1:], np.eye(3)
    equator = ideal[:, 2] == 0
    up, around = np.outer(equator, z), np.cross(z, ideal)
    zero, one = np.eye(6)[4:, :, None]
    patterns = (ideal[:, :1], ideal[:, 1:2], ideal[:, :1] ** 2 - ideal[:, 1:2] ** 2)
    irregular = [pattern * move for move in (up, around) for pattern in patterns]
    states = np.array([-up, around, one * x, one * y, *irregular, zero * x, zero * y, -2 * ideal])
    axes = np.zeros((len(states), 3, 3))
    axes[0], axes[1] = -up[::2], -around[::2]
    for number, step in enumerate(1e-4 * np.eye(2) if two_pulses else ()):
        ends = zip(vectors(*step), vectors(*-step))
        states[number], axes[number] = ((high - low) / 2e-4 for high, low in ends)
    both = np.dstack([states.repeat(3, 1), np.tile(axes, (1, 6, 1))])
    return states, axes, both.transpose(1, 2, 0).astype(np.float32)


_NAMES = (OVERROTATION, TILT, "flip_x", "flip_y", *IRREGULAR, PREPARATION)


class Pulses(Flaw):
    """With every term free, a preparation error is a gauge too.

    Under a gate or strong ZZ it imitates terms that no physical model has. The sweeps then take the
    gauge in which the model is sparse, the last step stays in it, and the pooling allows for any.
    """

    def parameters(self, window: Window, last: bool) -> list[Parameter]:
        irregular = _IRREGULAR_WIDTH[window.program.from_experiment]
        freedom, found = window.freedom, []
        for qubit in window.qubits:
            for name in _NAMES[:-1]:
                unplayed = window.program.two_pulses and name.startswith("flip")
                width = irregular if name in IRREGULAR or unplayed else _PULSE_WIDTH
                foreign = name in IRREGULAR and not window.program.from_experiment
                reported = foreign or name in (OVERROTATION, TILT)
                found.append(Parameter((name, (qubit,)), width, reported=reported))
            if qubit not in freedom.preparation_error and (freedom.restricted or not last):
                # Below the threshold of the terms that it imitates, so that it is preferred.
                threshold = 0.0 if freedom.restricted else RESOLVED_Z
                key = PREPARATION, (qubit,)
                found.append(Parameter(key, PREPARATION_WIDTH, threshold=threshold, positive=True))
        return found

    def prepare(self, window: Window, states: np.ndarray) -> np.ndarray:
        values = _values(window, window.sites)
        length = np.linalg.norm(states, axis=2, keepdims=True) * (1 - 2 * values[:, -1, None, None])
        moves = moves_of(window.program.two_pulses)[0][:-1]
        return length * _unit(_unit(states) + np.tensordot(values[:, :-1], moves, 1))

    def measure(self, window: Window, axes: np.ndarray) -> np.ndarray:
        moves = moves_of(window.program.two_pulses)[1]
        return _unit(axes + np.tensordot(_values(window, window.qubits), moves, 1))

    def slopes(self, prediction: Predicted, keys: Sequence[Key]) -> np.ndarray:
        window, columns = prediction.window, []
        for place, qubit in enumerate(window.qubits):
            own = [_NAMES.index(name) for name, on in keys if on == (qubit,)]
            settings = 3 * window.prep[:, place] + window.basis[:, place]
            moves = moves_of(window.program.two_pulses)[2][:, :, own].take(settings, 0)
            both = np.concatenate(
                [prediction.by_state(place), prediction.by_axis(place)], 2, dtype="f"
            )
            columns.append(prediction.read(both) @ moves)
        return np.concatenate(columns, axis=2)


def _values(window: Window, qubits: Sequence[int]) -> np.ndarray:
    values = [window.flaws.get(key, 0.0) for qubit in qubits for key in _keys(qubit)]
    return np.array(values).reshape(len(qubits), -1)


@cache
def _keys(qubit: int) -> list[Key]:
    return [(name, (qubit,)) for name in _NAMES]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
