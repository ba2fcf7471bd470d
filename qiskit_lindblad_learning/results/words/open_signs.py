"""Frequencies whose size the counts show, though they leave the sign open."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...algebra.chance import ROW_Z
from ...algebra.layout import place_of
from ...algebra.paulis import Support
from ...dynamics.spectrum import SHAPE
from ...inference.combine.recovery import Recovery
from ...inference.regions.verdicts import TIE, Kind


def open_signs(
    table: pd.DataFrame, recovery: Recovery, time_scale: float
) -> Iterator[tuple[Support, float, float, str]]:
    """Yield the qubits, size, error and unit of each bad detuning or zz on whose size all agree."""
    rows = table[table.name.isin(["detuning", "zz"]) & (table.quality == "bad")]
    rivals = list(recovery.pool.rivals()) if len(rows) else []
    for support, unit in zip(rows.components, rows.unit) if rivals else ():
        size = len(support)
        index = recovery.layout.span[support].start + place_of(size)[4**size - 1, 0]
        row = recovery.sparse_rows[[index]]
        verdict = recovery.read(row, [support], np.inf).verdict[0]
        if verdict is None or verdict.kind is not Kind.AMBIGUOUS:
            continue
        windows = set(recovery.pool.source[row.indices])
        tied = [
            pool
            for pool, found in rivals
            if any((rival := found[window]) and rival.z**2 < TIE for window in windows)
        ]
        pools = [recovery.pool, *tied]
        turns = np.abs([2 * (row @ pool.values)[0] for pool in pools])
        errors = np.array([2 * pool.errors(row)[0] for pool in pools])
        # Along one axis, a beat about no detuning gives the same fringes.
        beats = np.zeros(len(pools))
        if (key := (SHAPE, support)) in recovery.pool.keys:
            beats = np.array([pool.flaws([key]) @ pool.values for pool in pools])[:, 0]
        speeds = np.maximum(turns, beats.clip(min=0) ** 0.25)
        best = np.argmin(errors := np.where(speeds == turns, errors, np.inf))
        if np.abs(speeds - speeds[best]).max() < ROW_Z * errors[best] < speeds[best]:
            cycles = size / (2 * np.pi * time_scale)
            yield support, cycles * speeds[best], cycles * errors[best], unit
