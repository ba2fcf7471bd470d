"""Stepwise choice of the terms that a linear model needs."""

import numpy as np

from ...algebra.chance import QUBIT_Z

# A term leaves below where it entered, so that it does not come and go with every sweep.
_DROP_Z = QUBIT_Z - 0.7

# A column that the chosen ones explain to within this share adds only rounding error.
_MIN_PIVOT = 1e-4


def select(
    gram: np.ndarray,
    target: np.ndarray,
    active: np.ndarray,
    forced: np.ndarray,
    positive: np.ndarray,
    preference: np.ndarray,
    variance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Add and drop columns of the normal equations ``gram @ x = target`` until none should move.

    Args:
        gram: The positive definite normal matrix.
        target: The right-hand side.
        active: The columns to start with.
        forced: The columns that stay however small they are.
        positive: The columns that are left at zero rather than be negative, even if forced.
        preference: Factors on each column's squared z-score.
        variance: The residual variance against which columns are tested.

    Returns:
        The solution, zero off the chosen columns, and the z-score of each column.
    """
    scale = np.sqrt(gram.diagonal())
    chosen = active | forced
    table = np.block([[gram / np.outer(scale, scale), (target / scale)[:, None]]])
    table = _swept(table, chosen)
    for _ in range(3 * len(chosen)):
        pivots = table.diagonal()
        evidence = table[:, -1] ** 2 / np.abs(pivots).clip(min=1e-30) / variance * preference
        negative = positive & (table[:, -1] < 0)
        evidence[forced], evidence[negative] = np.inf, 0
        drop = np.where(chosen, evidence, np.inf)
        add = np.where(~chosen & (pivots > _MIN_PIVOT), evidence, 0.0)
        if drop.min() < _DROP_Z**2:
            column = drop.argmin()
        elif add.max() > QUBIT_Z**2:
            column = add.argmax()
        else:
            break
        _sweep(table, column)
        chosen[column] = not chosen[column]
    solution = np.where(chosen, table[:, -1], 0.0)
    z = np.abs(table[:, -1]) / np.sqrt(np.abs(table.diagonal()) * variance + 1e-300)
    return solution / scale, z * (chosen | (table.diagonal() > _MIN_PIVOT))


def _swept(table: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the table after :func:`_sweep` on each of the columns, all at once."""
    index = np.flatnonzero(columns)
    inverse = np.linalg.inv(table[np.ix_(index, index)])
    rows = inverse @ table[index]
    result = table - table[:, index] @ rows
    result[index] = rows
    result[:, index] = -table[:, index] @ inverse
    result[np.ix_(index, index)] = inverse
    return result


def _sweep(table: np.ndarray, column: int | np.intp) -> None:
    """Bring one column into the regression or out of it: Gauss-Jordan, which undoes itself."""
    pivot = table[column, column]
    row, line = table[column] / pivot, table[:, column].copy()
    table -= np.outer(line, row)
    table[column], table[:, column] = row, -line / pivot
    table[column, column] = 1 / pivot
