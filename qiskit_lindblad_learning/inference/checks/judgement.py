"""One window's last step: fit the model, then what it misses, and judge the result."""

from dataclasses import replace

import numpy as np

from ..fit.full_step import Fit
from ..fit.refine import converge, finished, line_search, reweighted
from ..forward.flaws.wander import WANDER, estimated_wander
from ..forward.linearization import Linearization
from ..forward.prediction import trusted
from ..misfit.curves import curves_of
from ..misfit.departures import (
    Remainder,
    departures,
    describes_nothing,
    everywhere,
    remainder,
    suspected,
)
from ..misfit.free_decay import free_decays
from ..misfit.scatter import excess_noise
from ..misfit.widening import Solution, solve
from ..regions.departure import NAMED, Along, Departure, Part
from ..regions.local import LocalEstimate, Misfit
from ..regions.verdicts import Kind, Verdict
from ..regions.window import Window

# From this reduced chi-square on the model is said to misfit, wherever the misfit lies.
MAX_CHI_SQUARE = 2.0

# Each full step of a dense model gains about a digit, and so does each round with a misfit.
_MAX_FULL_STEPS = 4
_MAX_ROUNDS = 3

# Relaxation takes three terms, of which the residuals may show one only once the others are fitted.
_MAX_TRIALS = 2


def fit_window(window: Window, doubting: bool = True, trials: int = _MAX_TRIALS) -> LocalEstimate:
    """Estimate every parameter, after bringing the sparse model up to date if it needs that.

    Args:
        window: The counts and the model.
        doubting: If not, the model is taken as exact.
        trials: How many times in a row a cause that was left out may be tried.
    """
    problem, solution, moved = _with_the_model_alone(window, doubting)
    plain, noise, chi_square = solution.plain, _noise(solution), solution.plain.estimate.chi_square
    explained = _explained(problem.window, suspected(problem, solution), trials)
    gap, seen, lost = problem.residuals.gap, [], False
    if doubting and _departs(solution):
        problem, solution, rest, scattered = _with_the_misfit(problem, solution)
        gap, seen = rest.wandering, [*departures(problem, solution), *scattered]
        lost = describes_nothing(problem, rest)
    estimate = solution.widened.estimate
    if explained:
        seen, estimate = explained[0], estimate.reaching(explained[1])
    if (large := misfits(chi_square, plain.freedom)) and not seen:
        seen = [everywhere(problem, plain.dispersion)]
    bad = large or not all(map(_is_ordinary, seen))
    return replace(
        estimate,
        chi_square=chi_square,
        problem=_verdict(problem, solution, seen, lost, large, chi_square),
        moved=moved,
        wander=estimated_wander(problem.prediction, problem.residuals.of_shots, gap, unbiased=True),
        free_decay=free_decays(problem, solution),
        misfit=Misfit(tuple(seen), plain.estimate) if seen else None,
        objection=Verdict(Kind.DEPARTS, chi_square) if bad else None,
        noise=noise,
    )


def misfits(chi_square: float, freedom: float) -> bool:
    """Whether a reduced chi-square is too large, and is so by 5 standard deviations."""
    return bool(chi_square > max(MAX_CHI_SQUARE, 1 + 5 * np.sqrt(2 / max(freedom, 1))))


def _with_the_model_alone(window: Window, doubting: bool) -> tuple[Linearization, Solution, bool]:
    problem = Linearization(trusted(window), last=True)
    solution = _step(problem, doubting)
    if moved := _is_long(solution.plain):
        problem = converge(problem.window, last=True)[0]
        solution = _step(problem, doubting)
    for _ in range(_MAX_FULL_STEPS - 1):
        # Many terms that are each too small to be significant can make the step too long to be
        # linear. The part of it that is only noise is left out.
        fit = solution.plain
        shrunk = fit.step * (1 - len(fit.step) * fit.dispersion / max(fit.gain, 1))
        if not (_is_long(fit) and _is_long(solution.widened)):
            break
        if not (found := line_search(problem, shrunk)):
            break
        problem = reweighted(Linearization(found, last=True), last=True)
        solution = _step(problem, doubting)
    return problem, solution, moved


def _with_the_misfit(
    problem: Linearization, solution: Solution
) -> tuple[Linearization, Solution, Remainder, list[Departure]]:
    """A misfit has pulled the model aside, so it is fitted again with the misfit allowed for."""
    rest = remainder(problem, solution)
    excess, scattered = excess_noise(problem, rest.left)
    for _ in range(_MAX_ROUNDS):
        problem = _refitted(problem, solution, excess)
        # The new model may be trusted for fewer times.
        solution, before = _step(problem), excess[: len(problem.window.times)]
        rest = remainder(problem, solution)
        excess, scattered = excess_noise(problem, rest.left)
        known = problem.residuals.variance
        steady = np.abs(excess - before) < (known + known[problem.window.seen].mean() + before) / 4
        if steady.all() and not _is_long(solution.widened):
            break
    return problem, solution, rest, scattered


