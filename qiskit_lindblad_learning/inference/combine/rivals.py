"""What a second solution means for a value.

Where the two agree within their errors, the error is widened until it covers the other as far as
the counts allow that one. Where they tie and disagree, no error bar can do that.
"""

import numpy as np

from ...algebra.chance import ROW_Z
from ..regions.verdicts import TIE

# Even a rival that fits just as well is only one of two, so it may lie this many errors away.
_MIN_Z = 2.0


def reach(gap: np.ndarray, z: np.ndarray | float) -> np.ndarray:
    """Return the error that covers a rival's value, ``gap`` away and ruled out by ``z``."""
    return gap / np.maximum(z, _MIN_Z)


def reconciled(
    error: np.ndarray, gap: np.ndarray, rival_error: np.ndarray, z: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the widened error, and whether the value is in dispute."""
    disputed = (np.square(z) < TIE) & (np.abs(gap) > ROW_Z * np.hypot(error, rival_error))
    return np.fmax(error, np.hypot(reach(gap, z), rival_error / np.maximum(z, 1.0))), disputed
