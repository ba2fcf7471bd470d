"""The last step of the fit, in all of a window's parameters.

One Fisher-scoring step from the sparse model gives every coefficient, significant or not, an
unbiased value and an error bar. The curves that stand for the misfit are fitted along with it. The
part of a curve that looks like a parameter then widens that parameter's error, and no other's.
"""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..forward.entries import MAX_DOUBLE_SIZE
from ..forward.linearization import Linearization
from ..forward.propagators.spectrum import SHAPE, VARIANCE
from ..misfit.curves import Curve
from ..misfit.sizes import Equations, Posterior, Sized, posterior, sized
from ..regions.departure import Along
from ..regions.freedom import Axes
from ..regions.local import NUM_GROUPS, LocalEstimate, shared_values
from .normal import inverse, normal_equations, scores_by_group, with_parameters, with_priors

# A direction that the data does not fix gets a prior ten times as wide as any value could be, and
# then a variance this many times that prior's.
_UNKNOWN = 100.0

# Slopes have single precision, and so has a triple's Gram matrix.
_ROUNDING = {False: 1e-12, True: 2e-6}

# What the parameters leave of a curve is known to this share, and less would be rounding error.
_MIN_CURVE_SHARE = {False: 1e-7, True: 1e-4}

# The value is the run's mean. Three of its standard errors should reach those that it drifted
# through, so it takes on this share of their rms.
_DRIFT_SHARE = 1 / 3


class Fit(NamedTuple):
    """A solution of the linearised problem."""

    estimate: LocalEstimate
    step: np.ndarray
    #: The fall in chi-square that is due to the step, and the degrees of freedom that are left.
    gain: float
    freedom: float

    @property
    def dispersion(self) -> float:
        """The factor, at least 1, by which the variances were widened."""
        return float(np.fmax(self.estimate.chi_square, 1.0))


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


def full_step(problem: Linearization, curves: Sequence[Curve] = ()) -> Solution:
    """Solve the linearised problem."""
    window, residuals = problem.window, problem.residuals
    count = len(problem.free)
    size, single = count + len(problem.keys), count > MAX_DOUBLE_SIZE
    gram, scores = normal_equations(problem, problem.directions)
    precision, score = with_priors(problem, count)
    score += scores

    loose = np.append(
        np.full(count, window.first_time), ~problem.field("informative") / problem.field("width")
    )
    ridge = (loose / 10) ** 2 + _ROUNDING[single] * gram.diagonal()
    solved = inverse(gram, ridge + precision)
    step = solved @ score
    fitted = 2 * step @ scores - step @ gram @ step
    left = max(residuals.chi_square - fitted, 0.0)
    freedom = residuals.freedom - size + (ridge + precision) @ solved.diagonal()
    del gram
    if curves:
        gap = problem.left_by(step)
        curves = [
            curve for curve in curves if curve.is_suspected(gap, max(left / max(freedom, 1), 1))
        ]
    columns = np.concatenate(
        [np.zeros((*residuals.values.shape, 0)), *(c.columns() for c in curves)], axis=2
    )
    flat = columns.reshape(residuals.values.size, -1)
    cross = with_parameters(problem, columns).T if curves else np.zeros((0, size))
    before = Equations(flat.T @ flat, residuals.values.ravel() @ flat)

    # The parameters give way to a curve's numbers by `yielded`, and leave it the equations `after`.
    yielded = solved @ cross.T
    floor = np.diag(_MIN_CURVE_SHARE[single] * before.gram.diagonal())
    after = Equations(before.gram - cross @ yielded + floor, before.score - cross @ step)
    start = np.append(problem.free, problem.flaws)
    limits, slopes = _bounds(problem, start + step)
    errors = np.sqrt(np.sum(slopes @ solved * slopes, axis=1))
    bounds = limits / errors, slopes @ yielded / errors[:, None]
    found, numbers, still_left = _fit_curves(curves, after, bounds, left, freedom)

    # The covariance is solved + _UNKNOWN solved ridge solved. Only some of it is ever needed.
    reported = tuple(problem.field("reported").tolist())
    out = _to_values(problem.axes, reported)
    response, shared = out @ solved, shared_values(window, out.shape[0])
    del solved
    variance = out.multiply(response).sum(axis=1)
    variance += _UNKNOWN * np.einsum("ij,ij,j->i", response, response, ridge)
    response = response[shared]
    from_ridge = response * np.sqrt(_UNKNOWN * ridge)
    covariance = out[shared] @ response.T + from_ridge @ from_ridge.T
    influence = (response.astype(np.float32) @ scores_by_group(problem)).T

    def fit(step: np.ndarray, gain: float, left: float, freedom: float, extra: np.ndarray) -> Fit:
        """``extra`` holds further causes of error, as columns of shifts of the values."""
        chi_square = left / freedom if freedom >= 1 else np.nan
        dispersion = float(np.fmax(chi_square, 1.0))
        added = np.zeros_like(influence)
        np.add.at(added, _groups(found)[: extra.shape[1]], extra[shared].T)
        estimate = LocalEstimate.of(
            window,
            [key for key, shown in zip(problem.keys, reported) if shown],
            out @ (start + step),
            dispersion * variance + np.sum(extra**2, axis=1),
            dispersion * covariance + extra[shared] @ extra[shared].T,
            influence + added,
            float(chi_square),
        )
        priors = {
            p.key: (p.centre, dispersion * p.width**2)
            for p in problem.parameters
            if p.reported and p.informative
        }
        return Fit(replace(estimate, priors=priors), step, float(gain), float(freedom))

    yielded = yielded[:, numbers.places]
    shifts = -(out @ yielded) @ numbers.factor
    plain = fit(step, step @ score, left, freedom, shifts[:, :0])
    scaled = Equations(*(each / max(still_left[0] / max(still_left[1], 1), 1) for each in after))
    suspects = [
        (f.curve, posterior([f], scaled).mean)
        for f in sized(curves, scaled, named=True)
        if f.certain
    ]
    solution = Solution(plain, plain, found, numbers, shifts, suspects)
    if not found:
        return solution
    # What the curves could have gained without the step is not the step's.
    gain = plain.gain + sum(
        sign * posterior(found, each).mean @ each.score[numbers.places]
        for sign, each in ((1, after), (-1, before))
    )
    extra = np.hstack([shifts, *_drifts(problem, solution)])
    widened = fit(step - yielded @ numbers.mean, gain, *still_left, extra)
    return solution._replace(widened=widened)


