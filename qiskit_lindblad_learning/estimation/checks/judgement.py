"""One window's last step, with the tests of its model."""

from dataclasses import replace

import numpy as np

from ..fit.full_step import Probes, Solution, full_step
from ..fit.refine import converge, line_search, reweighted
from ..forward.flaws.wander import MAX_PHASE, estimated_wander
from ..forward.linearization import Linearization
from ..forward.prediction import trusted
from ..forward.propagators.base import directions
from ..forward.propagators.spectrum import VARIANCE
from ..regions.local import LocalEstimate
from ..regions.verdicts import INCONCLUSIVE, Kind, Verdict
from ..regions.window import READOUT, Window
from .drift import Drift, find_drift

# Up to this reduced chi-square the errors are widened by its root, which measured devices need.
MAX_CHI_SQUARE = 2.0

# With 100 tests in each of 200 regions, one run in 1,300 has a false alarm.
MISFIT_Z = 5.5

# Each full step of a dense model gains about a digit.
_MAX_FULL_STEPS = 4

# The terms tested for a change with time, the usual and then the largest: all of a sparse pair's.
_MAX_PROBED_TERMS = 40

# With one time, nothing checks the branch of a larger rotation.
_MAX_SINGLE_ANGLE = 2.0

# After this many lifetimes the second time holds no phase, and the first stands alone.
_MAX_SECOND_DECAY = 3.5


def fit_window(window: Window) -> LocalEstimate:
    """Estimate every parameter, after bringing the sparse model up to date if it needs that."""
    problem = Linearization(trusted(window), last=True)
    solution, drift = _step(problem)
    if moved := _is_long(solution):
        problem = converge(problem.window, last=True)[0]
        solution, drift = _step(problem)
    for _ in range(_MAX_FULL_STEPS - 1):
        # Many terms that are each too small to be significant can make the step too long to be
        # linear. The part of it that is only noise is left out.
        shrunk = solution.step * (
            1 - len(solution.step) * solution.dispersion / max(solution.gain, 1)
        )
        if not _is_long(solution) or not (found := line_search(problem, shrunk)):
            break
        problem = reweighted(Linearization(found, last=True), last=True)
        solution, drift = _step(problem)
    wander = estimated_wander(problem.prediction, problem.residuals.of_shots)
    verdict = _verdict(problem, solution, drift, wander)
    return replace(
        solution.estimate, problem=verdict, moved=moved, wander=wander, drift=drift.frequency
    )


def misfits(chi_square: float, freedom: float) -> bool:
    """Whether a reduced chi-square is too large, and is so by 5 standard deviations."""
    return bool(chi_square > max(MAX_CHI_SQUARE, 1 + 5 * np.sqrt(2 / max(freedom, 1))))


def _is_long(solution: Solution) -> bool:
    """Whether the step gains 7 standard deviations more than noise would."""
    size = len(solution.step)
    return bool(solution.gain > (size + 10 * np.sqrt(size)) * solution.dispersion)


def _step(problem: Linearization) -> tuple[Solution, Drift]:
    """A probe lets one parameter vary with the evolution time, or lets an excluded term in.

    A chi-square over thousands of outcomes would hide such a misfit long after it biases values.
    """
    window, axes = problem.window, problem.axes
    usual = axes.usual & (window.layout.weight[axes.lead] == 1)
    rank = np.argsort(-np.where(usual, np.inf, np.abs(problem.free)), kind="stable")
    probed = rank[: min(np.sum(usual | (problem.free != 0)), _MAX_PROBED_TERMS)]
    readout = [key[0] in READOUT for key in problem.keys]
    columns = np.concatenate([problem.by_free(probed), problem.by_flaw[:, :, readout]], axis=2)
    time = window.times / max(window.times[-1], window.first_time)
    others = directions(window.regions)[:, axes.excluded] if len(axes.excluded) else None
    probes = Probes(others, columns, np.column_stack([time, (2 * time - 1) ** 2]))
    return full_step(problem, probes), find_drift(problem, axes.columns(probed), columns)


def _verdict(
    problem: Linearization, solution: Solution, drift: Drift, wander: dict[int, tuple[float, float]]
) -> Verdict | None:
    window, estimate = problem.window, solution.estimate
    slow = [estimate.place(key) for key in estimate.keys if key[0] == VARIANCE]
    # Coherence that falls more slowly than exponentially has no slow noise to explain it.
    negative = -estimate.values[slow] / np.sqrt(estimate.variance[slow])
    by_time = max(solution.column_z.max(), negative.max(initial=0.0))
    by_term = solution.direction_z.max(initial=0.0)
    swing = max(drift.frequency.values(), default=0.0) * window.times[-1]
    scatter = max(((seen - MAX_PHASE**2) / error for seen, error in wander.values()), default=0.0)
    if problem.prediction.exact.trusted_until < window.first_time <= window.times[-1]:
        found = Verdict(Kind.TRUNCATED)
    elif drift.z > max(MISFIT_Z, by_time) or swing > MAX_PHASE:
        found = Verdict(Kind.DRIFT, max(drift.z, MISFIT_Z))
    elif by_term > max(MISFIT_Z, by_time):
        found = Verdict(Kind.BEYOND_TERMS, by_term)
    elif misfits(estimate.chi_square, solution.freedom) or scatter > MISFIT_Z:
        found = Verdict(Kind.MISFIT, estimate.chi_square)
    elif by_time > MISFIT_Z:
        found = Verdict(Kind.TIME_DEPENDENT, by_time)
    elif solution.gain > (6 * len(solution.step) + 100) * solution.dispersion:
        found = Verdict(Kind.NOT_CONVERGED)
    else:
        return _ambiguity(window)
    # Settings that cannot tell the terms apart cannot tell what is wrong with them either.
    blind = not window.complete and not window.freedom.restricted
    if blind and found.kind not in (*INCONCLUSIVE, Kind.DRIFT):
        return Verdict(Kind.UNDETERMINED)
    return found


def _ambiguity(window: Window) -> Verdict | None:
    """Object if the phases rest on one time, which cannot tell a rotation from a faster one."""
    generator, later = window.generator, window.times[window.times > window.first_time]
    if not len(later):
        angle = np.linalg.eigvals(generator).imag.max() * window.times[-1]
        return Verdict(Kind.AMBIGUOUS) if angle > _MAX_SINGLE_ANGLE else None
    one_qubit = np.outer([1, 2, 3], 4 ** np.arange(len(window.qubits)))
    decay = -generator.diagonal()[one_qubit].min() * later[0]
    return Verdict(Kind.DECAYED) if decay > _MAX_SECOND_DECAY else None
