"""The last step of the fit, in all of a window's parameters.

One Fisher-scoring step from the sparse model gives every coefficient, significant or not, an
unbiased value and an error bar.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..forward.linearization import Linearization
from ..regions.local import LocalEstimate
from .normal import inverse, normal_equations, with_priors

# A direction that the data does not fix gets a prior ten times as wide as any value could be, and
# then a variance this many times that prior's.
_UNKNOWN = 100.0

# Slopes have single precision, and so has a triple's Gram matrix.
_ROUNDING = {False: 1e-12, True: 2e-6}

# A probe that the parameters explain to within this share would test only the slopes' own errors.
_MIN_PROBE_SHARE = 1e-3


class Probes(NamedTuple):
    """Columns that are tested against the residuals, but not fitted."""

    #: Combinations of generator entries.
    directions: sparse.csc_array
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
    window, residuals, layout = problem.window, problem.residuals, problem.window.layout
    count, flaws = len(problem.free), len(problem.keys)
    size, tested = count + flaws, 0 if probes is None else probes.directions.shape[1]
    gram, scores = _equations(problem, probes)
    precision, score = with_priors(problem, count)
    score += scores[:, :size].sum(axis=0)

    loose = np.append(
        np.full(count, window.first_time), ~problem.field("informative") / problem.field("width")
    )
    ridge = (loose / 10) ** 2 + _ROUNDING[count > 2000] * gram.diagonal()[:size]
    solved = inverse(gram[:size, :size] + np.diag(ridge + precision))
    step = solved @ score
    from_ridge = solved * np.sqrt(ridge)
    covariance = solved + _UNKNOWN * (from_ridge @ from_ridge.T)

    gain = float(step @ score)
    fitted = 2 * step @ scores[:, :size].sum(axis=0) - step @ gram[:size, :size] @ step
    freedom = residuals.freedom - size + (ridge + precision) @ solved.diagonal()
    chi_square = max(residuals.chi_square - fitted, 0.0) / freedom if freedom >= 1 else np.nan
    dispersion = float(np.fmax(chi_square, 1.0))

    reported = problem.field("reported")
    picked = sparse.eye_array(flaws, format="csr")[np.flatnonzero(reported)]
    out = sparse.block_diag([layout.to_sums @ problem.axes.matrix, picked], "csr")
    by_group = scores[:, :size].astype(np.float32)
    estimate = LocalEstimate.of(
        window,
        [key for key, shown in zip(problem.keys, reported) if shown],
        out @ (np.append(problem.free, problem.flaws) + step),
        dispersion * (out @ (out @ covariance).T),
        by_group @ (out @ solved).T.astype(np.float32),
        float(chi_square),
    )

    priors = {
        p.key: (p.centre, dispersion * p.width**2)
        for p in problem.parameters
        if p.reported and p.informative
    }
    estimate = replace(estimate, priors=priors)

    cross, own = gram[size:, :size], gram.diagonal()[size:]
    spread = np.maximum(
        own - np.sum(cross @ solved * cross, axis=1), _MIN_PROBE_SHARE * own + 1e-30
    )
    z = np.abs(scores[:, size:].sum(axis=0) - cross @ step) / np.sqrt(spread * dispersion)
    return Solution(estimate, step, gain, float(freedom), z[:tested], z[tested:])


def _equations(problem: Linearization, probes: Probes | None) -> tuple[np.ndarray, np.ndarray]:
    """Order the columns as the parameters, the probes' directions, and their other columns."""
    if probes is None:
        return normal_equations(problem, problem.directions)

    further = [probes.columns * shape[:, None, None] for shape in probes.shapes.T.astype("f")]
    both = sparse.csc_array(sparse.hstack([problem.directions, probes.directions], format="csc"))
    gram, scores = normal_equations(problem, both, further)
    count, end = len(problem.free), both.shape[1]
    if count == end:
        return gram, scores
    last = end + len(problem.keys)
    order = np.r_[:count, end:last, count:end, last : len(gram)]
    return gram[np.ix_(order, order)], scores[:, order]
