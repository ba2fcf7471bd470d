"""The combinations of coefficients that can be learned where a layer measures some qubits.

A measured qubit is in 0 or in 1 when the error acts, and any coherence that the error gives it is
gone by the next repeat. Three kinds of term are then lost. Those that need or make that coherence
do nothing lasting. Those with its Z on both sides act as the smaller term without it. And a side of
nothing but its Z is only a sign, which leaves a Hamiltonian term. The other terms act in pairs,
since multiplying both sides by its Z changes nothing.
"""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...algebra.checks import ROUNDING
from ...algebra.layout import exact_terms, place_of
from ...algebra.paulis import digit, phase


def learnable(columns: sparse.csc_array, size: int, measured: tuple[int, ...]) -> sparse.csc_array:
    """Return orthonormal columns for what is left of some, on a support with ``measured`` places.

    A column that commutes with every Z, or that has no such part, stays so.
    """
    left = sparse.csc_array(_projector(size, measured) @ columns)
    left = left[:, abs(left).sum(axis=0) > ROUNDING]
    found = [sparse.csc_array((left.shape[0], 0))]
    count, family = connected_components(abs(left.T @ left) > ROUNDING)
    for number in range(count):
        rest = left[:, family == number].toarray()
        while len(kept := np.flatnonzero(np.linalg.norm(rest, axis=0) > ROUNDING)):
            column = rest[:, kept[:1]] / np.linalg.norm(rest[:, kept[0]])
            rest = rest - column @ (column.T @ rest)
            found.append(sparse.csc_array(np.where(np.abs(column) > ROUNDING, column, 0.0)))
    return sparse.csc_array(sparse.hstack(found, format="csc"))


@cache
def _projector(size: int, measured: tuple[int, ...]) -> sparse.csr_array:
    b, c = exact_terms(size)
    signs = sum(3 << 2 * place for place in measured)
    kept, own = np.ones(len(b), bool), np.arange(len(b))
    for side in (b, c):
        flips = np.any([digit(side, place) % 3 > 0 for place in measured], axis=0)
        kept &= flips | (side & ~signs > 0) | (side == 0)
    for place in measured:
        left, right = digit(b, place), digit(c, place)
        kept &= ((left % 3 > 0) == (right % 3 > 0)) & ((left != 3) | (right != 3))
    result, paired = sparse.diags_array(kept.astype(float), format="csr"), kept & (c > 0)
    for z in (3 << 2 * place for place in measured):
        # A real part lies above the diagonal, and an imaginary part, which has a sign, below it.
        low, high = np.minimum(b ^ z, c ^ z), np.maximum(b ^ z, c ^ z)
        image = np.where(b <= c, place_of(size)[low, high], place_of(size)[high, low])
        sign = (phase(b, z, size) * phase(c, z, size).conj()).real
        sign = np.where((b > c) & (b ^ z < c ^ z), -sign, sign)
        where = np.where(paired, image, own), own
        swap = sparse.csr_array((np.where(paired, sign, 1.0), where), result.shape)
        result = (result + swap @ result) / 2
    return result