def _explained(
    window: Window, suspects: list[Departure], trials: int
) -> tuple[list[Departure], LocalEstimate] | None:
    """Fit with the causes that were left out, to see whether that removes their qubits' misfit.

    If it does, return them with whatever else departs, and that fit.
    """
    for part in NAMED if trials else ():
        if not (causes := [each for each in suspects if each.part is part]):
            continue
        freedom = replace(window.freedom, slow_noise=True)
        if part is Part.TERM:
            names, supports = [each.name for each in causes], window.layout.on(window.qubits)
            freedom = window.freedom.with_rows(names, supports)
        trial = fit_window(replace(window, freedom=freedom), trials=trials - 1)
        left = list(trial.misfit.departures) if trial.misfit else []
        free = [each for each in left if each.part not in NAMED and each.along is not Along.RUN]
        # Few settings let a term imitate much, so there not even a faint misfit may be left.
        clean = window.complete or bool(left) or not misfits(trial.noise, np.inf)
        if (
            clean
            and not trial.problem
            and not any({*a.qubits} & {*b.qubits} for a in causes for b in free)
        ):
            return [*causes, *left], trial
    return None


def _step(problem: Linearization, doubting: bool = True) -> Solution:
    return solve(problem, curves_of(problem) if doubting and problem.window.read.any() else [])


def _is_long(fit: Fit) -> bool:
    """Whether the step gains 7 standard deviations more than noise would."""
    size = len(fit.step)
    return bool(fit.gain > (size + 10 * np.sqrt(size)) * fit.dispersion)


def _departs(solution: Solution) -> bool:
    """Whether a curve is likelier than not, or the chi-square is 3 standard deviations high."""
    plain = solution.plain
    high = plain.dispersion > 1 + 3 * np.sqrt(2 / max(plain.freedom, 1))
    return high or any(each.evidence > 0 for each in solution.curves)


def _noise(solution: Solution) -> float:
    """Return the chi-square that the misfit has for each shape that it takes."""
    plain, widened = solution.plain, solution.widened
    taken = plain.dispersion * plain.freedom - widened.dispersion * widened.freedom
    likely = any(each.evidence > 0 for each in solution.curves)
    return max(plain.dispersion, likely * taken / max(solution.numbers.used, 1.0))


def _refitted(problem: Linearization, solution: Solution, excess: np.ndarray) -> Linearization:
    # A drift pulls nothing aside, since the circuits take the times and settings in turn.
    each = [f.curve.columns() @ f.root for f in solution.curves if f.curve.along is not Along.RUN]
    curves = problem.residuals.colouring @ np.concatenate(each, axis=2) if each else None
    window = replace(problem.window, excess=excess, curves=curves)
    found, proposal, _ = converge(window, last=True, like=problem.prediction)
    window = replace(finished(found, proposal), curves=None)
    return Linearization(trusted(window, found.prediction), last=True)


def _is_ordinary(departure: Departure) -> bool:
    """A frequency that moves during the run is part of the model, as wander."""
    return departure.part is Part.PHASE and departure.along is Along.RUN


def _verdict(
    problem: Linearization,
    solution: Solution,
    seen: list[Departure],
    lost: bool,
    large: bool,
    chi_square: float,
) -> Verdict | None:
    """``lost`` says that the model describes nothing, and ``large`` that the chi-square is."""
    window, fit = problem.window, solution.widened
    if problem.prediction.exact.trusted_until < window.first_time <= window.times[-1]:
        return Verdict(Kind.TRUNCATED)
    lost, moving = lost and bool(seen), fit.gain > (6 * len(fit.step) + 100) * fit.dispersion
    # Settings that cannot tell the terms apart cannot tell what is wrong with them either.
    bent = any(each.along is Along.TIME for each in seen)
    bent = bent or any(window.flaw(WANDER, qubit) for qubit in window.qubits)
    if (lost or large or moving or bent) and not window.complete and not window.freedom.restricted:
        return Verdict(Kind.UNDETERMINED)
    if lost:
        named = any(curve.part is Part.TERM for curve, _ in solution.suspects)
        return Verdict(Kind.BEYOND_TERMS if named else Kind.MISFIT, chi_square)
    return Verdict(Kind.NOT_CONVERGED) if moving else None
