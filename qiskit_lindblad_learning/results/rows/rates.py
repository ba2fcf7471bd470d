"""The decay rates behind T1 and T2, as combinations of local extension sums.

They are ``-L_ZZ`` and ``-(L_XX + L_YY) / 2`` of the qubit's own generator. That counts every
process that relaxes or dephases the qubit, as a stock experiment does, and needs no de-aliasing.
"""

from functools import cache

import numpy as np
from scipy import sparse

from ...algebra.layout import Layout, full_layout
from ...algebra.paulis import Support
from ...dynamics.program import Program
from ...inference.combine.recovery import Recovery

# A multiple of the period of every usual Clifford gate.
_REPEATS = 24


def rate_weights(name: str, qubit: int, program: Program) -> tuple[Support, np.ndarray]:
    """Return the qubits whose sums enter, and the weights.

    A gate carries the Pauli on to others from repeat to repeat. Only their mean rate is sharp, and
    that is the one at which the qubit decays.
    """
    gate, block = program.gate_on.get(qubit), program.unit_of(qubit)
    if gate is None:
        return block, _idle_weights(name)
    return block, _weights(name, block.index(qubit), len(block), gate.transfer)


@cache
def _idle_weights(name: str) -> np.ndarray:
    return _weights(name, 0, 1, np.eye(4))


def _weights(name: str, place: int, size: int, step: np.ndarray) -> np.ndarray:
    layout, shares = full_layout(size), np.zeros(4**size)
    shares[np.arange(1, 4) << 2 * place] = [0, 0, 1] if name == "T1" else [0.5, 0.5, 0]
    powers = [np.linalg.matrix_power(step, power) for power in range(_REPEATS)]
    entries = -np.mean([power * shares @ power.T for power in powers], axis=0)
    weights = entries.ravel() @ layout.to_generator @ layout.from_sums
    return np.where(np.abs(weights) > 1e-12, weights, 0.0)


def rate_rows(name: str, recovery: Recovery) -> sparse.csr_array:
    """Return the map from the local extension sums to each qubit's rate."""
    pool = recovery.pool
    rows = sparse.lil_array((len(pool.qubits), pool.layout.size))
    for index, qubit in enumerate(pool.qubits):
        block, weights = rate_weights(name, qubit, recovery.program)
        rows[index, positions(pool.layout, block)] = weights
    return rows.tocsr()


def positions(layout: Layout, block: Support) -> np.ndarray:
    """Return where the coefficients within ``block`` lie, in the order of its own layout."""
    return np.r_[tuple(layout.span[part] for part in full_layout(len(block)).on(block))]
