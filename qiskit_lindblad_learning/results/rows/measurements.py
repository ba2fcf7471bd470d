"""The rows of a qubit that the layer measures: its flips, and those that lose their meaning."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import sparse, special

from ...algebra.layout import full_layout
from ...inference.combine.recovery import Recovery
from ...inference.regions.verdicts import Kind, Verdict
from .rates import positions
from .reasons import ERASED
from .row import Row, real_row, row_at

FLIPS_FROM = ("flip_from_0", "flip_from_1")

_NEED_COHERENCE = ("T2", "T2_echo", "coherent_infidelity")


def flip_rows(recovery: Recovery, depth: float) -> Iterator[Row]:
    """Yield the chances that one layer flips each measured qubit, with its neighbours mixed."""
    own, pool = full_layout(1), recovery.pool
    # Z changes at the rate L_ZI + L_ZZ Z.
    pumping, decay = (own.to_generator @ own.from_sums).toarray()[[4 * 3, 4 * 3 + 3]]
    rates = sparse.csr_array(np.array([-decay - pumping, -decay + pumping]) / 2)
    for on in [(qubit,) for qubit in pool.qubits if qubit in recovery.program.measured]:
        found = recovery.read(rates @ pool.sums[positions(pool.layout, on)], [on] * 2)
        # Some flip back within the layer.
        factor = special.exprel(-found.value.sum() / depth) / depth
        yield from (row_at(name, found, i, "", on, factor) for i, name in enumerate(FLIPS_FROM))


def with_erased(rows: Iterable[Row], measured: frozenset[int]) -> list[Row]:
    """Return the rows, with no value in those that would need the coherence of ``measured``."""
    return [
        real_row(row.name, np.nan, np.nan, row.unit, row.components, Verdict(Kind.ERASED))
        if row.name in _NEED_COHERENCE and row.components[0] in measured
        else row
        for row in rows
    ]


def unerased(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows that a measurement erases, which are no fault of the data or the fit."""
    return table[table.reason != ERASED] if "reason" in table else table
