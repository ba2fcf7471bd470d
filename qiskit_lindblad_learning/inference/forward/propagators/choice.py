"""The quickest propagator that is accurate enough."""

import numpy as np

from ...regions.verdicts import NumericalError
from ...regions.window import Window
from .base import Propagator
from .commuting import Commuting
from .mixture import MAX_STRINGS, WEAK_ANGLE, Mixture
from .sectors import Sectors

# What the closed form leaves out may turn the state by this, over the root of all the shots. The
# sharpest value has a standard error of about 3 in that unit.
_NEGLIGIBLE = 0.5

# A trial model that turns this many radians has run away, and would take minutes to evolve.
_MAX_ANGLE = 1e5


def propagator(
    window: Window,
    initial: np.ndarray,
    states: np.ndarray,
    slopes: bool,
    like: Propagator | None = None,
    max_strings: int = MAX_STRINGS,
    quick: bool = False,
) -> tuple[Propagator, Propagator]:
    """Return the one for the values, and the one for the slopes. See ``Prediction``."""
    if not np.abs(window.theta).sum() < _MAX_ANGLE:
        raise NumericalError("the model has run away")
    sectors = Sectors(window)
    angle = sectors.remainder * max(window.times[-1], window.first_time)
    if angle < (WEAK_ANGLE if quick else _NEGLIGIBLE / window.shots.sum() ** 0.5):
        closed = Commuting(window, initial, states, sectors)
        return closed, closed
    start = like.strings if isinstance(like, Mixture) else None
    exact = Mixture(window, initial, states, sectors.asymmetry, slopes, start, max_strings)
    if slopes and angle < WEAK_ANGLE:
        return exact, Commuting(window, initial, states, sectors)
    return exact, exact
