"""A comparison in words."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ...algebra.paulis import Support
from ...algebra.units import handy
from ..words.summary import Summary
from .rows import IDENTITY, is_coefficient, is_mirror

# A summary should fit on a screen.
_MAX_PLACES = 12
_MAX_ROWS = 4


def describe(
    good: pd.DataFrame, both: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame
) -> Summary:
    """Tell the changes in the ``good`` rows place by place, and what could not be compared."""
    changed = good[good.changed]
    places = sorted(changed.groupby(["qubits", "context"]), key=lambda p: -p[1].z.abs().max())
    findings = [
        f"{_place(on)}{f' ({context})' * bool(context)}: {_changes(rows)}"
        for (on, context), rows in places[:_MAX_PLACES]
    ]
    if rest := [on for (on, _), _ in places[_MAX_PLACES:]]:
        findings.append(f"smaller changes on {_places(rest)}")
    if good.empty:
        title = "Nothing could be compared: no row is good in both runs"
    elif changed.empty:
        title = f"No change beyond the error bars in {len(good):,} rows"
    else:
        title = f"{len(changed):,} of {len(good):,} rows changed"
    return Summary(title, tuple(findings), tuple(_left_out(both, before, after)))


def _changes(rows: pd.DataFrame) -> str:
    """Derived rows come first, since they say what the coefficients mean."""
    rows = rows[[not is_mirror(name) for name in rows.name]]
    rows = rows.assign(later=is_coefficient(rows.name), rank=-rows.z.abs())
    told = [_change(row) for row in rows.sort_values(["later", "rank"])[:_MAX_ROWS].itertuples()]
    return "; ".join(told) + f"; and {len(rows) - _MAX_ROWS} more" * (len(rows) > _MAX_ROWS)


def _change(row: Any) -> str:
    factor, unit = handy(abs(row.number), row.unit)
    # Enough digits to tell the two values apart.
    for digits in range(3, 12):
        old, new = (_digits(factor * x, digits) for x in (row.number, row.number_after))
        if abs(row.number_after - row.number) > 10 ** (2 - digits) * abs(row.number):
            break
    return f"{row.name} from {old} to {new}{f' {unit}' if unit else ''} (z = {row.z:.1f})"


def _digits(value: complex, digits: int) -> str:
    real, imaginary = (float(f"{part:.{digits}g}") for part in (value.real, value.imag))
    return f"{real:.12g}" + f"{imaginary:+.12g}i" * bool(imaginary)


def _left_out(both: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> Iterator[str]:
    was, now = both.quality == "good", both.quality_after == "good"
    if len(rows := both[was & ~now]):
        why = rows.reason_after.mode()[0]
        yield f"{_count(rows)} turned bad, on {_places(rows.qubits)}. Most often: {why}"
    for rows, state in ((both[~was & now], "turned good"), (both[~was & ~now], "stayed bad")):
        if len(rows):
            yield f"{_count(rows)} {state} and could not be compared, on {_places(rows.qubits)}"
    shared = set(both[IDENTITY].itertuples(index=False))
    for rows, name in ((before, "first"), (after, "second")):
        keys = rows[IDENTITY].itertuples(index=False)
        if len(alone := rows[[key not in shared for key in keys]]):
            found = alone[alone.significant & (alone.quality == "good")]
            terms = f", with significant terms on {_places(found.qubits)}" if len(found) else ""
            yield f"only the {name} run has {_count(alone)}{terms}"


def _count(rows: pd.DataFrame) -> str:
    return f"{len(rows):,} row{'s' * (len(rows) > 1)}"


def _place(support: Support) -> str:
    return f"qubit{'s' * (len(support) > 1)} {', '.join(map(str, support))}"


def _places(supports: Iterable[Support]) -> str:
    """List the supports, without those that only inherit from a listed qubit."""
    found = set(supports)
    roots = [s for s in found if len(s) == 1 or not any((qubit,) in found for qubit in s)]
    roots.sort(key=lambda support: (len(support), support))
    more = len(roots) - _MAX_PLACES
    return "; ".join(map(_place, roots[:_MAX_PLACES])) + f" and {more} more" * (more > 0)
