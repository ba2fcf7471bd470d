"""What limits each gate of a layer, and what calibration could remove, in words."""

import math
import re
from collections.abc import Iterator, Sequence

import pandas as pd

from ...dynamics.program import Gate
from ..rows.budget import Budget, Cause, budgets, is_resolved
from ..rows.causes import DEPHASING, FLIPS
from ..rows.row import upper_limit

_MAX_IDLE_LISTED = 4

# One source is named if it makes up this share of its cause.
_MOST = 2 / 3

_SUMS = {Cause.FLIPS: FLIPS, Cause.DEPHASING: DEPHASING}
_COHERENT = (Cause.ONE_QUBIT, Cause.TWO_QUBIT, Cause.ROTATIONS)


def budget_lines(good: pd.DataFrame, gates: Sequence[Gate]) -> Iterator[str]:
    """Yield a line for each gate, the worst first, and then the idle qubits."""
    names = {gate.qubits: gate.name for gate in gates}
    numbers = [getattr(value, "n", value) for value in good.value]
    ranked = budgets(good.assign(qubits=good.components, number=numbers))
    idle = [each for each in ranked if each.total.qubits not in names]
    shown = [*(each for each in ranked if each.total.qubits in names), *idle[:_MAX_IDLE_LISTED]]
    for each in shown:
        on = each.total.qubits
        total = f"{names.get(on, 'idling')} on {', '.join(map(str, on))}: {_total(each, shown[0])}"
        yield ". ".join(filter(None, [total, _causes(each), _calibration(each)]))
    if rest := idle[_MAX_IDLE_LISTED:]:
        yield f"idling on {len(rest)} more qubits: at most {_short(rest[0].total.number.real)}"


def _total(budget: Budget, first: Budget) -> str:
    size, value, error = (
        2 ** len(budget.total.qubits),
        budget.total.number.real,
        budget.total.stderr,
    )
    average = _with_error(size * value / (size + 1), size * error / (size + 1))
    return (
        f"process infidelity {_with_error(value, error)}, or an average gate infidelity"
        f"{' (as backends report it)' * (budget is first)} of {average}"
    )


def _causes(budget: Budget) -> str:
    ranked = sorted(budget.parts.items(), key=lambda part: -part[1])
    told = []
    for cause, size in ranked:
        row = budget.row(_SUMS.get(cause, ""))
        amount = _with_error(size, row.stderr) if is_resolved(row) else _short(size)
        told.append(f"{cause.value} {amount}{_source(budget, cause)}")
    return f"Parts of the process infidelity: {', '.join(told)}" * bool(told)


def _source(budget: Budget, cause: Cause) -> str:
    """Name the one qubit or term that most of a gate's flips or dephasing comes from."""
    sizes = {}
    for (name, on), row in budget.rows.items() if len(budget.total.qubits) > 1 else ():
        if cause is Cause.FLIPS and name == "T1" and is_resolved(budget.row(FLIPS)):
            sizes[f"of {on[0]}"] = 0.5 / row.number.real
        elif cause is Cause.DEPHASING and re.fullmatch(r"gamma_([Z0-9]+)_\1", name):
            sizes[f"of {on[0]}" if len(on) == 1 else "fluctuating ZZ"] = row.number.real
    most = [source for source, size in sizes.items() if size > _MOST * budget.parts[cause]]
    return f" (mostly {most[0]})" if len(most) == 1 else ""


def _calibration(budget: Budget) -> str:
    removable = sum(budget.parts.get(cause, 0.0) for cause in _COHERENT)
    turns = [row for (name, _), row in budget.rows.items() if name.startswith("h_")]
    if not removable:
        if (row := budget.row("coherent_infidelity")) is None:
            return ""
        return f"Rotations: none seen above {_short(upper_limit(row.number.real, row.stderr))}"
    line = f"Calibration could remove {_short(removable)}"
    if not turns:
        return line
    top = max(turns, key=lambda row: abs(row.number))
    letters, h = re.sub("[0-9]", "", top.name[2:]), top.number.real
    if letters == "ZZ":
        what = f"a conditional phase of {4 * h:.2g} rad"
    elif len(letters) == 1:
        what = f"a turn of {top.qubits[0]} about {letters} by {2 * h:.2g} rad"
    else:
        what = f"a turn about {top.name[2:]} by {2 * h:.2g} rad"
    return f"{line}, of which {_short(h**2)} is {what}"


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
