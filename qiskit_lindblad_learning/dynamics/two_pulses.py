"""Preparing and measuring with two ``sx`` whatever the setting, so that only ``rz`` angles differ.

A state is prepared by ``sx, rz(b), sx, rz(c)``, and an axis is measured after ``rz(a), sx, rz(b),
sx``.
"""

import numpy as np
from scipy.linalg import expm

#: (b, c) for each of ``STATES``, and (a, b) for each of ``BASES``.
PREPARING = np.pi / 2 * np.array([[1, 0], [1, 2], [1, 1], [1, -1], [2, 0], [0, 0]])
MEASURING = np.pi / 2 * np.array([[0, 1], [-1, 1], [0, 2]])


def vectors(overrotation: float, tilt: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the six prepared Bloch vectors and the three measured ones, for a flawed ``sx``."""
    z = np.eye(3)[2]
    sx = _rotation((np.pi / 2 + overrotation) * np.array([np.cos(tilt), 0, np.sin(tilt)]))
    states = [_rotation(c * z) @ sx @ _rotation(b * z) @ sx @ z for b, c in PREPARING]
    axes = [z @ sx @ _rotation(b * z) @ sx @ _rotation(a * z) for a, b in MEASURING]
    return np.array(states), np.array(axes)


def _rotation(vector: np.ndarray) -> np.ndarray:
    return expm(np.cross(np.eye(3), vector))
