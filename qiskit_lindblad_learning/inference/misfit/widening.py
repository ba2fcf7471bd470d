"""The last step, with the curves that stand for the misfit fitted along with the parameters.

The part of a curve that looks like a parameter then widens that parameter's error, and no other's.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...dynamics.spectrum import SHAPE, VARIANCE
from ..fit.full_step import Fit, FullStep
from ..fit.normal import with_parameters
from ..forward.entries import MAX_DOUBLE_SIZE
from ..forward.linearization import Linearization
from ..regions.departure import Along
from .curves import Curve
from .sizes import Equations, Posterior, Sized, posterior, sized

# What the parameters leave of a curve is known to this share, and less would be rounding error.
# A triple's products have single precision.
_MIN_SHARE = {False: 1e-7, True: 1e-4}

# A flaw beyond this many widths of its prior may well be standing in for a misfit.
_USUAL_WIDTHS = 2.0

# The value is the run's mean. Three of its standard errors should reach those that it drifted
# through, so it takes on this share of their rms.
_DRIFT_SHARE = 1 / 3

# A few times cannot show which kernel is right, and some leave the parameters almost alone. So each
# cause is taken to hide at least this many times what each shape of its curve shows. A term that
# idle qubits do not have may be nothing but misfit. If that grows as the square of the time, it
# hides five times what it shows.
_HIDDEN = {True: 2.0, False: 5.0}

# The noise that the curves leave is known after this many rounds.
_MAX_ROUNDS = 3


class Solution(NamedTuple):
    """What the step found, for the model alone and with the curves."""

    plain: Fit
    widened: Fit
    curves: list[Sized]
    numbers: Posterior
    #: How each value moves with each column of ``numbers.factor``.
    shifts: np.ndarray
    #: The named causes that may explain the misfit, with their numbers. They widen nothing.
    suspects: list[tuple[Curve, np.ndarray]]

    def part(self, found: Sized) -> np.ndarray:
        """Return where one curve lies in ``numbers``."""
        return np.isin(self.numbers.places, np.r_[found.span])


def solve(problem: Linearization, curves: Sequence[Curve]) -> Solution:
    """Take the last step, allowing for these curves."""
    full = FullStep(problem)
    plain = full.plain
    gap = problem.left_by(plain.step) if curves else np.zeros(0)
    if not (curves := [curve for curve in curves if curve.is_suspected(gap, plain.dispersion)]):
        return Solution(plain, plain, [], Posterior.of_none(), np.zeros(0), [])
    columns = np.concatenate([curve.columns() for curve in curves], axis=2, dtype=float)
    flat, cross = columns.reshape(gap.size, -1), with_parameters(problem, columns)
    before = Equations(flat.T @ flat, problem.residuals.values.ravel() @ flat)
    # The parameters give way to the curves' numbers by `yielded`, and leave them `after`.
    yielded = full.solved @ cross
    floor = np.diag(_MIN_SHARE[len(problem.free) > MAX_DOUBLE_SIZE] * before.gram.diagonal())
    after = Equations(before.gram - cross.T @ yielded + floor, before.score - plain.step @ cross)

    found, numbers, (left, freedom) = _fitted(curves, after, _bounds(full, yielded), full)
    noise = max(left / max(freedom, 1.0), 1.0)
    after = Equations(after.gram / noise, after.score / noise)
    named = [each for each in sized(curves, after, named=True) if each.certain]
    suspects = [(each.curve, posterior([each], after).mean) for each in named]
    yielded = yielded[:, numbers.places]
    solution = Solution(
        plain, plain, found, numbers, -full.out @ yielded @ numbers.factor, suspects
    )
    if not found:
        return solution
    # What the curves could have gained without the step is not the step's.
    before = Equations(before.gram / noise, before.score / noise)
    both, alone = (posterior(found, e).mean @ e.score[numbers.places] for e in (after, before))
    shifts = dict(_shifts(problem, solution, after))
    step, gain = plain.step - yielded @ numbers.mean, plain.gain + noise * (both - alone)
    return solution._replace(widened=full.fit(step, gain, left, freedom, shifts))


def _bounds(full: FullStep, yielded: np.ndarray) -> Equations:
    """Return the pull on the curves of flaws that no ordinary device has.

    Such a flaw is misfit too, though it has taken that out of the residuals.
    """
    problem, values = full.problem, full.start + full.plain.step
    limits, slopes, count = [], [], len(problem.free)
    for place, each in enumerate(problem.parameters, count):
        own = np.arange(len(values)) == place
        if each.informative:
            gap = values[place] - each.centre
            limits.append(_USUAL_WIDTHS * each.width - abs(gap))
            slopes.append(-np.sign(gap) * own)
        if each.key[0] == SHAPE:
            # Neither the beat can be negative, nor the variance that is not the beat's.
            other = np.arange(len(values)) == count + problem.keys.index((VARIANCE, each.key[1]))
            beat = max(values[place], 0.0) ** 0.5
            limits += [values[place], values @ other - beat]
            slopes += [1.0 * own, other - own * (0.5 / beat if beat else 0.0)]
    broken = np.array(limits) < 0
    rows = np.reshape(slopes, (len(limits), len(values)))[broken]
    errors = np.sqrt(np.sum(rows @ full.solved * rows, axis=1))
    by_curve = rows @ yielded / errors[:, None]
    return Equations(by_curve.T @ by_curve, np.array(limits)[broken] / errors @ by_curve)


def _fitted(
    curves: Sequence[Curve], equations: Equations, bounds: Equations, full: FullStep
) -> tuple[list[Sized], Posterior, tuple[float, float]]:
    """Return the curves that matter, their fit, and the chi-square and freedom that they leave."""
    own = [c.of_shots or (np.zeros((c.size, c.size)), np.zeros(c.size)) for c in curves]
    of_shots = linalg.block_diag(*(each[0] for each in own)), np.hstack([each[1] for each in own])
    left, freedom = full.left, full.plain.freedom
    for _ in range(_MAX_ROUNDS):
        # The curves must stand out from the noise that they leave.
        noise = max(left / max(freedom, 1.0), 1.0)
        seen = Equations(*(a / noise + b for a, b in zip(equations, of_shots)))
        bounded = Equations(*(a + b / noise for a, b in zip(seen, bounds)))
        found = sized(curves, bounded)
        numbers = posterior(found, seen)
        places, mean = numbers.places, numbers.mean
        taken = mean @ (2 * equations.score[places] - equations.gram[np.ix_(places, places)] @ mean)
        left = max(full.left - taken, 0.0)
        freedom = max(full.plain.freedom - numbers.used, min(full.plain.freedom, 1.0))
        if max(left / max(freedom, 1.0), 1.0) > 0.9 * noise:
            break
    # Whether the bounds hold is a matter of belief, so the errors reach the fit in which they do.
    factor = np.column_stack([numbers.factor, posterior(found, bounded).mean - mean])
    return found, numbers._replace(factor=factor), (left, freedom)


def _shifts(
    problem: Linearization, solution: Solution, equations: Equations
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each cause of error, under a number that is the same in every window."""
    layout, count = problem.window.layout, len(solution.shifts)
    yield 0, solution.shifts[:, -1]
    for found in solution.curves:
        curve, part = found.curve, solution.part(found)
        mean, gram = solution.numbers.mean[part], equations.gram[found.span, found.span]
        if curve.along is Along.RUN:
            moves = _DRIFT_SHARE * curve.causes @ mean.reshape(-1, curve.shapes.shape[1])
        else:
            shown = mean @ gram @ mean / max(posterior([found], equations).used, 1.0)
            moves = _HIDDEN[curve.usual] * max(shown, 0.0) ** 0.5 * curve.causes
        # The readout errors are the first of the flaws.
        moves = np.pad(moves, ((0, count - len(moves)), (0, 0)))
        moves[: layout.size] = layout.to_sums @ moves[: layout.size]
        key = curve.part, curve.along, curve.qubits, curve.size, curve.usual, bool(curve.of_shots)
        name = zlib.crc32(repr(key).encode())
        yield from enumerate(np.hstack([solution.shifts[:, :-1][:, part], moves]).T, name)
