"""Transfer matrices, channels and expectation values of a sparse generator."""

from collections.abc import Mapping, Sequence

import numpy as np
from qiskit.quantum_info import PTM, SuperOp
from scipy import linalg, sparse

from .heisenberg import Rules, evolve_strings, surroundings
from .paulis import BLOCH, STATES, index_of, product_values, support_of
from .supports import neighbours
from .transfer import Generator

#: The most qubits of a dense matrix: 4^6 x 4^6.
MAX_DENSE_QUBITS = 6

_AMPLITUDE_CUTOFF = 1e-8
_MAX_STRINGS = 70_000
_MAX_ERROR = 1e-3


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


def expectation(
    generator: Generator, label: str, state: Mapping[int, str], times: np.ndarray
) -> np.ndarray:
    """Return <P_label> at each of the ascending ``times``, from a product state."""
    sites = surroundings(support_of(label), neighbours(generator).__getitem__)
    evolved = evolve_strings(
        Rules.on(generator, sites),
        np.array([index_of(label, sites)]),
        times,
        _AMPLITUDE_CUTOFF,
        _MAX_STRINGS,
    )
    if evolved.lost[-1] > _MAX_ERROR**2:
        raise ValueError(
            f"by time {times[-1]:g}, {label} spreads over more than {_MAX_STRINGS:,} Pauli "
            f"strings, so it cannot be predicted to {_MAX_ERROR:g}. Use a shorter time."
        )
    bloch = BLOCH[[STATES.index(state[site]) for site in sites]]
    return evolved.amplitudes[:, :, 0] @ product_values(bloch[None], evolved.strings)[0]
