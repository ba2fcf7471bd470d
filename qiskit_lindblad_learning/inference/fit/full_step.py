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


class FullStep:
    """Solves the linearised problem."""

    def __init__(self, problem: Linearization):
        self.problem, window, residuals = problem, problem.window, problem.residuals
        count = len(problem.free)
        gram, scores = normal_equations(problem, problem.directions)
        precision, score = with_priors(problem, count)
        score += scores

        loose = ~problem.field("informative") / problem.field("width")
        loose = np.append(np.full(count, window.first_time), loose)
        ridge = (loose / 10) ** 2 + _ROUNDING[count > MAX_DOUBLE_SIZE] * gram.diagonal()
        #: The inverse of the normal matrix.
        self.solved = solved = inverse(gram, ridge + precision)
        self.start, step = np.append(problem.free, problem.flaws), solved @ score
        #: The chi-square that is left.
        self.left = max(residuals.chi_square - 2 * step @ scores + step @ gram @ step, 0.0)
        freedom = residuals.freedom - len(step) + (ridge + precision) @ solved.diagonal()
        del gram

        # The covariance is solved + _UNKNOWN solved ridge solved. Only some of it is ever needed.
        #: From the parameters to the local extension sums and the reported flaws.
        self.out = out = _to_values(problem.axes, tuple(problem.field("reported").tolist()))
        response, self._shared = out @ solved, shared_values(window, out.shape[0])
        self._variance = out.multiply(response).sum(axis=1)
        self._variance += _UNKNOWN * np.einsum("ij,ij,j->i", response, response, ridge)
        response = response[self._shared]
        from_ridge = response * np.sqrt(_UNKNOWN * ridge)
        self._covariance = out[self._shared] @ response.T + from_ridge @ from_ridge.T
        self._influence = (response.astype(np.float32) @ scores_by_group(problem)).T
        #: The solution if the model is exact.
        self.plain = self.fit(step, step @ score, self.left, freedom, {})

    def fit(
        self,
        step: np.ndarray,
        gain: float,
        left: float,
        freedom: float,
        shifts: dict[int, np.ndarray],
    ) -> Fit:
        """Return the solution after a ``step`` that leaves this chi-square and freedom.

        ``shifts`` are further causes of error: how each moves the values, by a number that names
        it. Windows that share the number are taken to share the error.
        """
        problem, shared = self.problem, self._shared
        chi_square = left / freedom if freedom >= 1 else np.nan
        dispersion = float(np.fmax(chi_square, 1.0))
        extra = np.reshape(list(shifts.values()), (len(shifts), len(self._variance)))
        influence = self._influence.copy()
        np.add.at(influence, np.array(list(shifts), int) % len(influence), extra[:, shared])
        estimate = LocalEstimate.of(
            problem.window,
            [each.key for each in problem.parameters if each.reported],
            self.out @ (self.start + step),
            dispersion * self._variance + np.sum(extra**2, axis=0),
            dispersion * self._covariance + extra[:, shared].T @ extra[:, shared],
            influence,
            float(chi_square),
        )
        priors = {
            p.key: (p.centre, dispersion * p.width**2)
            for p in problem.parameters
            if p.reported and p.informative
        }
        return Fit(replace(estimate, priors=priors), step, float(gain), float(freedom))


@lru_cache(256)
def _to_values(axes: Axes, reported: tuple[bool, ...]) -> sparse.csr_array:
    picked = sparse.eye_array(len(reported), format="csr")[np.flatnonzero(reported)]
    return sparse.csr_array(sparse.block_diag([axes.layout.to_sums @ axes.matrix, picked]))
