"""From local extension sums to coefficients, largest supports first.

A term whose two Paulis agree on some qubit looks, to the other qubits, just like a smaller term.
Each function returns a sparse linear map, so that errors can be carried through it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from ...algebra.layout import Layout
from ...algebra.supports import closure

Keep = Callable[[np.ndarray, sparse.csr_array], np.ndarray]


def peel(layout: Layout, sums: sparse.csr_array, keep: Keep) -> tuple[sparse.csr_array, np.ndarray]:
    """Subtract from each sum the larger terms that were kept.

    Args:
        layout: All coefficients.
        sums: The map from some values to the local extension sums.
        keep: Given the positions of the terms of one size and the map to their residuals, says
            which to keep.

    Returns:
        The map to every residual, and which terms were kept.
    """
    residuals = sparse.csr_array((0, sums.shape[1]))
    kept = np.zeros(layout.size, bool)
    for weight in range(layout.weight.max(), 0, -1):
        level = np.flatnonzero(layout.weight == weight)
        larger = np.flatnonzero(kept)
        rows = sums[level] - layout.aliases[level][:, larger] @ residuals[larger - level[-1] - 1]
        kept[level] = keep(level, rows)
        residuals = sparse.vstack([rows, residuals], format="csr")
    return residuals, kept


def dense(
    layout: Layout, sums: sparse.csr_array, usable: np.ndarray | None = None
) -> sparse.csr_array:
    """The paper's dense de-aliasing: subtract every larger term, or every ``usable`` one."""
    subtracted = np.ones(layout.size, bool) if usable is None else usable
    return peel(layout, sums, lambda level, _: subtracted[level])[0]


def thresholded(
    layout: Layout, sums: sparse.csr_array, values: np.ndarray, accuracy: float, degree: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """The paper's thresholded peeling, for sums within ``accuracy`` (eta) and a site ``degree``.

    The estimate of a term that is not kept is zero. Hamiltonian terms are always kept.
    """
    thresholds, error = {}, 0.0
    for weight in range(layout.weight.max(), 0, -1):
        thresholds[weight] = accuracy + degree * error
        error = 2 * thresholds[weight]

    def keep(level: np.ndarray, rows: sparse.csr_array) -> np.ndarray:
        residual, partner = rows @ values, layout.partner[level]
        size = np.hypot(residual, np.where(partner == level, 0.0, residual[partner - level[0]]))
        return layout.coherent[level] | (size > thresholds[layout.weight[level[0]]])

    return peel(layout, sums, keep)


def dense_factor(num_qubits: int, locality: int) -> int:
    """Return the most by which dense de-aliasing can amplify an error in the generator."""
    factors: dict[int, int] = {}
    for size in range(locality, 0, -1):
        factors[size] = 1 + sum(
            3 ** (larger - size) * math.comb(num_qubits - size, larger - size) * factor
            for larger, factor in factors.items()
        )
    return max(factors.values())


def dense_factor_of(supports: Iterable[Sequence[int]]) -> int:
    """Return the same when terms sit only on these supports and their subsets.

    A term takes on the error of its three extensions to each added qubit, within the supports.

    >>> dense_factor_of([(0, 1), (1, 2), (1, 3), (3, 4)])
    10
    """
    factors = dict.fromkeys(closure(supports), 1)
    for support in reversed(factors):
        for size in range(1, len(support)):
            for part in combinations(support, size):
                factors[part] += 3 ** (len(support) - size) * factors[support]
    return max(factors.values())


def threshold_factor(locality: int, dissipative_degree: int | None) -> float:
    """Return the same for thresholded peeling."""
    if dissipative_degree is None:
        return math.inf
    return 2 * sum((2 * dissipative_degree) ** power for power in range(locality))


def better_dealias(
    supports: int | Iterable[Sequence[int]], locality: int, dissipative_degree: int | None
) -> str:
    """Return the de-aliasing with the smaller recovery factor.

    ``supports`` are those fitted, or the number of qubits if terms may sit on any set of them.
    """
    if dissipative_degree is None:
        return "dense"
    dense = (
        dense_factor(supports, locality) if isinstance(supports, int) else dense_factor_of(supports)
    )
    return "dense" if dense <= threshold_factor(locality, dissipative_degree) else "threshold"
