"""Fisher scoring of a window's sparse model, with everything around it held fixed."""

from typing import NamedTuple

import numpy as np

from ...algebra.chance import QUBIT_Z, SUSPECTED_Z
from ...data.readout import readable
from ...dynamics.spectrum import Key
from ..forward.flaws.pulses import OVERROTATION
from ..forward.flaws.surroundings import COUPLING, PUMPING, RELAXATION, direction
from ..forward.linearization import Linearization
from ..forward.prediction import Prediction, trusted
from ..regions.verdicts import NumericalError
from ..regions.window import Window
from .normal import inverse, normal_equations, with_priors
from .selection import select

# A smaller gain in chi-square leaves the model close enough for one linear step to finish.
_SETTLED_GAIN = 80.0

# A term that does not commute with Z costs the closed form, and so up to a hundred times the time.
# Below this z-score the last step finds it just as well without its being in the working model.
_ASYMMETRIC_Z = 7.0

# Dropping a term at its threshold costs 11 in chi-square, so one must gain more than that.
_TERM_PRICE = 12.0

# From a start on the right branch, three steps are usual.
_MAX_STEPS = 8

# The limit on the terms that are tried keeps a triple's selection within a second.
_MAX_NEW_CANDIDATES = 300

# A step that turns the state by less than this, in rad, is taken without a trial.
_LINEAR_ANGLE = 0.3

# A rate of which the error turns a neighbour by less than this, in rad, need not be doubted at
# zero.
_DOUBTFUL_ANGLE = 0.3

# An unreadable qubit is known only through its neighbours, whose own data must not count twice.
_UNREADABLE_DOUBT = 10.0

# The damping must not pass for knowledge, so errors are found with this much less of it.
_UNDAMPED = 1e3


class Step(NamedTuple):
    """A proposed model."""

    theta: np.ndarray
    flaws: dict[Key, float]
    #: What neighbouring windows need to know of its errors; NaN where they need not.
    doubts: dict[Key, float]
    #: The z-score of the best term on all of the first region's qubits.
    evidence: float
    #: Whether the model that it replaces was already good enough.
    settled: bool
    #: Minus twice the logarithm of its likelihood, with a price for each term. Only differences
    #: between models of one window mean anything.
    cost: float
    #: The factor, at least 1, by which the variance of what it leaves exceeds the noise.
    dispersion: float


class _Proposal(NamedTuple):
    step: np.ndarray
    doubts: dict[Key, float]
    evidence: float
    settled: bool
    #: The chi-square after the step, with that of the priors, if the step is linear.
    chi_square: float


def refine(window: Window) -> Step:
    """Return the window's improved model; ``settled`` says that it hardly moved."""
    problem, proposal, moved = converge(window)
    result = finished(problem, proposal)
    flaws = {key: value for key, value in result.flaws.items() if window.flaws.get(key) != value}
    residuals, kept = problem.residuals, problem.free + proposal.step[: len(problem.free)] != 0
    chi_square = proposal.chi_square if proposal.settled else residuals.chi_square
    dispersion = max(chi_square / residuals.freedom, 1.0)
    price = _TERM_PRICE * np.sum(kept & ~problem.axes.usual) * dispersion
    cost = chi_square + residuals.price_of_scatter + price
    return Step(
        result.theta, flaws, proposal.doubts, proposal.evidence, not moved, cost, dispersion
    )


def finished(problem: Linearization, proposal: _Proposal) -> Window:
    """Return the window after the step at which :func:`converge` stopped, if that is safe."""
    size = np.abs(proposal.step[: len(problem.free)]).max(initial=0.0) * problem.window.times[-1]
    return problem.moved(proposal.step * (proposal.settled and size < _LINEAR_ANGLE))


def converge(
    window: Window, last: bool = False, like: Prediction | None = None
) -> tuple[Linearization, _Proposal, bool]:
    """Take steps until they gain little.

    Returns the last linearization, the step that it proposes, and whether any step was taken.
    ``like`` is the prediction of the window's own model, if that is at hand.
    """
    prediction = trusted(window) if like is None else like.on(window)
    for number in range(_MAX_STEPS):
        problem = reweighted(Linearization(prediction, last), last)
        proposal = _propose(problem)
        final = proposal.settled or number == _MAX_STEPS - 1
        if final or not (found := line_search(problem, proposal.step)):
            break
        prediction = found
    return problem, proposal, number > 0


def doubts_of(problem: Linearization) -> dict[Key, float]:
    """Return ``Step.doubts`` without taking a step."""
    return _propose(problem).doubts


