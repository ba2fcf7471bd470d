"""What the Lindbladian does while the pulses that prepare and measure are playing.

The propagators count half of each pulse as evolution. What differs from that, since the qubits are
turning meanwhile, is applied here to first order. Couplings to outside qubits get the half alone,
which is right on average over the settings.
"""

from functools import cache

import numpy as np
from scipy import linalg, special

from ...algebra.paulis import BLOCH
from ..regions.window import Window

_POINTS, _WEIGHTS = special.roots_sh_legendre(3)


def after_preparing(window: Window, states: np.ndarray) -> np.ndarray:
    """Correct the state of every joint preparation, shaped (preparations, Paulis)."""
    return _kicked(window, states[:, None], _turns(len(window.qubits), True), window.generator.T)[
        :, 0
    ]


def before_measuring(window: Window, observables: np.ndarray) -> np.ndarray:
    """Correct the parities of every joint basis, shaped (bases, subsets, Paulis)."""
    return _kicked(window, observables, _turns(len(window.qubits), False), window.generator)


def _kicked(
    window: Window, rows: np.ndarray, turns: np.ndarray, generator: np.ndarray
) -> np.ndarray:
    turned = rows @ turns @ generator @ turns.swapaxes(2, 3)
    return rows + window.pulse_time * (np.tensordot(_WEIGHTS, turned, 1) - rows @ generator / 2)


@cache
def _turns(size: int, preparing: bool) -> np.ndarray:
    """Return the part-way rotations from Z to each vector: (points, settings, Paulis, Paulis)."""
    vectors = np.cross([0, 0, np.pi / 2], BLOCH[:, 1:])
    vectors[5] = np.pi, 0, 0
    vectors = vectors if preparing else vectors[::2]
    one = np.tile(np.eye(4), (len(_POINTS), len(vectors), 1, 1))
    for table, point in zip(one, _POINTS):
        table[:, 1:, 1:] = linalg.expm(np.cross(np.eye(3), point * vectors[:, None]))
    result = one
    for _ in range(size - 1):
        shape = np.multiply(result.shape, (1, len(vectors), 4, 4))
        result = np.einsum("gaij,gbkl->gabikjl", one, result).reshape(shape)
    return result
