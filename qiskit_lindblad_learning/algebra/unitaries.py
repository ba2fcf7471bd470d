"""Small unitaries in the Pauli basis. Qiskit's ``PTM`` would do, but workers start without it."""

from functools import cache, lru_cache, reduce

import numpy as np

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@cache
def pauli_matrices(size: int) -> np.ndarray:
    """Return the matrix of every Pauli on ``size`` qubits, in the order of their indices."""
    return reduce(np.kron, [_PAULIS] * size)


@cache
def pauli_basis(size: int) -> np.ndarray:
    """Return the unitary that takes a flattened matrix to its Pauli coefficients."""
    return pauli_matrices(size).conj().reshape(4**size, -1) / 2 ** (size / 2)


def transfer_matrix(unitary: np.ndarray) -> np.ndarray:
    """Return ``tr(P_v U P_w U^dagger) / 2^m`` for a gate on one or two qubits."""
    return _transfer_matrix(np.asarray(unitary, complex).tobytes(), len(unitary)).copy()


@lru_cache(512)
def _transfer_matrix(entries: bytes, size: int) -> np.ndarray:
    unitary, basis = np.frombuffer(entries, complex).reshape(size, size), pauli_basis(size // 2)
    matrix = (basis @ np.kron(unitary, unitary.conj()) @ basis.conj().T).real
    return np.where(np.abs(matrix) > 1e-12, matrix, 0.0)
