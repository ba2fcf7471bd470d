"""Between sparse labels and Qiskit's Pauli operators."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, SparsePauliOp

from .checks import ROUNDING
from .paulis import LETTERS, parse
from .supports import clusters


def expand(name: str, operator: Any) -> dict[str, complex]:
    """Return an operator's coefficient for each sparse label; the identity's label is empty."""
    if isinstance(operator, str):
        return {canonical(operator, name): 1.0}
    try:
        if not isinstance(operator, SparsePauliOp | Pauli):
            operator = SparsePauliOp.from_operator(operator, atol=0, rtol=0)
        terms = SparsePauliOp(operator).simplify(atol=0, rtol=0).to_sparse_list()
        return {
            canonical("".join(f"{p}{q}" for p, q in zip(letters, qubits)) or "I"): complex(value)
            for letters, qubits, value in terms
        }
    except (QiskitError, TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a SparsePauliOp, a Pauli label or a matrix on qubits, got {operator!r}"
        ) from error


def canonical(label: str, name: str = "a Pauli label") -> str:
    """Return the sparse label with ascending qubits."""
    return "".join(f"{LETTERS[letter]}{qubit}" for qubit, letter in parse(label, name).items())


def sparse_term(label: str) -> tuple[str, list[int]]:
    """Return a label as Qiskit's sparse lists hold it: its letters and its qubits."""
    factors = parse(label)
    return "".join(LETTERS[letter] for letter in factors.values()), list(factors)


def pauli_sum(terms: Iterable[tuple[str, complex]], num_qubits: int) -> SparsePauliOp:
    """Return the operator with these labels and coefficients."""
    return SparsePauliOp.from_sparse_list(
        [(*sparse_term(label), value) for label, value in terms], num_qubits
    )


def diagonalize(gamma: Mapping[tuple[str, str], complex]) -> list[tuple[float, dict[str, complex]]]:
    """Return gamma's non-zero eigenvalues, largest first, each with its unit eigenvector."""
    modes = []
    for labels in clusters(gamma):
        block = np.array([[gamma.get((b, c), 0) for c in labels] for b in labels], complex)
        rates, vectors = np.linalg.eigh(block)
        for rate, vector in zip(rates, vectors.T):
            if abs(rate) > ROUNDING * np.abs(rates).max():
                lead = vector[np.argmax(np.abs(vector) > 0.9 * np.abs(vector).max())]
                terms = zip(labels, (vector * abs(lead) / lead).tolist())
                modes.append((float(rate), {p: x for p, x in terms if abs(x) > ROUNDING}))
    return sorted(modes, key=lambda mode: -mode[0])
