"""The normal equations of a linearised problem."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..forward.linearization import Linearization
from ..regions.local import grouping

# Up to this many columns it is cheaper to combine the entries before their products than after.
_FEW_COLUMNS = 150


class NormalEquations(NamedTuple):
    """Over some combinations of entries, then the flaws, then any further columns."""

    gram: np.ndarray
    #: Each group of circuits' part of the score, shaped (groups, columns).
    scores: np.ndarray


def normal_equations(
    problem: Linearization,
    directions: sparse.csc_array,
    further: Callable[[slice], list[np.ndarray]] | None = None,
) -> NormalEquations:
    """``further`` gives more slopes for some circuits, shaped (circuits, parities, columns)."""
    few = directions.shape[1] <= _FEW_COLUMNS
    dense = directions.toarray().astype(np.float32) if few else None
    # A triple's matrix is 15 times as wide, and single precision halves its time.
    dtype = np.float32 if directions.shape[1] > 2000 else np.float64
    gram, scores = np.zeros(()), np.zeros(())
    for circuits, rows in problem.by_entry():
        if dense is not None:
            rows = (rows.reshape(-1, len(dense)) @ dense).reshape(*rows.shape[:2], -1)
        columns = [rows, problem.by_flaw[circuits], *(further(circuits) if further else ())]
        design: np.ndarray = np.concatenate(columns, axis=2, dtype=dtype)
        flat = design.reshape(-1, design.shape[2])
        gram = gram + flat.T @ flat
        values = problem.residuals.values[circuits].astype(dtype)
        scores = scores + grouping(problem.window.circuits[circuits], values) @ flat
    if few:
        return NormalEquations(gram, scores)

    def combined(matrix: np.ndarray) -> np.ndarray:
        size = directions.shape[0]
        return np.vstack([directions.T @ matrix[:size], matrix[size:]])

    gram = combined(np.ascontiguousarray(combined(gram).T))
    return NormalEquations(gram, combined(np.ascontiguousarray(scores.T)).T)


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
