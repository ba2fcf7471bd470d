"""What limits each gate of a layer, and what calibration could remove, in words."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ...dynamics.program import Gate
from ..rows.budget import ROW_OF, Budget, Cause, budgets, is_resolved
from ..rows.row import quantity, upper_limit

# The gates that are told in full, and the idle qubits.
_MAX_DETAILED, _MAX_IDLE_LISTED = 6, 4

# One source is named if it makes up this share of its cause.
_MOST = 2 / 3

_ROTATIONS = (Cause.ONE_QUBIT, Cause.TWO_QUBIT, Cause.ROTATIONS)

_GAUGE = (
    "exported rates are measured only in sums (LayerNoise.measured_sums); each sum is split as "
    "evenly as the counts allow, which is a choice of gauge"
)


def budget_lines(good: pd.DataFrame, gates: Sequence[Gate]) -> Iterator[str]:
    """Yield a finding for each gate, the worst first, and then the idle qubits."""
    names = {gate.qubits: gate.name for gate in gates}
    numbers = [getattr(value, "n", value) for value in good.value]
    unitary = {gate.qubits for gate in gates if not gate.measures}
    ranked = budgets(good.assign(qubits=good.components, number=numbers))
    busy = [each for each in ranked if each.total.qubits in unitary]
    idle = [each for each in ranked if each.total.qubits not in names]
    shown = [*busy, *idle[:_MAX_IDLE_LISTED]]
    for place, each in enumerate(shown):
        on = each.total.qubits
        total = f"{names.get(on, 'idling')} on {', '.join(map(str, on))}: {_total(each, shown[0])}"
        if _MAX_DETAILED <= place < len(busy):
            yield "; ".join(filter(None, [total, _exchanges(each)]))
        else:
            details = _causes(each), _exchanges(each), _calibration(each)
            yield "\n".join(filter(None, [total, *details]))
    if rest := idle[_MAX_IDLE_LISTED:]:
        yield f"idling on {len(rest)} more qubits: at most {_short(rest[0].total.number.real)}"
    if any(len(each.total.qubits) > 1 for each in busy):
        yield _GAUGE


def _total(budget: Budget, first: Budget) -> str:
    size, value, error = (
        2 ** len(budget.total.qubits),
        budget.total.number.real,
        budget.total.stderr,
    )
    average = _with_error(size * value / (size + 1), size * error / (size + 1))
    return (
        f"process infidelity {_with_error(value, error)}, average gate infidelity {average}"
        + " (the one that backends report)" * (budget is first)
    )


def _causes(budget: Budget) -> str:
    ranked = sorted(budget.parts.items(), key=lambda part: -part[1])
    told = []
    for cause, size in ranked:
        row = budget.row(ROW_OF.get(cause, ""))
        if is_resolved(row):
            told.append(f"{cause.value} {_with_error(size, row.stderr)}{_source(budget, cause)}")
        else:
            # Without their sum, only the significant terms are counted.
            partly = cause in (Cause.FLIPS, Cause.DEPHASING)
            told.append(f"{cause.value} {'at least ' * partly}{_short(size)}")
    return f"parts of the process infidelity: {', '.join(told)}" * bool(told)


def _exchanges(budget: Budget) -> str:
    """What was not seen is exactly 0, and twice its error is then its limit."""
    told = []
    for name, word in (("swap_angle", "swap"), ("leakage", "leakage")):
        if (row := budget.row(name)) is None:
            continue
        value, error, unit = row.number.real, row.stderr, row.unit
        if not value:
            limit = quantity(2 * error, unit, digits=2) if unit else _short(2 * error)
            told.append(f"{word}: none seen above {limit}")
        else:
            size = quantity(value, unit, error) if unit else _with_error(value, error)
            told.append(f"{word}: {size}")
    return "; ".join(told)


def _source(budget: Budget, cause: Cause) -> str:
    """Name the one qubit or term that most of a gate's flips or dephasing comes from."""
    # A leak at random shortens T1 too.
    by_t1 = Cause.LEAKAGE not in budget.parts
    sizes = {}
    for (name, on), row in budget.rows.items() if len(budget.total.qubits) > 1 else ():
        if cause is Cause.FLIPS and name == "T1" and by_t1:
            sizes[f"of {on[0]}"] = 0.5 / row.number.real
        elif cause is Cause.DEPHASING and re.fullmatch(r"gamma_([Z0-9]+)_\1", name):
            sizes[f"of {on[0]}" if len(on) == 1 else "fluctuating ZZ"] = row.number.real
    most = [source for source, size in sizes.items() if size > _MOST * budget.parts[cause]]
    return f" (mostly {most[0]})" if len(most) == 1 else ""


def _calibration(budget: Budget) -> str:
    removable = sum(budget.parts.get(cause, 0.0) for cause in (*_ROTATIONS, Cause.SWAP))
    if not removable:
        if (row := budget.row("coherent_infidelity")) is None:
            return ""
        limit = _short(upper_limit(row.number.real, row.stderr))
        return f"rotations: none seen above an infidelity of {limit}"
    turns = [row for (name, _), row in budget.rows.items() if name.startswith("h_")]
    named = [(row.number.real**2, _turn(row)) for row in turns]
    size, what = max([*named, (budget.parts.get(Cause.SWAP, 0.0), "the swap")])
    line = f"calibration could remove {_short(removable)}"
    return f"{line}, of which {_short(size)} is {what}" if size else line


def _turn(row: Any) -> str:
    letters, h = re.sub("[0-9]", "", row.name[2:]), row.number.real
    if letters == "ZZ":
        return f"a conditional phase of {4 * h:.2g} rad"
    if len(letters) == 1:
        return f"a turn of {row.qubits[0]} about {letters} by {2 * h:.2g} rad"
    return f"a turn about {row.name[2:]} by {2 * h:.2g} rad"


def _with_error(value: float, error: float) -> str:
    """
    >>> _with_error(9.384e-3, 1.7e-4)
    '(9.38 +/- 0.17)e-3'
    """
    power = math.floor(math.log10(max(abs(value), error, 1e-300)))
    digits = max(power - math.floor(math.log10(max(error, 1e-9 * 10.0**power))) + 1, 1)
    return f"({value / 10.0**power:.{digits}f} +/- {error / 10.0**power:.{digits}f})e{power}"


def _short(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-")
