"""One window's last step: fit the model, then what it misses, and judge the result."""

from dataclasses import replace

import numpy as np

from ..fit.full_step import Fit, Solution, full_step
from ..fit.refine import converge, line_search, reweighted
from ..forward.flaws.wander import estimated_wander
from ..forward.linearization import Linearization
from ..forward.prediction import trusted
from ..misfit.curves import curves_of
from ..misfit.scatter import excess_noise
from ..regions.departure import Along, Departure, Part
from ..regions.local import LocalEstimate, Misfit
from ..regions.verdicts import Kind, Verdict
from ..regions.window import Window
from .departures import Remainder, departures, describes_nothing, remainder
from .free_decay import free_decays

# From this reduced chi-square on the model is said to misfit, wherever the misfit lies.
MAX_CHI_SQUARE = 2.0

# Each full step of a dense model gains about a digit, and so does each round with a misfit.
_MAX_FULL_STEPS = 4
_MAX_ROUNDS = 3


def fit_window(window: Window) -> LocalEstimate:
    """Estimate every parameter, after bringing the sparse model up to date if it needs that."""
    problem, solution, moved = _with_the_model_alone(window)
    plain, scattered = solution.plain, []
    excess, rest, noise = None, None, plain.dispersion
    if any(each.evidence > 0 for each in solution.curves):
        widened = solution.widened
        taken = plain.dispersion * plain.freedom - widened.dispersion * widened.freedom
        noise = max(noise, taken / max(solution.numbers.used, 1.0))
    # A misfit has pulled the model aside, so it is fitted again with the misfit allowed for.
    for number in range(_MAX_ROUNDS + 1):
        if number == 0 and not _departs(solution):
            break
        rest = remainder(problem, solution)
        before, (excess, scattered) = excess, excess_noise(problem, rest.left)
        if number == _MAX_ROUNDS or (
            before is not None and _is_steady(problem, before, excess, solution)
        ):
            break
        problem = _refitted(problem, solution, excess)
        solution = _step(problem)
    gap = problem.residuals.gap if rest is None else rest.wandering
    estimate = replace(
        solution.widened.estimate,
        chi_square=plain.estimate.chi_square,
        moved=moved,
        noise=noise,
        wander=estimated_wander(problem.prediction, problem.residuals.of_shots, gap),
        free_decay=free_decays(problem, solution),
    )
    seen = [*departures(problem, solution), *scattered]
    if seen or misfits(plain.estimate.chi_square, plain.freedom):
        bad = misfits(plain.estimate.chi_square, plain.freedom) or not all(map(_is_ordinary, seen))
        estimate = replace(
            estimate,
            misfit=Misfit(tuple(seen), plain.estimate),
            objection=Verdict(Kind.DEPARTS, estimate.chi_square) if bad else None,
        )
    return replace(estimate, problem=_verdict(problem, solution, estimate, rest))


def misfits(chi_square: float, freedom: float) -> bool:
    """Whether a reduced chi-square is too large, and is so by 5 standard deviations."""
    return bool(chi_square > max(MAX_CHI_SQUARE, 1 + 5 * np.sqrt(2 / max(freedom, 1))))


def _with_the_model_alone(window: Window) -> tuple[Linearization, Solution, bool]:
    problem = Linearization(trusted(window), last=True)
    solution = _step(problem)
    if moved := _is_long(solution.plain):
        problem = converge(problem.window, last=True)[0]
        solution = _step(problem)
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
        solution = _step(problem)
    return problem, solution, moved


def _step(problem: Linearization) -> Solution:
    return full_step(problem, curves_of(problem))


def _is_long(fit: Fit) -> bool:
    """Whether the step gains 7 standard deviations more than noise would."""
    size = len(fit.step)
    return bool(fit.gain > (size + 10 * np.sqrt(size)) * fit.dispersion)


def _departs(solution: Solution) -> bool:
    """Whether a curve is likelier than not, or the chi-square is 3 standard deviations high."""
    plain = solution.plain
    high = plain.dispersion > 1 + 3 * np.sqrt(2 / max(plain.freedom, 1))
    return high or any(each.evidence > 0 for each in solution.curves)


def _is_steady(
    problem: Linearization, before: np.ndarray, excess: np.ndarray, solution: Solution
) -> bool:
    """Whether no variance would change by a quarter, and the step is short."""
    known = problem.residuals.variance
    close = np.abs(excess - before) < (known + known.mean() + before) / 4
    return bool(close.all()) and not _is_long(solution.widened)


def _refitted(problem: Linearization, solution: Solution, excess: np.ndarray) -> Linearization:
    # A drift pulls nothing aside, since the circuits take the times and settings in turn.
    each = [f.curve.columns() @ f.root for f in solution.curves if f.curve.along is Along.TIME]
    curves = problem.residuals.colouring @ np.concatenate(each, axis=2) if each else None
    window = replace(problem.window, excess=excess, curves=curves)
    found = converge(window, last=True, like=problem.prediction)[0]
    return Linearization(found.prediction.on(replace(found.window, curves=None)), last=True)


def _is_ordinary(departure: Departure) -> bool:
    """A frequency that moves during the run is part of the model, as wander."""
    return departure.part is Part.PHASE and departure.along is Along.RUN


def _verdict(
    problem: Linearization, solution: Solution, estimate: LocalEstimate, rest: Remainder | None
) -> Verdict | None:
    window, fit = problem.window, solution.widened
    if problem.prediction.exact.trusted_until < window.first_time <= window.times[-1]:
        return Verdict(Kind.TRUNCATED)
    lost = estimate.misfit and rest and describes_nothing(problem, rest)
    if not lost and fit.gain <= (6 * len(fit.step) + 100) * fit.dispersion:
        return None
    # Settings that cannot tell the terms apart cannot tell what is wrong with them either.
    if not window.complete and not window.freedom.restricted:
        return Verdict(Kind.UNDETERMINED)
    return Verdict(Kind.MISFIT, estimate.chi_square) if lost else Verdict(Kind.NOT_CONVERGED)