def _bounds(problem: Linearization, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what no slow noise can make negative, and its slopes by the parameters."""
    limits, slopes, count = [], [], len(problem.free)
    for place, (name, on) in enumerate(problem.keys, count):
        if name == VARIANCE:
            both = [place, count + problem.keys.index((SHAPE, on))]
            (variance, shape), rows = values[both], np.zeros((2, len(values)))
            beat = max(shape, 0.0) ** 0.5
            # The variance that is not the beat's, and the beat.
            rows[:, both] = [[1, -0.5 / beat if beat else 0], [0, 1]]
            limits += [variance - beat, shape]
            slopes += list(rows)
    return np.array(limits), np.reshape(slopes, (len(limits), len(values)))


def _fit_curves(
    curves: Sequence[Curve],
    equations: Equations,
    bounds: tuple[np.ndarray, np.ndarray],
    left: float,
    freedom: float,
) -> tuple[list[Sized], Posterior, tuple[float, float]]:
    """Return the curves that matter, their fit, and the chi-square and freedom that they leave.

    ``bounds`` holds the z-scores of what cannot be negative, and their slopes by the curves. A
    negative one is misfit too, though the parameter has taken it out of the residuals.
    """
    if not curves:
        return [], posterior([], equations), (left, freedom)
    own = [c.of_shots or (np.zeros((c.size, c.size)), np.zeros(c.size)) for c in curves]
    of_shots = linalg.block_diag(*(each[0] for each in own)), np.hstack([each[1] for each in own])
    z, slopes = (each[bounds[0] < 0] for each in bounds)
    rest = left, freedom
    for _ in range(3):
        # The curves must stand out from the noise that they leave.
        noise = max(rest[0] / max(rest[1], 1.0), 1.0)
        gram, score = (a / noise + b for a, b in zip(equations, of_shots))
        with_bounds = Equations(gram + slopes.T @ slopes / noise, score + z @ slopes / noise)
        found = sized(curves, with_bounds)
        numbers = posterior(found, Equations(gram, score))
        index, mean = numbers.places, numbers.mean
        taken = mean @ (2 * equations.score[index] - equations.gram[np.ix_(index, index)] @ mean)
        rest = max(left - taken, 0.0), max(freedom - numbers.used, min(freedom, 1.0))
        if max(rest[0] / max(rest[1], 1.0), 1.0) > 0.9 * noise:
            break
    return found, numbers, rest


def _drifts(problem: Linearization, solution: Solution) -> list[np.ndarray]:
    """Return how far each drift has moved the values, with a column for each of its shapes."""
    layout, each = problem.window.layout, []
    for found in solution.curves:
        if (curve := found.curve).along is Along.RUN:
            numbers = solution.numbers.mean[solution.part(found)].reshape(-1, curve.shapes.shape[1])
            moved = _DRIFT_SHARE * curve.causes @ numbers
            moved[: layout.size] = layout.to_sums @ moved[: layout.size]
            # The readout errors are the first of the flaws.
            each.append(np.pad(moved, ((0, len(solution.shifts) - len(moved)), (0, 0))))
    return each


def _groups(found: Sequence[Sized]) -> np.ndarray:
    """Give each number of a curve, and each shape of a drift, a group of circuits.

    It is the same in every window, so that the pooling knows that they share this error.
    """
    curves = [(each.curve, each.curve.size, 0) for each in found]
    curves += [(c, c.shapes.shape[1], c.size) for c, *_ in curves if c.along is Along.RUN]
    groups = [
        zlib.crc32(repr((c.part, c.along, c.qubits, c.name, c.size)).encode()) + first + number
        for c, count, first in curves
        for number in range(count)
    ]
    return np.array(groups, int) % NUM_GROUPS


@lru_cache(256)
def _to_values(axes: Axes, reported: tuple[bool, ...]) -> sparse.csr_array:
    """Return the map from the parameters to the local extension sums and the reported flaws."""
    picked = sparse.eye_array(len(reported), format="csr")[np.flatnonzero(reported)]
    return sparse.csr_array(sparse.block_diag([axes.layout.to_sums @ axes.matrix, picked]))
