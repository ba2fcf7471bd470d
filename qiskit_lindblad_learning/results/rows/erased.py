"""The derived rows that have no meaning for a qubit that the layer measures."""

from collections.abc import Iterable

import numpy as np

from ...inference.regions.verdicts import Kind, Verdict
from .row import Row, real_row

_NEED_COHERENCE = ("T2", "T2_echo", "coherent_infidelity")


def with_erased(rows: Iterable[Row], measured: frozenset[int]) -> list[Row]:
    """Return the rows, with no value in those that would need the coherence of ``measured``."""
    return [
        real_row(row.name, np.nan, np.nan, row.unit, row.components, Verdict(Kind.ERASED))
        if row.name in _NEED_COHERENCE and row.components[0] in measured
        else row
        for row in rows
    ]
