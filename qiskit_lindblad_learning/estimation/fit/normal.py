"""The normal equations of a linearised problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..forward.linearization import Linearization
from ..regions.local import grouping

# Up to this many columns it is cheaper to combine the entries before their products than after.
_FEW_COLUMNS = 100


class NormalEquations(NamedTuple):
    """Over some combinations of entries, then the flaws, then any further columns."""

    gram: np.ndarray
    #: Each group of circuits' part of the score, shaped (groups, columns).
    scores: np.ndarray


def normal_equations(
    problem: Linearization, directions: sparse.csc_array, further: Sequence[np.ndarray] = ()
) -> NormalEquations:
    """``further`` holds more slopes, each shaped (circuits, parities, columns)."""
    few = directions.shape[1] <= _FEW_COLUMNS
    own = [problem.by_entry.times(directions.toarray())] if few else []
    design = np.concatenate([*own, problem.by_flaw, *further], axis=2, dtype=float)
    flat = design.reshape(-1, design.shape[2])
    gram = flat.T @ flat
    scores = grouping(problem.window.circuits, problem.residuals.values) @ flat
    if few:
        return NormalEquations(gram, scores)
    square, cross, by_group = (directions.T @ part for part in problem.by_entry.products(design))
    square = directions.T @ np.ascontiguousarray(square.T)
    return NormalEquations(
        np.block([[square, cross], [cross.T, gram]]), np.hstack([by_group.T, scores])
    )


def with_priors(problem: Linearization, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the precision and the score of the informative priors, after ``count`` zeros."""
    precision = problem.field("informative") / problem.field("width") ** 2
    score = precision * (problem.field("centre") - problem.flaws)
    return np.pad(precision, (count, 0)), np.pad(score, (count, 0))


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a positive definite matrix."""
    scale = np.outer(*[1 / np.sqrt(matrix.diagonal())] * 2)
    if not np.isfinite(scaled := matrix * scale).all():
        raise np.linalg.LinAlgError("the normal matrix is not finite")
    upper, _ = linalg.lapack.dpotri(linalg.cholesky(scaled, check_finite=False))
    return (upper + np.triu(upper, 1).T) * scale
