"""Least squares under the condition that some Hermitian matrices are positive, many at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

# The search ends once it is this close, in standard errors of the sharpest combination.
_TOLERANCE = 0.02
_MAX_STEPS = 1500

# The least eigenvalue returned, in standard errors, so that rounding cannot make it negative.
_ROUNDING = 1e-9

# Overshooting each step by this factor shortens the search.
_RELAXATION = 1.7


class Cone(NamedTuple):
    """A matrix that must be positive: ``entries`` @ x, flat, with x on its ``diagonal``."""

    entries: sparse.csr_array
    diagonal: np.ndarray


def positive_fit(design: np.ndarray, goals: np.ndarray, cones: Sequence[Cone]) -> np.ndarray:
    """Return the x nearest to ``design @ x = goal`` for each column of ``goals``.

    The equations have unit errors. Unlike clipping eigenvalues, this moves what is loosely known
    and keeps what is sharp. It alternates between the two conditions (ADMM).
    """
    norms = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / norms) / norms[:, None]
    x, spread = inverse @ goals, np.linalg.norm(inverse, axis=1)
    if not cones:
        return x
    # Each row and column is measured in a unit between its marginal and its conditional error.
    roots = [(spread / norms)[cone.diagonal] ** 0.25 for cone in cones]
    scaled = [
        sparse.diags_array(1 / np.outer(r, r).ravel()) @ c.entries for c, r in zip(cones, roots)
    ]
    entries = sparse.csr_array(sparse.vstack(scaled))
    back = entries.conj().T
    normal = design.T @ design + (back @ entries).real.toarray()
    solve = np.linalg.inv(normal / np.outer(norms, norms)) / np.outer(norms, norms)
    ends = np.cumsum([len(root) ** 2 for root in roots])[:-1]
    sharpest = min((1 / (norms[c.diagonal] * r**2)).min() for c, r in zip(cones, roots))
    pull, matrices = design.T @ goals, entries @ x
    dual, positive = np.zeros_like(matrices), matrices
    for _ in range(_MAX_STEPS):
        mixed = _RELAXATION * matrices + (1 - _RELAXATION) * positive + dual
        before, positive = positive, np.vstack([_clipped(p) for p in np.split(mixed, ends)])
        dual = mixed - positive
        x = solve @ (pull + (back @ (positive - dual)).real)
        matrices = entries @ x
        gap = max(np.abs(matrices - positive).max(), np.abs(positive - before).max())
        if gap < _TOLERANCE * max(sharpest, 0.01):
            break
    # What is left of the negative eigenvalues goes on the diagonal.
    for cone, root, part in zip(cones, roots, np.split(matrices, ends)):
        lift = (_ROUNDING - np.linalg.eigvalsh(_stacked(part))[:, 0]).clip(min=0)
        x[cone.diagonal] += np.outer(root**2, lift)
    return x


def _stacked(flat: np.ndarray) -> np.ndarray:
    size = round(len(flat) ** 0.5)
    return flat.T.reshape(-1, size, size)


def _clipped(flat: np.ndarray) -> np.ndarray:
    rates, vectors = np.linalg.eigh(_stacked(flat))
    clipped = vectors * rates.clip(min=0)[:, None] @ vectors.conj().swapaxes(1, 2)
    return clipped.reshape(flat.shape[1], -1).T
