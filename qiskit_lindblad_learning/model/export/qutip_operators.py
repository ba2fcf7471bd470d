"""Pauli sums as QuTiP operators. QuTiP is optional, so import this module only when asked."""

from collections.abc import Sequence

from qiskit.quantum_info import SparsePauliOp

try:
    import qutip
except ImportError as error:
    raise ImportError("to_qutip needs QuTiP: pip install 'qutip>=5.1'") from error

_MAX_QUBITS = 16


def to_qobj(operator: SparsePauliOp, qubits: Sequence[int]) -> qutip.Qobj:
    """Return the operator on ``qubits`` alone, with ``qubits[0]`` as the last tensor factor."""
    if len(qubits) > _MAX_QUBITS:
        raise ValueError(
            f"to_qutip takes a model of at most {_MAX_QUBITS} qubits, got {len(qubits)}"
        )
    terms = [(p, [qubits.index(q) for q in on], x) for p, on, x in operator.to_sparse_list()]
    matrix = SparsePauliOp.from_sparse_list(terms, len(qubits)).to_matrix(sparse=True)
    return qutip.Qobj(matrix, dims=[[2] * len(qubits)] * 2)