def reweighted(problem: Linearization, last: bool) -> Linearization:
    """Return the problem with the scatter between circuits brought up to date."""
    window = problem.window
    # At early times a wrong branch could pass for scatter.
    if window.times[-1] < window.last_time:
        return problem
    found = problem.from_scatter()
    if all(window.flaws.get(key, 0.0) == value for key, value in found.items()):
        return problem
    return Linearization(problem.prediction.on(window.at(window.theta, found)), last)


def line_search(problem: Linearization, step: np.ndarray) -> Prediction | None:
    """Return the longest part of the step that fits better, counting a price for each term."""
    residuals, count = problem.residuals, len(problem.free)
    precision, score = (part[count:] for part in with_priors(problem, count))
    for fraction in (1.0, 0.4, 0.1):
        try:
            prediction = Prediction(problem.moved(fraction * step), like=problem.prediction)
        except (NumericalError, np.linalg.LinAlgError):
            continue  # The trial overflowed, and a shorter one is next.
        change = fraction * step[count:]
        chi_square = residuals.chi_square_of(residuals.of(prediction))
        chi_square += change @ (precision * change - 2 * score)
        dropped = np.count_nonzero(problem.free[problem.free + fraction * step[:count] == 0])
        if chi_square < residuals.chi_square + _TERM_PRICE * dropped * residuals.dispersion:
            if prediction.exact.trusted_until < prediction.window.times[-1]:
                return trusted(prediction.window, prediction)
            return prediction
    return None


