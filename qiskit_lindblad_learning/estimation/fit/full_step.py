"""The last step of the fit, in all of a window's parameters.

One Fisher-scoring step from the sparse model gives every coefficient, significant or not, an
unbiased value and an error bar.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..forward.entries import MAX_DOUBLE_SIZE
from ..forward.linearization import Linearization
from ..regions.freedom import Axes
from ..regions.local import LocalEstimate, shared_values
from .normal import inverse, normal_equations, scores_by_group, with_priors

# A direction that the data does not fix gets a prior ten times as wide as any value could be, and
# then a variance this many times that prior's.
_UNKNOWN = 100.0

# Slopes have single precision, and so has a triple's Gram matrix.
_ROUNDING = {False: 1e-12, True: 2e-6}

# A probe that the parameters explain to within this share would test only the slopes' own errors.
_MIN_PROBE_SHARE = 1e-3


class Probes(NamedTuple):
    """Columns that are tested against the residuals, but not fitted."""

    #: Combinations of generator entries, if any.
    directions: sparse.csc_array | None
    #: Any others, as ``columns`` (circuits, parities, n) times each of ``shapes`` (circuits, m).
    columns: np.ndarray
    shapes: np.ndarray


class Solution(NamedTuple):
    """What the step found."""

    estimate: LocalEstimate
    step: np.ndarray
    #: The fall in chi-square, and the degrees of freedom that are left.
    gain: float
    freedom: float
    #: The z-scores of the probes' ``directions``, and of their other columns.
    direction_z: np.ndarray
    column_z: np.ndarray

    @property
    def dispersion(self) -> float:
        """The factor, at least 1, by which the variances were widened."""
        return float(np.fmax(self.estimate.chi_square, 1.0))


def full_step(problem: Linearization, probes: Probes | None = None) -> Solution:
    """Solve the linearised problem."""
    window, residuals = problem.window, problem.residuals
    count = len(problem.free)
    size = count + len(problem.keys)
    tested = 0 if probes is None or probes.directions is None else probes.directions.shape[1]
    gram, scores = _equations(problem, probes)
    precision, score = with_priors(problem, count)
    score += scores[:size]

    loose = np.append(
        np.full(count, window.first_time), ~problem.field("informative") / problem.field("width")
    )
    ridge = (loose / 10) ** 2 + _ROUNDING[count > MAX_DOUBLE_SIZE] * gram.diagonal()[:size]
    solved = inverse(gram[:size, :size], ridge + precision)
    step = solved @ score

    gain = float(step @ score)
    fitted = 2 * step @ scores[:size] - step @ gram[:size, :size] @ step
    freedom = residuals.freedom - size + (ridge + precision) @ solved.diagonal()
    chi_square = max(residuals.chi_square - fitted, 0.0) / freedom if freedom >= 1 else np.nan
    dispersion = float(np.fmax(chi_square, 1.0))
    cross, own = gram[size:, :size].copy(), gram.diagonal()[size:].copy()
    del gram

    # The covariance is solved + _UNKNOWN solved ridge solved. Only some of it is ever needed.
    reported = tuple(problem.field("reported").tolist())
    out = _to_values(problem.axes, reported)
    response, shared = out @ solved, shared_values(window, out.shape[0])
    unexplained = own - np.sum(cross @ solved * cross, axis=1)
    del solved
    variance = out.multiply(response).sum(axis=1)
    variance += _UNKNOWN * np.einsum("ij,ij,j->i", response, response, ridge)
    response = response[shared]
    from_ridge = response * np.sqrt(_UNKNOWN * ridge)
    covariance = out[shared] @ response.T + from_ridge @ from_ridge.T
    estimate = LocalEstimate.of(
        window,
        [key for key, shown in zip(problem.keys, reported) if shown],
        out @ (np.append(problem.free, problem.flaws) + step),
        dispersion * variance,
        dispersion * covariance,
        (response.astype(np.float32) @ scores_by_group(problem)).T,
        float(chi_square),
    )

    priors = {
        p.key: (p.centre, dispersion * p.width**2)
        for p in problem.parameters
        if p.reported and p.informative
    }
    estimate = replace(estimate, priors=priors)

    spread = np.maximum(unexplained, _MIN_PROBE_SHARE * own + 1e-30)
    z = np.abs(scores[size:] - cross @ step) / np.sqrt(spread * dispersion)
    return Solution(estimate, step, gain, float(freedom), z[:tested], z[tested:])


def _equations(problem: Linearization, probes: Probes | None) -> tuple[np.ndarray, np.ndarray]:
    """Order the columns as the parameters, the probes' directions, and their other columns."""
    if probes is None:
        return normal_equations(problem, problem.directions)

    further = [probes.columns * shape[:, None, None] for shape in probes.shapes.T.astype("f")]
    if probes.directions is None:
        return normal_equations(problem, problem.directions, further)
    both = sparse.csc_array(sparse.hstack([problem.directions, probes.directions], format="csc"))
    gram, scores = normal_equations(problem, both, further)
    count, end = len(problem.free), both.shape[1]
    last = end + len(problem.keys)
    order = np.r_[:count, end:last, count:end, last : len(gram)]
    return gram[np.ix_(order, order)], scores[order]


@lru_cache(256)
def _to_values(axes: Axes, reported: tuple[bool, ...]) -> sparse.csr_array:
    """Return the map from the parameters to the local extension sums and the reported flaws."""
    picked = sparse.eye_array(len(reported), format="csr")[np.flatnonzero(reported)]
    return sparse.csr_array(sparse.block_diag([axes.layout.to_sums @ axes.matrix, picked]))
