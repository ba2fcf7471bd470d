"""The frames between the repeats of a layer, and the depths to which it is repeated.

There are 16 frames for the whole device, the points of a plane over the field of four elements.
Each qubit takes one of the plane's five directions, which sorts the frames into four *levels*, one
for each of its angles. Two qubits of different directions see all 16 pairs of levels.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..algebra.nodes import lobatto_nodes
from ..algebra.paulis import Support
from ..algebra.supports import neighbours
from ..dynamics.program import Gate
from .resonance import QUARTER_TURNS, frame_angles

NUM_FRAMES = 16

_PRODUCTS = np.array([[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
_X, _Y = np.divmod(np.arange(NUM_FRAMES), 4)

# The level of each frame, for each direction: an orthogonal array of strength 2.
_LEVELS = np.array([_X, *(_PRODUCTS[slope, _X] ^ _Y for slope in range(4))])


def draw_frames(
    qubits: Sequence[int],
    blocks: Sequence[Gate],
    coupling: Iterable[Support],
    supports: Iterable[Support],
    rng: np.random.Generator,
) -> dict[int, np.ndarray]:
    """Return, for each qubit, the angle of its ``rz`` in each frame, from -pi to pi.

    The two qubits of a gate always see all 16 combinations of their angles. So do coupled qubits,
    unless some have five neighbours or more, and so do four in five of the other pairs.
    """
    directions = _directions(qubits, [block.qubits for block in blocks], coupling, supports, rng)
    levels = {qubit: rng.permutation(4)[_LEVELS[directions[qubit]]] for qubit in qubits}
    angles = {qubit: QUARTER_TURNS[levels[qubit]] for qubit in qubits}
    for block in blocks:
        chosen = frame_angles(block.unitary)[tuple(levels[qubit] for qubit in block.qubits)]
        angles.update(zip(block.qubits, chosen.T))
    return {qubit: np.pi - (np.pi - angles[qubit]) % (2 * np.pi) for qubit in qubits}


def spread_frames(num_times: int, num_settings: int, rng: np.random.Generator) -> np.ndarray:
    """Return each circuit's frame, shaped (times, settings), as evenly as the numbers allow."""
    even = rng.permutation(NUM_FRAMES)[np.arange(num_times * num_settings) % NUM_FRAMES]
    return rng.permuted(even.reshape(num_times, num_settings), axis=1)


def layer_depths(last: int, num_times: int) -> np.ndarray:
    """Return depths 0 and 1, then Chebyshev-Lobatto nodes up to ``last``, odd and even in turn.

    Depths 0 and 1 separate the gate from preparation and measurement. Terms that no frame amplifies
    cancel at some depths, such as the even ones, so the depths must not share a factor.

    >>> layer_depths(129, 6).tolist()
    [0, 1, 12, 45, 84, 129]
    """
    if num_times > last:
        return np.arange(last + 1)
    if num_times == 2:
        return np.array([0, last])
    depths = [last]
    # Depth 1 takes the place of the last node but one, which is close to the last.
    for count, node in reversed(list(enumerate(lobatto_nodes(last, num_times)[1:-2], 2))):
        highest = depths[-1] - 1
        depths.append(highest - 2 * np.clip(round((highest - node) / 2), 0, (highest - count) // 2))
    return np.array([0, 1, *reversed(depths)])


def _directions(
    qubits: Sequence[int],
    gates: Iterable[Support],
    coupling: Iterable[Support],
    supports: Iterable[Support],
    rng: np.random.Generator,
) -> dict[int, int]:
    """Colour the qubits one at a time, avoiding first the clashes that matter most."""
    partners, coupled, related = neighbours(gates), neighbours(coupling), neighbours(supports)
    result: dict[int, int] = {}
    for qubit in sorted(qubits, key=lambda q: -len(coupled[q])):
        second = {far for near in coupled[qubit] for far in coupled[near]}
        clashes = [
            Counter(result[other] for other in others if other in result)
            for others in (partners[qubit], coupled[qubit], related[qubit], second, result)
        ]
        order = rng.permutation(len(_LEVELS)).tolist()
        result[qubit] = min(order, key=lambda choice: [count[choice] for count in clashes])
    return result
