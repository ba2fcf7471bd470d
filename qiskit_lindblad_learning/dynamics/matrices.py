"""Transfer matrices and channels of a sparse generator."""

from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import PTM, SuperOp
from scipy import linalg, sparse

from ..algebra.transfer import Generator
from .strings import Rules

#: The most qubits of a dense matrix: 4^6 x 4^6.
MAX_DENSE_QUBITS = 6


def sparse_generator(generator: Generator, qubits: Sequence[int]) -> sparse.csr_array:
    """Return the transfer-matrix generator of the terms that lie within ``qubits``."""
    inside = {s: entries for s, entries in generator.items() if set(s) <= set(qubits)}
    adjoint = Rules.on(inside, qubits).restricted(np.arange(4 ** len(qubits)))[0]
    return adjoint.T.tocsr()


def dense_generator(generator: Generator, qubits: Sequence[int]) -> np.ndarray:
    """Return :func:`sparse_generator` as an array, if it is small enough."""
    if len(qubits) > MAX_DENSE_QUBITS:
        raise ValueError(
            f"a dense matrix can span at most {MAX_DENSE_QUBITS} qubits, got {len(qubits)}. "
            "Choose some with the qubits argument."
        )
    return sparse_generator(generator, qubits).toarray()


def channel(generator: Generator, qubits: Sequence[int], duration: float) -> SuperOp:
    """Return ``exp(duration L)`` for the terms that lie within ``qubits``."""
    return SuperOp(PTM(linalg.expm(duration * dense_generator(generator, qubits))))
