"""How much of a gate's infidelity is flips, dephasing, and a swap that follows the clock."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from ...algebra.layout import exact_terms, full_layout
from ...algebra.paulis import Support, digit
from ...inference.combine.recovery import Recovery
from ...inference.forward.flaws.gate_effects import LEAK
from .exchanges import clock_swap_infidelity
from .gates import blocks
from .rates import positions
from .row import Row, real_row, row_at

FLIPS, DEPHASING, SWAP = "flip_infidelity", "dephasing_infidelity", "swap_infidelity"


def cause_rows(recovery: Recovery, depth: float, gates: Iterable[Row]) -> Iterator[Row]:
    """Sum the diagonal of gamma over the Paulis that hold an X or a Y, and over the others.

    Such a sum is often sharp where none of its terms is. One that is not determined has no row,
    and neither has a swap that was not seen. ``gates`` are the gates' other rows.
    """
    supports = blocks(recovery)
    for name in (FLIPS, DEPHASING) if supports else ():
        sums = sparse.lil_array((len(supports), recovery.layout.size))
        for line, support in enumerate(supports):
            chosen = full_layout(len(support)).diagonal & (_flips(len(support)) == (name == FLIPS))
            sums[line, positions(recovery.layout, support)[chosen]] = 1
        sums = sums.tocsr()
        rows = sums @ recovery.sparse_rows
        if name == FLIPS:
            rows -= depth * sparse.vstack([_random_leakage(recovery, on) for on in supports])
        found = recovery.read(sparse.csr_array(rows), supports)
        for line in np.flatnonzero(sums @ recovery.allowed).tolist():
            if not found.verdict[line]:
                yield row_at(name, found, line, "", supports[line], 1 / depth)
    for row in (row for row in gates if row.name == "swap_angle"):
        if (swap := clock_swap_infidelity(recovery.program, row.components)).value:
            yield real_row(SWAP, swap.value, swap.error, "", row.components, row.verdict)


def _random_leakage(recovery: Recovery, on: Support) -> sparse.csr_array:
    """Gamma holds such a leak as a flip to level 1, but the row ``leakage`` has counted it."""
    pool, keys = recovery.pool, [(LEAK, on), (LEAK, on[::-1])]
    if on not in recovery.program.exchanges or not pool.keys.keys() >= set(keys):
        return sparse.csr_array((1, len(pool.values)))
    share = len(recovery.program.gate_on[on[0]].pulses) / 4
    return sparse.csr_array([[share, share]]) @ pool.flaws(keys)


def _flips(size: int) -> np.ndarray:
    """Whether each of a block's coefficients has an X or a Y in its first Pauli."""
    paulis = np.concatenate([exact_terms(len(s))[0] for s in full_layout(size).supports])
    return np.any([np.isin(digit(paulis, place), (1, 2)) for place in range(size)], axis=0)
