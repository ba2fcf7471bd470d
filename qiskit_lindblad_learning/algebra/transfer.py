"""Between coefficients and transfer-matrix generators, on a few qubits.

With d = 4^size, the real coefficients are packed into a d x d array ``theta``:

- ``theta[a, 0]`` is h_a,
- ``theta[b, c]`` is Re gamma_bc for 0 < b <= c, and ``theta[c, b]`` is Im gamma_bc for 0 < b < c,
- row 0 is unused.

This is the Hermitian chi matrix without the part that trace preservation fixes, so tracing out a
qubit is a plain partial trace. The generator is ``L[v, w] = tr(P_v L(P_w)) / 2^size``.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .paulis import Support, phase


class Entries(NamedTuple):
    """The non-zero entries ``L[rows, columns] = values`` of a generator on one support."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


#: A generator on any number of qubits, as a sum of local ones.
Generator = dict[Support, Entries]


def _sandwich(b: np.ndarray, c: np.ndarray, size: int) -> np.ndarray:
    """Entry ``[b ^ w ^ c, w]`` of the map ``A -> P_b A P_c``, shaped (terms, w)."""
    b, c, w = b[:, None], c[:, None], np.arange(4**size)
    return phase(b, w, size) * phase(b ^ w, c, size)


def _unit_generators(b: np.ndarray, c: np.ndarray, size: int) -> np.ndarray:
    """Entry ``[b ^ w ^ c, w]`` of the generator with ``theta[b, c] = 1``, shaped (terms, w)."""
    shift, identity = b ^ c, np.zeros_like(b)
    left, right = _sandwich(shift, identity, size), _sandwich(identity, shift, size)
    dissipator = _sandwich(b, c, size) - phase(c, b, size)[:, None] * (left + right) / 2
    b, c = b[:, None], c[:, None]
    return np.select(
        [b == 0, c == 0, b == c, b < c],
        [0.0, (left - right).imag, dissipator.real, 2 * dissipator.real],
        2 * dissipator.imag,
    )


def entries_of(b: np.ndarray, c: np.ndarray, values: np.ndarray, size: int) -> Entries:
    """Return the generator with the packed coefficients ``theta[b, c] = values``."""
    shifts, which = np.unique(b ^ c, return_inverse=True)
    by_shift = np.zeros((len(shifts), 4**size))
    np.add.at(by_shift, which, values[:, None] * _unit_generators(b, c, size))
    shift, w = np.nonzero(by_shift)
    return Entries(shifts[shift] ^ w, w, by_shift[shift, w])


def _by_shift(table: np.ndarray, size: int) -> sparse.csc_array:
    """Arrange a ((b, c), w) table as a matrix from flat ``theta`` to the flat generator."""
    d = 4**size
    term, w = np.nonzero(table)
    v = term // d ^ term % d ^ w
    return sparse.csc_array((table[term, w], (v * d + w, term)), shape=(d * d, d * d))


@cache
def to_generator(size: int) -> sparse.csc_array:
    """Return the matrix that takes flat ``theta`` to the flat generator."""
    b, c = np.divmod(np.arange(16**size), 4**size)
    return _by_shift(_unit_generators(b, c, size), size)


@cache
def to_coefficients(size: int) -> sparse.csr_array:
    """Return the local Walsh-Hadamard inversion, from the flat generator to flat ``theta``.

    ``chi[b, c]`` is a signed mean of the d entries ``L[w ^ u, w]`` with shift ``u = b ^ c``, so
    the inversion never amplifies an error.
    """
    b, c = np.divmod(np.arange(16**size), 4**size)
    chi = _sandwich(b, c, size).conj() / 4**size
    packed = np.where((b <= c)[:, None], chi.real, -chi.imag) * (b > 0)[:, None]
    return _by_shift(packed, size).T


@cache
def z_turn(size: int, place: int) -> np.ndarray:
    """Return the generator that turns one qubit about Z at one radian in unit time."""
    b, c = np.array([3 << 2 * place]), np.array([0])
    rows, columns, values = entries_of(b, c, np.array([0.5]), size)
    return sparse.coo_array((values, (rows, columns)), shape=(4**size,) * 2).toarray()
