"""Default times, settings and shots, and the limits on them."""

import math

import numpy as np

from ..algebra.nodes import lobatto_nodes
from .settings import SETTINGS

DEFAULT_SHOTS = 1_000_000
DEFAULT_TIMES = 6
MAX_CIRCUITS = 250_000
MAX_QUBIT_CIRCUITS = 20_000_000
MAX_TIMES = 64

# The last node, in units of 1 / strength. The best value is near 4 where decay dominates and near
# 10 where rotations do, and the error is flat between them.
_SPAN = 7.0

# The most that the strongest qubit may change by the first node, in the same units. Beyond it a
# rotation could be taken for a slower one.
_FIRST_SPAN = 1.5


def default_times(strengths: np.ndarray, num_times: int | None) -> tuple[float, int]:
    """Return the last node and the number of nodes for qubits of these strengths.

    The typical qubit sets the last node. Much faster ones add an earlier node, and shorten the
    range only when that is not enough.
    """
    max_time, fastest = _SPAN / float(np.median(strengths)), float(strengths.max())
    if num_times is None:
        first = lobatto_nodes(max_time, DEFAULT_TIMES)[1]
        num_times = DEFAULT_TIMES + int(first * fastest > _FIRST_SPAN)
    reach = _FIRST_SPAN / (lobatto_nodes(1.0, num_times)[1] * fastest)
    # One broken qubit must not cost all the others their late times.
    floor = max_time / 2 if num_times > 4 else 0.0
    return max(min(max_time, reach), floor), num_times


def default_settings(num_qubits: int, locality: int, num_times: int = DEFAULT_TIMES) -> int:
    """Return the number of circuits for each node. Beyond seven nodes, those of six are shared."""
    if num_qubits == 1:
        return 3 * SETTINGS
    if num_times > DEFAULT_TIMES + 1:
        return default_settings(num_qubits, locality) * DEFAULT_TIMES // num_times
    # A triple has 9^3 = 729 combinations of prepared and measured axes.
    return 3 * SETTINGS**2 if min(locality, num_qubits) == 3 else SETTINGS**2


def default_shots(num_circuits: int) -> int:
    """Return the shots for each circuit that make a million in all."""
    return math.ceil(DEFAULT_SHOTS / num_circuits)


def max_circuits(num_qubits: int) -> int:
    """Return the most circuits of one experiment."""
    return min(MAX_CIRCUITS, MAX_QUBIT_CIRCUITS // num_qubits)


def check_circuits(num_times: int, num_settings: int, num_qubits: int) -> None:
    """Refuse a design that is too large to build."""
    if num_times * num_settings > (limit := max_circuits(num_qubits)):
        raise ValueError(
            f"num_times * num_settings asks for {num_times * num_settings:,} circuits, and the "
            f"limit on {num_qubits} qubits is {limit:,}. Lower num_settings and raise the shots."
        )
