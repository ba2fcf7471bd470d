"""The one entry to the evolution of Pauli strings, for the fit and for predictions."""

from collections.abc import Sequence

import numpy as np

from .idling import Idling
from .motion import Motion
from .program import Program
from .repeats import Repeats


def motion(
    program: Program,
    sites: Sequence[int],
    observables: np.ndarray,
    times: np.ndarray,
    frames: np.ndarray | None = None,
) -> Motion:
    """Return how the strings ``observables`` on ``sites`` move under the program."""
    frames = np.zeros(len(times), int) if frames is None else frames
    return (Repeats if program.period else Idling)(program, sites, observables, times, frames)