def _propose(problem: Linearization) -> _Proposal:
    """Choose the active terms and solve for them, in the linearised problem."""
    window, residuals, layout = problem.window, problem.residuals, problem.window.layout
    columns = _candidates(problem)
    count, lead, free = len(columns), problem.axes.lead[columns], problem.free[columns]
    gram, from_data = normal_equations(problem, problem.directions[:, columns])
    precision, from_priors = with_priors(problem, count)
    gram, score = gram + np.diag(precision), from_priors + from_data

    # Damping bounds the step along directions that the data does not fix: to half a radian by
    # the time `reach`, and to a tenth of a flaw's range.
    reach = max(window.first_time, float(window.times[-1]) / 12)
    loose = (
        ~problem.field("informative")
        * np.where(problem.field("linear"), 10, 1)
        / problem.field("width")
    )
    damping = np.append(np.full(count, 2 * reach), loose) ** 2 * residuals.dispersion
    damped = gram + np.diag(damping + 1e-9 * gram.diagonal())
    explained = float(score @ inverse(damped) @ score)
    variance = _selection_variance(problem, explained, len(gram))

    # Far from zero, the linear model cannot tell what dropping a term would cost. Every qubit has
    # some Pauli noise, which stays wherever it can be seen, or a larger alias might replace it.
    single, coherent = layout.weight[lead] == 1, layout.coherent[lead]
    seen = readable(window.readout)[np.minimum(lead // 12, len(window.qubits) - 1)]
    usual = problem.axes.usual[columns] & single & ~coherent
    threshold = problem.field("threshold")
    kept = (np.abs(free) * reach > 0.5) | (usual & seen) | _parts_of_drive(problem)[columns]
    forced = np.append(kept, threshold == 0)
    # Between columns that fit alike, the simpler and the more usual wins.
    simple = 1 + 0.1 * coherent + 0.2 * single + 0.2 * problem.axes.usual[columns]
    simple *= np.where(problem.axes.asymmetric[columns], (QUBIT_Z / _ASYMMETRIC_Z) ** 2, 1.0)
    preference = np.append(simple, (QUBIT_Z / threshold.clip(min=0.01)) ** 2)
    # One-qubit noise starts inside the model, since its terms may help only all together.
    current = np.append(free, problem.flaws)
    active = (current != 0) | np.pad(single & ~coherent, (0, len(threshold)))
    positive = np.pad(problem.field("positive"), (count, 0))
    solution, z = select(
        damped, score + damped @ current, active, forced, positive, preference, variance
    )

    step = np.zeros(len(problem.free) + len(threshold))
    where = np.append(columns, np.arange(len(problem.free), len(step)))
    step[where] = change = solution - current
    step[columns[solution[:count] == 0]] = -free[solution[:count] == 0]
    # What the linear flaws gain, or can make up for, does not count.
    linear = np.pad(problem.field("linear"), (count, 0))
    pull = gram[linear] @ (change * ~linear)
    gain = (change * ~linear) @ gram @ (change * ~linear) - pull @ np.linalg.solve(
        damped[np.ix_(linear, linear)], pull
    )
    needed = _SETTLED_GAIN + 0.03 * max(residuals.chi_square - residuals.freedom, 0.0)
    own = layout.span[layout.regions[0]]
    shared = [p.key[1] == window.qubits and p.threshold > 0 for p in problem.parameters]
    z = z[np.append((own.start <= lead) & (lead < own.stop), shared)]
    doubts = _doubts(
        problem,
        columns,
        solution,
        (gram + np.diag(damping / _UNDAMPED + 1e-9 * gram.diagonal())) / residuals.dispersion,
    )
    before = residuals.chi_square + np.sum(from_priors**2 / precision.clip(min=1e-300))
    after = before - change @ (2 * score - gram @ change)
    return _Proposal(step, doubts, float(z.max(initial=0.0)), bool(gain < needed), float(after))


def _selection_variance(problem: Linearization, explained: float, size: int) -> float:
    """Return the variance against which terms are tested.

    New terms must stand out from the misfit that no candidate explains, or a wrong model would
    collect hundreds. While the step is large they must also stand out from its curvature.
    """
    residuals = problem.residuals
    left = max(1.0, (residuals.chi_square - explained) / max(residuals.freedom - size, 1.0))
    variance = max(left * min(left, 4.0), residuals.dispersion / 4)
    # With few circuits the dispersion is a large part of the misfit, and would bar every term. One
    # that explains a 25th of the misfit always passes.
    return min(variance, max(left, (residuals.chi_square - residuals.freedom) / (25 * QUBIT_Z**2)))


def _parts_of_drive(problem: Linearization) -> np.ndarray:
    """Return the Hamiltonian terms that the user listed, once the model turns off Z by a radian.

    A drive's components add in squares, so one that is left out bends the others.
    """
    window, axes = problem.window, problem.axes
    coherent = window.layout.coherent[axes.lead]
    angle = 2 * np.abs(problem.free[coherent & ~axes.usual]).sum() * window.times[-1]
    return coherent & (angle > 1 and not isinstance(window.freedom.terms, str))


def _candidates(problem: Linearization) -> np.ndarray:
    """Return the active terms, the likely ones, and those that the residuals point to."""
    (score, norm), rows = problem.by_entry.screening(), problem.directions.T
    z = np.abs(rows @ score) / np.sqrt(rows.power(2) @ norm + 1e-30)
    axes = problem.axes
    certain = (problem.free != 0) | (problem.window.layout.weight[axes.lead] == 1) | axes.usual
    certain |= _parts_of_drive(problem)
    best = np.argsort(-np.where(certain, 0.0, z), kind="stable")[:_MAX_NEW_CANDIDATES]
    # Fitting the others first rarely takes a term from below this to where it would enter.
    threshold = SUSPECTED_Z * max(1.0, problem.residuals.dispersion / 4) ** 0.5
    return np.union1d(np.flatnonzero(certain), best[z[best] > threshold])


def _doubts(
    problem: Linearization, columns: np.ndarray, solution: np.ndarray, gram: np.ndarray
) -> dict[Key, float]:
    """Return the errors of what neighbours depend on; see ``Surroundings``."""
    window, layout = problem.window, problem.window.layout
    used = (solution != 0) | np.pad(problem.axes.usual[columns], (0, len(problem.keys)))
    covariance, matrix = (
        inverse(gram[np.ix_(used, used)]),
        problem.axes.columns(columns),
    )
    blind = {q for q, seen in zip(window.qubits, readable(window.readout)) if not seen}
    doubts = {}
    for support, span in zip(layout.on(window.qubits), layout.span.values()):
        for name in {1: (RELAXATION, PUMPING, OVERROTATION), 2: (COUPLING,), 3: ()}[len(support)]:
            row = np.zeros(len(solution))
            if name == OVERROTATION:
                row[len(columns) + problem.keys.index((name, support))] = 1
            else:
                row[: len(columns)] = direction(name) @ matrix[span] / np.sum(direction(name) ** 2)
            error = float(row[used] @ covariance @ row[used]) ** 0.5
            matters = row @ solution or (
                name == COUPLING and error * window.times[-1] > _DOUBTFUL_ANGLE
            )
            matters = error and (matters or name != COUPLING)
            factor = _UNREADABLE_DOUBT if name != OVERROTATION and blind & set(support) else 1.0
            doubts[name, support] = factor * error if matters else np.nan
    return doubts
