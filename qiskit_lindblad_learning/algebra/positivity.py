"""The nearest completely positive dissipator."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import optimize


def nearest_positive(
    target: np.ndarray,
    errors: np.ndarray,
    blocks: Sequence[Sequence[int]],
    sums: Mapping[tuple[int, ...], float] | None = None,
) -> tuple[np.ndarray, float]:
    """Return the sum of positive blocks nearest to the Hermitian ``target``, and its chi-square.

    Args:
        target: The estimated gamma.
        errors: Standard errors, of the real parts in ``real`` and the imaginary in ``imag``.
        blocks: The rows of each block. Blocks may overlap, since regions share their one-qubit
            Paulis, which is why clipping each one alone would be wrong.
        sums: The standard errors of some sums of diagonal entries, by their rows. A qubit's
            decay rate is such a sum, and can be far sharper than any of its terms.

    Each block is written as F F^dagger with a square F. The result is then positive to rounding,
    and the problem has no local minimum but the global one.
    """
    if np.linalg.eigvalsh(target)[0] >= 0:
        return target, 0.0
    grids = [np.ix_(block, block) for block in blocks]
    cover = np.zeros(target.shape)
    for grid in grids:
        cover[grid] += 1
    # Work in units of each row's error, and count each pair of mirrored entries once.
    root = np.sqrt(errors.real.diagonal())
    unit = np.outer(root, root)
    goal = target / unit
    share = np.where(np.eye(len(target)), 1.0, 0.5) * (cover > 0) * unit**2
    real_weight, imag_weight = share / errors.real**2, share / errors.imag**2
    summed = np.zeros((len(sums or {}), len(target)))
    for line, (rows, error) in zip(summed, (sums or {}).items()):
        line[list(rows)] = unit.diagonal()[list(rows)] / error

    def factors(vector: np.ndarray) -> list[np.ndarray]:
        parts = np.split(vector.view(complex), np.cumsum([len(b) ** 2 for b in blocks])[:-1])
        return [part.reshape(len(block), -1) for part, block in zip(parts, blocks)]

    def total(vector: np.ndarray) -> np.ndarray:
        matrix = np.zeros_like(goal)
        for grid, factor in zip(grids, factors(vector)):
            matrix[grid] += factor @ factor.conj().T
        return matrix

    def cost(vector: np.ndarray) -> tuple[float, np.ndarray]:
        gap = total(vector) - goal
        pull = real_weight * gap.real + 1j * imag_weight * gap.imag
        pull += np.diag(summed @ gap.diagonal().real @ summed)
        slopes = [(4 * pull[grid] @ factor).ravel() for grid, factor in zip(grids, factors(vector))]
        return float(np.vdot(pull, gap).real), np.concatenate(slopes).view(float)

    start = []
    for grid in grids:
        rates, vectors = np.linalg.eigh(goal[grid] / cover[grid])
        # A zero column would never move, having no gradient.
        start.append((vectors * np.sqrt(rates.clip(min=0.05))).ravel())
    best = optimize.minimize(
        cost,
        np.concatenate(start).view(float),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": 2000, "ftol": 1e-12, "gtol": 1e-7},
    )
    return total(best.x) * unit, float(best.fun)
