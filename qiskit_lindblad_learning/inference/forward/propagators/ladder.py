"""The basis in which turns about Z are diagonal, and how far a model is from commuting with them.

On each qubit X and Y become (X + iY) / root 2 and (X - iY) / root 2, with the *charges* 1 and -1.
I and Z have charge 0. A shift of the frequency multiplies a value by ``exp(i charge shift t)``.
"""

from collections.abc import Iterable
from functools import cache, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ....algebra.layout import term_entries
from ....algebra.paulis import Support, digit
from ....algebra.transfer import Entries
from ....dynamics.program import Gate

_ONE = np.array([[2**0.5, 0, 0, 0], [0, 1, 1j, 0], [0, 1, -1j, 0], [0, 0, 0, 2**0.5]]) / 2**0.5


class Ladder(NamedTuple):
    """Tables for some number of qubits."""

    #: The unitary from the Paulis' values to the ladder's.
    unitary: np.ndarray
    #: The distinct patterns of charges, shaped (3^qubits, qubits), the first qubit fastest.
    patterns: np.ndarray
    #: Each ladder element's position in ``patterns``.
    pattern_of: np.ndarray

    def to_paulis(self, values: np.ndarray) -> np.ndarray:
        """Take rows of ladder values back to the Paulis, in single precision."""
        return real_product(values, self.unitary.conj())


class Turned(NamedTuple):
    """A matrix in the ladder basis."""

    matrix: np.ndarray
    #: For each qubit, the fastest rate at which the matrix changes its charge.
    asymmetry: np.ndarray
    #: The fastest rate at which it moves the populations.
    mixing: float


class Modes(NamedTuple):
    """Stacked matrices as ``vectors @ diag(rates) @ inverse``."""

    rates: np.ndarray
    vectors: np.ndarray
    inverse: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the exponentials, with the times as the first axis."""
        growth = np.exp(np.multiply.outer(times, self.rates))
        if self.rates.shape[-1] != 2:
            return self.vectors * growth[..., None, :] @ self.inverse
        parts = self.vectors[..., None] * self.inverse[..., None, :, :]
        return growth[..., :1, None] * parts[..., 0, :] + growth[..., 1:, None] * parts[..., 1, :]


@cache
def ladder(size: int) -> Ladder:
    """Return the tables for ``size`` qubits."""
    charge = np.array([0, 1, -1, 0])
    patterns = charge[np.arange(3**size)[:, None] // 3 ** np.arange(size) % 3]
    pattern_of = sum(digit(np.arange(4**size), place) % 3 * 3**place for place in range(size))
    return Ladder(reduce(np.kron, [_ONE] * size), patterns, np.asarray(pattern_of))


def turned(matrix: np.ndarray) -> Turned:
    """Take a generator or a transfer matrix to the ladder basis."""
    size = len(matrix).bit_length() // 2
    unitary, _, pattern_of = ladder(size)
    result = unitary @ matrix @ unitary.conj().T
    rates, populations = np.abs(result), pattern_of == 0
    asymmetry = (rates * _changes(size)).sum(axis=2).max(axis=1)
    return Turned(result, asymmetry, float((rates @ populations)[populations].max()))


def turned_entries(entries: Entries, size: int) -> Turned:
    """Do the same for the terms on one support, which many windows share."""
    return _turned_entries(*(part.tobytes() for part in entries), size)


def turned_terms(values: np.ndarray, size: int) -> Turned:
    """Do the same for the coefficients on one support."""
    return _turned_terms(values.tobytes(), size)


def real_product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the real part of ``rows @ matrix``, in single precision and in half the time."""
    columns = np.ascontiguousarray(matrix.conj().T, "F").view("f")
    return np.ascontiguousarray(rows, "F").view("f") @ columns.T


def layer_matrix(gates: Iterable[Gate], qubits: Support) -> np.ndarray:
    """Return the transfer matrix on ``qubits`` of the gates that lie within them."""
    paulis = np.arange(4 ** len(qubits))
    result = np.eye(len(paulis))
    for gate in gates:
        if set(gate.qubits) <= set(qubits):
            places = [qubits.index(qubit) for qubit in gate.qubits]
            index = np.sum([digit(paulis, place) << 2 * i for i, place in enumerate(places)], 0)
            rest = paulis & ~sum(3 << 2 * place for place in places)
            own = gate.transfer[np.ix_(index, index)]
            result = own * (rest[:, None] == rest) @ result
    return result


@lru_cache(16)
def _turned_terms(values: bytes, size: int) -> Turned:
    return turned_entries(term_entries(np.frombuffer(values), size), size)


@lru_cache(512)
def _turned_entries(rows: bytes, columns: bytes, values: bytes, size: int) -> Turned:
    matrix = np.zeros((4**size, 4**size))
    where = np.frombuffer(rows, np.int64), np.frombuffer(columns, np.int64)
    np.add.at(matrix, where, np.frombuffer(values))
    return turned(matrix)


@cache
def _changes(size: int) -> np.ndarray:
    _, patterns, pattern_of = ladder(size)
    charges = patterns[pattern_of].T
    return charges[:, :, None] != charges[:, None]
