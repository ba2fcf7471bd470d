"""How much of a gate's infidelity is flips, and how much dephasing."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...algebra.layout import exact_terms, full_layout
from ...algebra.paulis import digit
from ...inference.combine.recovery import Recovery
from .gates import blocks
from .rates import positions
from .row import Row, row_at

FLIPS, DEPHASING = "flip_infidelity", "dephasing_infidelity"


def cause_rows(recovery: Recovery, depth: float) -> Iterator[Row]:
    """Sum the diagonal of gamma over the Paulis that hold an X or a Y, and over the others.

    Such a sum is often sharp where none of its terms is. One that is not determined has no row.
    """
    supports = blocks(recovery)
    for name in (FLIPS, DEPHASING) if supports else ():
        sums = sparse.lil_array((len(supports), recovery.layout.size))
        for line, support in enumerate(supports):
            chosen = full_layout(len(support)).diagonal & (_flips(len(support)) == (name == FLIPS))
            sums[line, positions(recovery.layout, support)[chosen]] = 1
        sums = sums.tocsr()
        found = recovery.read(sums @ recovery.sparse_rows, supports)
        for line in np.flatnonzero(sums @ recovery.allowed).tolist():
            if not found.verdict[line]:
                yield row_at(name, found, line, "", supports[line], 1 / depth)


def _flips(size: int) -> np.ndarray:
    """Whether each of a block's coefficients has an X or a Y in its first Pauli."""
    paulis = np.concatenate([exact_terms(len(s))[0] for s in full_layout(size).supports])
    return np.any([np.isin(digit(paulis, place), (1, 2)) for place in range(size)], axis=0)
