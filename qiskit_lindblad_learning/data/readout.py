"""From Pauli expectation values to outcome probabilities, through readout errors.

A qubit's readout errors are the pair (P(1|0), P(0|1)). Its mean measured eigenvalue is
``offset + contrast * <P>``.
"""

from functools import reduce

import numpy as np

from ..algebra.chance import CERTAIN_Z
from ..algebra.paulis import BLOCH
from .dataset import Dataset

# A qubit with less readout contrast, or a mean readout error above 0.3, is unreadable.
_MIN_CONTRAST = 0.4

# What a dead qubit is given, so that its readout can be inverted.
_LEAST_CONTRAST = 0.02

# A scan that starts within this share of its length still shows the state that was prepared.
_EARLY = 0.05

#: The median readout error of present devices, roughly.
TYPICAL_ERROR = 0.02


def readable(errors: np.ndarray) -> np.ndarray:
    """Return whether the outcomes tell the state, for readout errors (..., 2)."""
    return contrast(errors) > _MIN_CONTRAST


def contrast(errors: np.ndarray) -> np.ndarray:
    """Return the factor by which readout errors (..., 2) shrink an expectation value."""
    return 1 - errors[..., 0] - errors[..., 1]


def offset(errors: np.ndarray) -> np.ndarray:
    """Return the mean eigenvalue that readout errors (..., 2) give to a mixed state."""
    return errors[..., 1] - errors[..., 0]


def outcome_matrix(errors: np.ndarray) -> np.ndarray:
    """Return the matrix from the parities of each subset of qubits to outcome probabilities."""
    factors = [
        np.array([[1 + o, c], [1 - o, -c]]) / 2 for o, c in zip(offset(errors), contrast(errors))
    ]
    return reduce(lambda low, high: np.kron(high, low), factors)


def measured_strings(basis: np.ndarray) -> np.ndarray:
    """Return the Pauli that each circuit measures on each subset of its qubits."""
    places = np.arange(basis.shape[1])
    subsets = np.arange(2 ** len(places))[:, None] >> places & 1
    return (basis.astype(int) + 1 << 2 * places) @ subsets.T


def initial_errors(data: Dataset, qubit: int, polarization: float) -> np.ndarray:
    """Estimate a qubit's readout errors from the circuits at t = 0, or guess without them.

    A qubit that is never read says as little as one whose outcomes are coin tosses.
    """
    if not len(rows := data.reading([qubit])):
        return np.full(2, 0.5)
    counts, shots = data.counts((qubit,))[rows], data.shots[rows, None]
    # Whatever the state, an outcome is at least as common as the error that gives it.
    most = np.min(counts / shots + CERTAIN_Z * np.sqrt(counts + CERTAIN_Z**2) / shots, axis=0)[::-1]
    rows = rows[data.times[rows] == 0]
    ideal = polarization * BLOCH[data.prep([qubit])[rows, 0], data.basis([qubit])[rows, 0] + 1]
    design = np.column_stack([-1 - ideal, 1 - ideal])
    weighted = design.T * data.shots[rows]
    gap = data.counts((qubit,))[rows] @ [1, -1] / data.shots[rows] - ideal
    # The guess counts as much as one shot, so that it decides only what the data does not.
    errors = np.linalg.solve(weighted @ design + np.eye(2), weighted @ gap + TYPICAL_ERROR)
    # Fringes that start at a phase of their own would pass for a poor readout.
    return errors.clip(0, 1 if readable(1 - errors) else most.clip(max=1))


def exchanged_share(data: Dataset, qubit: int, later: bool) -> float:
    """Return the share of a qubit's first outcomes that oppose its preparation, if most do. Else 0.

    They are those at time 0, or with ``later`` those at the start of a scan that begins just after.
    """
    rows = data.reading([qubit])
    means, times = data.counts((qubit,))[rows] @ [1, -1] / data.shots[rows], data.times[rows]
    ideal = BLOCH[data.prep([qubit])[rows, 0], data.basis([qubit])[rows, 0] + 1]
    against = []
    for own in (ideal > 0, ideal < 0):
        if own.any() and times[own].min() <= later * _EARLY * times[own].max():
            first = own & (times == times[own].min())
            against.append(-np.average((ideal * means)[first], weights=data.shots[rows][first]))
    # A readout that is stuck opposes one preparation too, but never changes.
    if not against or min(*against, np.ptp(means)) < _MIN_CONTRAST:
        return 0.0
    return float(1 + np.mean(against)) / 2


def invertible(readout: np.ndarray) -> np.ndarray:
    """Give a dead qubit a little contrast, so that its neighbour can still be corrected."""
    lacking = (_LEAST_CONTRAST - contrast(readout)).clip(min=0)
    return readout - lacking[:, None] / 2
