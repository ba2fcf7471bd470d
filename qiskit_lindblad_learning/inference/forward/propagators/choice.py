"""The quickest propagator that is accurate enough."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ....dynamics.spectrum import COVARIANCE
from ...regions.verdicts import NumericalError
from ...regions.window import OFFSET, Window
from .base import Propagator
from .bridged import Bridged
from .commuting import Commuting
from .corrected import Corrected
from .mixture import MAX_STRINGS, WEAK_ANGLE, Mixture
from .sectors import Sectors
from .units import Units

# What the closed form leaves out may turn the state by this, over the root of all the shots. The
# sharpest value has a standard error of about 3 in that unit.
_NEGLIGIBLE = 0.5

# A correction acts before the term whose slope is taken. Of one that does not commute with it, that
# keeps sin(a) / a at the last depth: nine tenths at this angle, in rad.
_STRONG_TIE = 0.8

# Beyond that the engine gives the slopes, from about as many strings as its slopes can hold.
_SLOPE_STRINGS = 300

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
    if window.late_qubit is not None:
        flaws = {key: value for key, value in window.flaws.items() if key[0] != OFFSET}
        late = replace(window, times=window.elapsed, flaws=flaws)
        both = propagator(late, initial, states, slopes, like, max_strings, quick)
        both[0].trusted_until = window.times[late.times <= both[0].trusted_until].max(initial=0.0)
        return both
    if not np.abs(window.theta).sum() < _MAX_ANGLE:
        raise NumericalError("the model has run away")
    sectors = Sectors(window)
    angle = sectors.remainder * max(window.times[-1], window.first_time)
    if angle < (WEAK_ANGLE if quick else _NEGLIGIBLE / window.shots.sum() ** 0.5):
        closed = Commuting(window, initial, states, sectors)
        return closed, closed
    start = like.strings if isinstance(like, Mixture) else None
    engine = partial(Mixture, window, initial, states, sectors.asymmetry)
    whole, exact = partial(engine, slopes, start, max_strings), None
    units = Units(window) if window.program.period else None
    if units and units.suffice:
        exact = _by_units(units, initial, states, slopes, whole)
    if exact is None or not _is_preferred(exact, max_strings):
        exact, units = whole(), None
    if slopes and angle < WEAK_ANGLE:
        return exact, Commuting(window, initial, states, sectors)
    if slopes and units and units.tie_angle > _STRONG_TIE:
        return exact, engine(False, None, _SLOPE_STRINGS)
    return exact, exact


def _by_units(
    units: Units,
    initial: np.ndarray,
    states: np.ndarray,
    slopes: bool,
    engine: Callable[[], Propagator],
) -> Propagator | None:
    if len(units.core) < 3:
        return Corrected(units, initial, states)
    window = units.window
    correlated = any(window.flaw(COVARIANCE, *pair) for pair in combinations(window.qubits, 2))
    return None if slopes or correlated else Bridged(units, initial, states, engine)


def _is_preferred(found: Propagator, max_strings: int) -> bool:
    """On a wide layer the engine would take a hundred times as long, and truncate as well."""
    wide = 4 ** len(found.window.sites) > max_strings
    return found.error is None or (wide and found.trusted_until >= found.window.first_time)
