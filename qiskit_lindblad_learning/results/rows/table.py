"""The result rows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd

from ...algebra.chance import RESOLVED_Z
from ...algebra.layout import exact_terms, place_of
from ...algebra.paulis import Support, spell
from ...algebra.units import Unit
from ...inference.combine.recovery import Recovery, Values
from ...inference.regions.verdicts import Kind, Verdict
from .causes import cause_rows
from .coherence import coherence_rows, thermal_rows
from .flaws import flaw_rows
from .gates import gate_rows
from .measurements import flip_rows, with_erased
from .reasons import reason
from .row import Row, real_row, row_at


def result_rows(recovery: Recovery, found: Values, time_scale: float) -> list[Row]:
    """Return the derived rows, the goodness of each fit, and then the coefficients ``found``."""
    gates = list(gate_rows(recovery, time_scale)) if recovery.program.period else []
    derived = [
        *gates,
        *(cause_rows(recovery, time_scale, gates) if gates else ()),
        *coherence_rows(recovery, time_scale),
    ]
    return [
        *with_erased(derived, recovery.program.measured),
        *flip_rows(recovery, time_scale),
        *thermal_rows(recovery),
        *_frequency_rows(recovery, found, time_scale),
        *flaw_rows(recovery, time_scale),
        *_fit_rows(recovery),
        *_coefficient_rows(recovery, found, time_scale),
    ]


def result_table(recovery: Recovery, rows: Sequence[Row]) -> pd.DataFrame:
    """Put each verdict into words."""
    words = cache(lambda verdict: reason(verdict, recovery.program, recovery.freedom))
    table = pd.DataFrame(rows).rename(columns={"verdict": "reason"})
    table["reason"] = [words(row.verdict) for row in rows]
    table.insert(5, "quality", np.where(table.reason == "", "good", "bad"))
    return table if recovery.evidence.biased else table.drop(columns="bias")


def by_name(rows: Sequence[Row]) -> dict[tuple[str, Support], Row]:
    """File the rows under their name and qubits."""
    return {(row.name, row.components): row for row in rows}


def blaming_the_misfit(rows: Sequence[Row], plain: Mapping[tuple[str, Support], Row]) -> list[Row]:
    """A row that only the widening made too loose would gain nothing from more shots or times."""

    def loosened(row: Row) -> bool:
        loose = row.verdict is not None and row.verdict.kind in (Kind.UNDETERMINED, Kind.UNRESOLVED)
        return loose and not plain.get((row.name, row.components), row).verdict

    return [row._replace(verdict=Verdict(Kind.LOOSENED)) if loosened(row) else row for row in rows]


def _coefficient_rows(recovery: Recovery, found: Values, time_scale: float) -> Iterator[Row]:
    value, error, bias = ((array / time_scale).tolist() for array in found[:3])
    verdict, time_unit = found.verdict.tolist(), recovery.program.time_unit
    # A larger term too weak to be resolved passes for a smaller one, until it is subtracted too.
    clear = recovery.significant & (np.abs(found.value) > RESOLVED_Z * found.error)
    significant, partner = clear.tolist(), recovery.layout.partner.tolist()
    listed = recovery.allowed | recovery.erased
    shown = (listed | listed[recovery.layout.partner]).tolist()
    rate = f"1/{time_unit}"
    for support, span in recovery.layout.span.items():
        labels = [spell(index, support) for index in range(4 ** len(support))]
        terms = zip(*(side.tolist() for side in exact_terms(len(support))))
        for k, (b, c) in enumerate(terms, span.start):
            if not shown[k]:
                continue
            name = f"gamma_{labels[b]}_{labels[c]}" if c else f"h_{labels[b]}"
            if c in (0, b):
                unit = rate if c else f"rad/{time_unit}"
                row = real_row(name, value[k], error[k], unit, support, verdict[k], bias[k])
                yield row._replace(significant=significant[k])
                continue
            re, im, sign = (k, partner[k], 1) if b < c else (partner[k], k, -1)
            yield Row(
                name,
                complex(value[re], sign * value[im]),
                # A part that terms leaves out is zero to within the other's error.
                error[re if listed[re] else im],
                error[im],
                significant[re] or significant[im],
                rate,
                support,
                verdict[re] or verdict[im],
                math.hypot(bias[re], bias[im]),
            )


def _frequency_rows(recovery: Recovery, found: Values, time_scale: float) -> Iterator[Row]:
    """With H = 2 pi (detuning Z / 2 + zz ZZ / 4), as ``ZZRamsey`` has it."""
    unit = str(Unit.frequency(recovery.program.time_unit))
    for name, size in (("detuning", 1), ("zz", 2)):
        for support, span in recovery.layout.span.items():
            index = span.start + place_of(size)[4**size - 1, 0]
            if len(support) == size and (recovery.allowed[index] or recovery.erased[index]):
                yield row_at(name, found, index, unit, support, size / np.pi / time_scale)


def _fit_rows(recovery: Recovery) -> Iterator[Row]:
    for region, (value, _) in recovery.evidence.fits.items():
        verdict = recovery.verdict(region) or (
            Verdict(Kind.UNTESTED) if math.isnan(value) else None
        )
        yield Row("goodness_of_fit", value, math.nan, math.nan, False, "", region, verdict, 0.0)
