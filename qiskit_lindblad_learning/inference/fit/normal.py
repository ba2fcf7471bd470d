"""The normal equations of a linearised problem."""

import numpy as np
from scipy import linalg, sparse

from ..forward.linearization import Linearization
from ..regions.local import grouping

# Up to this many columns it is cheaper to combine the entries before their products than after.
_FEW_COLUMNS = 100

# This many rows are transposed at once, which stay in the cache.
_STRIP = 128


def normal_equations(
    problem: Linearization, directions: sparse.csc_array
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gram matrix and the score of some combinations of entries, and then the flaws."""
    gram, score = _products(problem, directions)
    if not (count := problem.residuals.absorbing.shape[2]):
        return gram, score
    shared = gram[:-count, -count:]
    return gram[:-count, :-count] - shared @ shared.T, score[:-count] - shared @ score[-count:]


def with_parameters(problem: Linearization, columns: np.ndarray) -> np.ndarray:
    """Return the products of whitened ``columns`` with all parameters: (parameters, columns).

    They are rounded as the Gram matrix is, or a column would seem to hold more than it does.
    """
    flat = columns.reshape(-1, columns.shape[2])
    if len(problem.free) <= _FEW_COLUMNS:
        own = problem.by_entry.times(problem.directions.toarray()).reshape(len(flat), -1).T @ flat
    else:
        own = problem.directions.T @ problem.by_entry.against(columns)
    return np.vstack([own, problem.by_flaw.reshape(len(flat), -1).T @ flat])


def _products(
    problem: Linearization, directions: sparse.csc_array
) -> tuple[np.ndarray, np.ndarray]:
    count = directions.shape[1]
    own = [problem.by_entry.times(directions.toarray())] if count <= _FEW_COLUMNS else []
    parts = [
        *own,
        problem.by_flaw,
        problem.residuals.absorbing,
        problem.residuals.values[:, :, None],
    ]
    design = np.concatenate(parts, axis=2, dtype=float)
    flat = design.reshape(-1, design.shape[2])
    gram = flat.T @ flat
    if own:
        return gram[:-1, :-1], gram[-1, :-1]
    square, cross = problem.by_entry.products(design)
    rows, whole = directions.T, np.empty((count + len(gram) - 1,) * 2)
    cross, rows = rows @ cross, rows.astype(square.dtype)
    square = rows @ square
    for start in range(0, count, _STRIP):
        strip = slice(start, min(start + _STRIP, count))
        whole[strip, :count] = (rows @ square[strip].T).T
    whole[count:, count:] = gram[:-1, :-1]
    whole[:count, count:], whole[count:, :count] = cross[:, :-1], cross[:, :-1].T
    return whole, np.append(cross[:, -1], gram[-1, :-1])


def scores_by_group(problem: Linearization) -> np.ndarray:
    """Return each group of circuits' part of the score, shaped (parameters, groups)."""
    each = np.einsum("cp,cpf->cf", problem.residuals.values.astype("f"), problem.by_flaw)
    by_entry = problem.directions.T.astype("f") @ problem.by_entry.scores_by_group()
    return np.vstack([by_entry, (grouping(problem.window.circuits) @ each).T])


def with_priors(problem: Linearization, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the precision and the score of the informative priors, after ``count`` zeros."""
    precision = problem.field("informative") / problem.field("width") ** 2
    score = precision * (problem.field("centre") - problem.flaws)
    return np.pad(precision, (count, 0)), np.pad(score, (count, 0))


def inverse(matrix: np.ndarray, added: np.ndarray | float = 0.0) -> np.ndarray:
    """Invert a matrix that is positive definite once ``added`` is on its diagonal.

    A triple's takes 130 MB, so all the work is done in one copy.
    """
    scale = 1 / np.sqrt(matrix.diagonal() + added)
    result = np.multiply(matrix, scale, order="C")
    result *= scale[:, None]
    if not np.isfinite(result).all():
        raise np.linalg.LinAlgError("the normal matrix is not finite")
    np.fill_diagonal(result, 1.0)
    factor = linalg.cholesky(result.T, lower=True, overwrite_a=True, check_finite=False)
    result = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
    result *= scale
    result *= scale[:, None]
    for start in range(0, len(result), _STRIP):
        strip = slice(start, start + _STRIP)
        result[start + _STRIP :, strip] = result[strip, start + _STRIP :].T
        result[strip, strip] += np.triu(result[strip, strip], 1).T
    return result
