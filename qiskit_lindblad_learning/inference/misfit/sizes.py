"""How large each curve is, judged by what the parameters leave of the residuals.

A curve's numbers have a Gaussian prior, of unknown size and kernel. Every choice is weighted by how
likely it makes the residuals, against a large prior weight on no curve at all. Their mean is the
prior that the fit then uses. So a misfit too faint to be sure of widens the errors a little, and an
ordinary device pays next to nothing.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..regions.departure import Part
from .curves import Curve

# From the noise of 1e12 shots to the whole signal, in steps of half an octave.
_SIZES = 2.0 ** -np.arange(0.5, 20, 0.5)

# The prior odds on each size, against no curve. The errors of a device that obeys the model then
# grow by about 2% on average, and a misfit of 4 standard errors is taken at its word.
_ODDS = 0.004

# A curve that is less likely than this would change no error by a hundredth.
_NEGLIGIBLE = 0.01

# The evidence, as the logarithm of the odds, at which a curve is reported. Noise reaches it in
# under one curve in ten million, so a whole device has a false alarm in one run of 3,000.
_CERTAIN = 9.0

# Curves that compete for one misfit have settled it by then.
_ROUNDS = 3


class Equations(NamedTuple):
    """The normal equations of all curves' numbers, once the parameters have taken their share."""

    gram: np.ndarray
    score: np.ndarray


class Sized(NamedTuple):
    """A curve that the residuals leave room for."""

    curve: Curve
    #: Where its numbers lie among those of all curves.
    span: slice
    #: The logarithm of the odds that it is there.
    evidence: float
    #: The mean squared size that goes with each of its kernels.
    weights: np.ndarray
    #: The symmetric root of the covariance of its numbers.
    root: np.ndarray

    @property
    def certain(self) -> bool:
        """Whether it is beyond doubt."""
        return self.evidence > _CERTAIN


class Posterior(NamedTuple):
    """What is known of the numbers at ``places``."""

    places: np.ndarray
    mean: np.ndarray
    #: Their covariance is this times its transpose.
    factor: np.ndarray
    #: The degrees of freedom that they take up.
    used: float

    @classmethod
    def of_none(cls) -> "Posterior":
        """Return the fit of no curves."""
        return cls(np.zeros(0, int), np.zeros(0), np.zeros((0, 0)), 0.0)


def sized(curves: Sequence[Curve], equations: Equations, named: bool = False) -> list[Sized]:
    """Return the free curves that matter, or the ``named`` causes that could stand for them."""
    ends = np.cumsum([0, *(curve.size for curve in curves)])
    spans = {c: slice(*pair) for c, pair in zip(curves, pairwise(ends)) if c.named == named}
    alone = [each for c, span in spans.items() if (each := _weighed(c, span, equations, []))]
    if max((each.evidence for each in alone), default=0.0) <= 0:
        return alone
    alone.sort(key=lambda each: -each.evidence)
    # With few settings the axes can imitate the rest, which would then keep errors too narrow. So
    # they get only what is left.
    first, last = (
        [e for e in alone if (e.curve.part is Part.AXES) == side] for side in (False, True)
    )
    return _in_turn(last, equations, _in_turn(first, equations, []))


def _in_turn(
    candidates: Sequence[Sized], equations: Equations, fixed: Sequence[Sized]
) -> list[Sized]:
    """Size each curve given the others. The first have the first try at the misfit."""
    found = {each.curve: each for each in fixed}
    for curve, span, *_ in list(candidates) * _ROUNDS:
        found.pop(curve, None)
        if each := _weighed(curve, span, equations, list(found.values())):
            found[curve] = each
    return list(found.values())


def posterior(found: Sequence[Sized], equations: Equations) -> Posterior:
    """Return the fit of some curves."""
    if not found:
        return Posterior.of_none()
    index = np.r_[tuple(each.span for each in found)]
    root = linalg.block_diag(*(each.root for each in found))
    levels, modes = np.linalg.eigh(root @ equations.gram[np.ix_(index, index)] @ root)
    levels = levels.clip(min=0)
    factor = root @ (modes / np.sqrt(1 + levels)) @ modes.T
    pull = factor.T @ equations.score[index]
    return Posterior(index, factor @ pull, factor, float(np.sum(levels / (1 + levels))))


def _weighed(
    curve: Curve, span: slice, equations: Equations, others: Sequence[Sized]
) -> Sized | None:
    gram, score = equations.gram[span, span], equations.score[span]
    if others:
        rest = posterior(others, equations)
        cross = equations.gram[span, rest.places]
        shared = cross @ rest.factor
        gram, score = gram - shared @ shared.T, score - cross @ rest.mean
    causes = np.eye(curve.slopes.shape[2])
    roots = np.kron(
        causes, np.linalg.cholesky(curve.kernels + 1e-9 * np.eye(curve.shapes.shape[1]))
    )
    levels, modes = np.linalg.eigh(roots.swapaxes(1, 2) @ gram @ roots)
    seen = ((score @ roots)[:, None] @ modes) ** 2
    squares = _SIZES[:, None] ** 2
    spread = 1 + squares * levels.clip(min=0)[:, None]
    gain = np.sum(squares * seen / spread - np.log(spread), axis=2) / 2
    # Only what the data prefers to no curve counts, or few times would leave room for any.
    top = max(gain.max(), 0.0)
    odds = (np.exp(gain - top) - np.exp(-top)).clip(min=0) * _ODDS * curve.odds / len(roots)
    if not odds.sum() > _NEGLIGIBLE * np.exp(-top):
        return None
    weights = odds @ _SIZES**2 / (odds.sum() + np.exp(-top))
    levels, modes = np.linalg.eigh(np.tensordot(weights, curve.kernels, 1))
    root = np.kron(causes, modes * levels.clip(min=0) ** 0.5 @ modes.T)
    evidence = float(top + np.log(odds.sum()))
    return Sized(curve, span, evidence, weights, root)
