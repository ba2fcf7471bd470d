"""What a window's fitted misfit amounts to: where it lies, and whether the model says much."""

from typing import NamedTuple

import numpy as np

from ...algebra.chance import CERTAIN_Z
from ...dynamics.spectrum import SHAPE
from ..forward.linearization import Linearization
from ..regions.departure import Along, Departure, Part
from .sizes import Sized
from .widening import Solution

# A model that misses more of a signal's power than it explains is no guide to it.
_MAX_UNEXPLAINED = 0.5

# Among few times, some wrong rotation always fits a little. Of n times, two go to its frequency and
# decay, and it then leaves less than a share s with a chance of s^(n - 2). A beat that has passed
# zero by the first time can give each time nearly any size, so it must fit without any misfit.
_WRONG_BRANCH = 1e-3


class Remainder(NamedTuple):
    """The gaps between the counts and the fit, each shaped (circuits, parities)."""

    #: Of the model alone.
    unexplained: np.ndarray
    #: With all curves but the drifts, and with those too.
    wandering: np.ndarray
    left: np.ndarray


def remainder(problem: Linearization, solution: Solution) -> Remainder:
    """Return what the widened fit leaves."""
    gaps = [problem.left_by(solution.widened.step)]
    for drifts in (False, True):
        own = (
            _fitted(solution, f) for f in solution.curves if (f.curve.along is Along.RUN) == drifts
        )
        gaps.append(gaps[-1] - sum(own))
    return Remainder(*(np.einsum("cij,cj->ci", problem.residuals.colouring, gap) for gap in gaps))


def departures(problem: Linearization, solution: Solution) -> list[Departure]:
    """Return the curves that are beyond doubt."""
    seen = [_departure(problem, solution, found) for found in solution.curves if found.certain]
    # A dependence on the outcome points to a cause, so it must leave no misfit of the phase.
    ringing = {each.qubits for each in seen if (each.part, each.along) == (Part.PHASE, Along.TIME)}
    return [each for each in seen if each.along is not Along.OUTCOME or each.qubits not in ringing]


def suspected(problem: Linearization, solution: Solution) -> list[Departure]:
    """Return the causes that were left out, and that the residuals point to."""
    return [
        Departure(c.part, c.along, c.qubits, _size(problem, c.columns() @ numbers), name=c.name)
        for c, numbers in solution.suspects
    ]


def _size(problem: Linearization, whitened: np.ndarray) -> float:
    return float(np.abs(np.einsum("cij,cj->ci", problem.residuals.colouring, whitened)).max())


def everywhere(problem: Linearization, dispersion: float) -> Departure:
    """Return a misfit that only the chi-square shows."""
    qubits = problem.window.qubits
    size = float((dispersion - 1) * problem.residuals.variance[problem.window.seen].mean()) ** 0.5
    return Departure(Part.COUPLING if qubits[1:] else Part.READOUT, Along.CIRCUIT, qubits, size)


def _departure(problem: Linearization, solution: Solution, found: Sized) -> Departure:
    curve, fitted, change = found.curve, _fitted(solution, found), 0.0
    if curve.along is Along.RUN:
        numbers = solution.numbers.mean[solution.part(found)].reshape(-1, curve.shapes.shape[1])
        course = numbers @ curve.course.T
        fitted = curve.slopes @ course[:, np.argmax(np.sum(course**2, axis=0))]
        spans = np.ptp(course, axis=1)
        if curve.part is Part.READOUT:
            change = spans.max()
        elif spans[0] > spans.max() / 2 and curve.usual:
            change = spans[0] / problem.window.times[-1]
    return Departure(curve.part, curve.along, curve.qubits, _size(problem, fitted), float(change))


def describes_nothing(problem: Linearization, rest: Remainder) -> bool:
    """Whether the model misses so much of some signal that it may be the wrong solution."""
    window, observed = problem.window, problem.prediction.observed
    # The noise that the model knows of, wander among it, is neither signal nor misfit.
    noise, shot_noise = problem.residuals.variance, (1 - observed**2) / window.shots[:, None]
    systematic = rest.unexplained - rest.wandering
    for subset in range(1, observed.shape[1] + 1):
        places = [place for place in range(len(window.qubits)) if subset >> place & 1]
        along_z = np.all(window.basis[:, places] == 2, axis=1)
        later = (window.times > 0) & window.seen[:, subset - 1]
        for circuits in (later & along_z, later & ~along_z):
            own = circuits, subset - 1
            missed = max(
                np.sum(rest.unexplained[own] ** 2 - noise[own]), np.sum(systematic[own] ** 2)
            )
            if missed <= CERTAIN_Z * np.sqrt(2 * np.sum(noise[own] ** 2)):
                continue
            beat = max(window.flaw(SHAPE, window.qubits[place]) for place in places)
            followed = beat < (np.pi / 2 / window.first_time) ** 4
            spare = followed * (len(np.unique(window.times[circuits])) - 2)
            share = min(_MAX_UNEXPLAINED, _WRONG_BRANCH ** (1 / spare)) if spare > 0 else 0.0
            if missed > share * np.sum(observed[own] ** 2 - shot_noise[own]):
                return True
    return False


def _fitted(solution: Solution, found: Sized) -> np.ndarray:
    return found.curve.columns() @ solution.numbers.mean[solution.part(found)]
