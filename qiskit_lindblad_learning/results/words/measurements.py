"""What a layer's measurements do to their qubits and to those that wait beside them, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ...algebra.chance import RESOLVED_Z
from ...algebra.paulis import Support
from ...inference.combine.recovery import Recovery
from ..rows.causes import DEPHASING
from ..rows.measurements import FLIPS_FROM
from ..rows.reasons import listed
from ..rows.row import quantity, upper_limit
from .budget import _short, _with_error

_MAX_LISTED = 6

_Values = Mapping[tuple[str, Support], Any]


def measurement_lines(good: pd.DataFrame, recovery: Recovery) -> Iterator[str]:
    """Yield a line for each measured qubit and then for each waiting neighbour, the worst first.

    A neighbour with a gate of its own has that gate's line, since the two errors look alike.
    """
    program, model = recovery.program, recovery.evidence.model
    if not program.measured or model is None:
        return
    values = dict(zip(zip(good.name, good.components), good.value))
    flips, waits = {}, {}
    for qubit in recovery.pool.qubits:
        if qubit in program.measured:
            flips[qubit] = _flips(values, qubit)
        elif qubit not in program.moved and program.unit_of(qubit) == (qubit,):
            beside = sorted(program.measured.intersection(model.neighbours.get(qubit, ())))
            waits[qubit] = beside and _disturbance(values, qubit, beside)
    for lines, what in ((flips, "measured qubits"), (waits, "waiting neighbours")):
        size = {q: getattr(values.get(("infidelity", (q,))), "n", 0.0) for q in lines if lines[q]}
        ranked = sorted(size, key=lambda qubit: -size[qubit])
        yield from (str(lines[qubit]) for qubit in ranked[:_MAX_LISTED])
        if rest := ranked[_MAX_LISTED:]:
            yield f"{len(rest)} more {what}: infidelity at most {_short(size[rest[0]])}"


def _flips(values: _Values, qubit: int) -> str:
    told = [
        f"from {start} to {1 - start} with a chance of {_amount(chance)}"
        for start in (1, 0)
        if (chance := values.get((FLIPS_FROM[start], (qubit,)))) is not None
    ]
    return f"Measuring {qubit} flips it {', and '.join(told)}" * bool(told)


def _disturbance(values: _Values, qubit: int, measured: list[int]) -> str:
    told = []
    if (h := values.get((f"h_Z{qubit}", (qubit,)))) is not None:
        size = quantity(2 * h.n, "rad", 2 * h.s)
        if abs(h.n) <= RESOLVED_Z * h.s:
            size = f"less than {quantity(2 * upper_limit(abs(h.n), h.s), 'rad', digits=2)}"
        told.append(f"turns {qubit} by {size}")
    if (rate := values.get((DEPHASING, (qubit,)))) is not None:
        told.append(f"dephases {'it' if told else qubit} by {_amount(rate)}")
    line = f"Measuring {listed(measured)} {' and '.join(told)}, its idling for that time included"
    return line * bool(told)


def _amount(value: Any) -> str:
    if value.n > RESOLVED_Z * value.s:
        return _with_error(value.n, value.s)
    return f"less than {_short(upper_limit(value.n, value.s))}"
