"""The result rows."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from uncertainties import ufloat

from ...model.layout import exact_terms, full_layout, place_of
from ...model.paulis import Support, spell
from ..combine.recovery import Recovery, Values
from ..regions import verdicts

# Below this z-score a value is not told from zero, and its reciprocal has no error bar.
_RESOLVED_Z = 3.0

# Populations that last this well, in lifetimes by the last node, need no phase to be read.
_SLOW_RELAXATION = 10.0


class _Row(NamedTuple):
    name: str
    value: Any
    stderr: float
    stderr_imag: float
    significant: bool
    unit: str
    components: Support
    reason: str
    bias: float


def result_table(recovery: Recovery, time_scale: float, time_unit: str) -> pd.DataFrame:
    """Return the derived rows, the goodness of each fit, and then every coefficient."""
    found = _scaled(recovery.coefficients(), 1 / time_scale)
    rows = [
        *_decay_rows(recovery, time_scale, time_unit),
        *_frequency_rows(recovery, found, "Hz" if time_unit == "s" else f"cycles/{time_unit}"),
        *_readout_rows(recovery),
        *_fit_rows(recovery),
        *_coefficient_rows(recovery, found, time_unit),
    ]
    table = pd.DataFrame(rows)
    table.insert(5, "quality", np.where(table.reason == "", "good", "bad"))
    return table if recovery.evidence.biased else table.drop(columns="bias")


def _scaled(values: Values, factor: float) -> Values:
    return Values(factor * values.value, factor * values.error, factor * values.bias, values.reason)


def _real_row(name: str, values: Values, index: int, unit: str, support: Support) -> _Row:
    value, error, bias = (float(array[index]) for array in values[:3])
    reason = values.reason[index]
    return _Row(name, ufloat(value, error), error, 0.0, False, unit, support, reason, abs(bias))


def _coefficient_rows(recovery: Recovery, found: Values, time_unit: str) -> Iterator[_Row]:
    value, error, bias, reason = (array.tolist() for array in found)
    # A larger term too weak to be resolved passes for a smaller one, until it is subtracted too.
    clear = recovery.significant & (np.abs(found.value) > _RESOLVED_Z * found.error)
    significant, partner = clear.tolist(), recovery.layout.partner.tolist()
    rate = f"1/{time_unit}"
    for support, span in recovery.layout.span.items():
        labels = [spell(index, support) for index in range(4 ** len(support))]
        terms = zip(*(side.tolist() for side in exact_terms(len(support))))
        for k, (b, c) in enumerate(terms, span.start):
            name = f"gamma_{labels[b]}_{labels[c]}" if c else f"h_{labels[b]}"
            if c in (0, b):
                row = _real_row(name, found, k, rate if c else f"rad/{time_unit}", support)
                yield row._replace(significant=significant[k])
                continue
            re, im, sign = (k, partner[k], 1) if b < c else (partner[k], k, -1)
            yield _Row(
                name,
                complex(value[re], sign * value[im]),
                error[re],
                error[im],
                significant[re] or significant[im],
                rate,
                support,
                reason[re] or reason[im],
                math.hypot(bias[re], bias[im]),
            )


def _decay_rows(recovery: Recovery, time_scale: float, time_unit: str) -> Iterator[_Row]:
    """T1 and T2 come from the qubit's own generator, ``-L_ZZ`` and ``-(L_XX + L_YY) / 2``.

    That counts every process that relaxes or dephases the qubit, as a stock experiment does, and
    needs no de-aliasing.
    """
    pool = recovery.pool
    supports = [(qubit,) for qubit in pool.qubits]
    diagonal = full_layout(1).to_generator.toarray()[[5, 10, 15]]
    singles = pool.sums[: diagonal.shape[1] * len(supports)]
    for name, weights in (("T1", [0, 0, -1]), ("T2", [-0.5, -0.5, 0])):
        rows = sparse.csr_array(sparse.kron(sparse.eye_array(len(supports)), [weights @ diagonal]))
        rows.eliminate_zeros()
        rate, error, bias, reason = recovery.read(rows @ singles, supports)
        if name == "T1":
            reason[(reason == verdicts.DECAYED) & (rate < _SLOW_RELAXATION)] = ""
        reason[(reason == "") & ~(rate > _RESOLVED_Z * error)] = verdicts.UNRESOLVED
        time = 1 / np.where(rate > 1e-100, rate, np.nan)
        times = _scaled(Values(time, error * time**2, bias * time**2, reason), time_scale)
        yield from (_real_row(name, times, i, time_unit, s) for i, s in enumerate(supports))


def _frequency_rows(recovery: Recovery, found: Values, unit: str) -> Iterator[_Row]:
    """With H = 2 pi (detuning Z / 2 + zz ZZ / 4), as ``ZZRamsey`` has it."""
    for name, size in (("detuning", 1), ("zz", 2)):
        frequencies, place = _scaled(found, size / np.pi), place_of(size)[4**size - 1, 0]
        for support, span in recovery.layout.span.items():
            if len(support) == size:
                yield _real_row(name, frequencies, span.start + place, unit, support)


def _readout_rows(recovery: Recovery) -> Iterator[_Row]:
    pool = recovery.pool
    supports = [(qubit,) for qubit in pool.qubits]
    zero, one = pool.readout[0::2], pool.readout[1::2]
    for suffix, rows in (("", (zero + one) / 2), ("_0", zero), ("_1", one)):
        errors = recovery.read(rows, supports, max_error=0.2)
        name = f"readout_error{suffix}"
        yield from (_real_row(name, errors, i, "", s) for i, s in enumerate(supports))


def _fit_rows(recovery: Recovery) -> Iterator[_Row]:
    for region, (value, _) in recovery.evidence.fits.items():
        reason = recovery.verdict(region) or verdicts.UNTESTED * math.isnan(value)
        yield _Row("goodness_of_fit", value, math.nan, math.nan, False, "", region, reason, 0.0)
