"""Where the device departs from the model, how far, and what that cost, in words."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...algebra.paulis import Support
from ...algebra.units import Unit
from ...inference.combine.recovery import Recovery
from ...inference.regions.departure import NAMED, Along, Departure, Part
from ...inference.regions.verdicts import Kind
from ..rows.reasons import listed
from ..rows.row import Row, quantity

#: Rows by their name and qubits.
Rows = Mapping[tuple[str, Support], Row]

_MAX_LISTED = 6

# A smaller widening is not worth a word.
_NOTICEABLE = 1.2

# What to call each part, and the rows in which its cost is told.
_PARTS = {
    Part.PHASE: ("the phase of qubit {}", ("T2", "detuning")),
    Part.POPULATIONS: ("the relaxation of qubit {}", ("T1",)),
    Part.AXES: ("the axis about which qubit {} turns", ("T1", "T2", "detuning")),
    Part.COUPLING: ("the joint evolution of qubits {}", ("zz", "infidelity")),
    Part.READOUT: ("the readout of qubit {}", ("readout_error",)),
    Part.PREPARATION: ("the preparation of qubit {}", ("T1", "T2", "readout_error")),
    Part.TERM: ("", ("T1", "T2", "detuning", "zz")),
    Part.SLOW_NOISE: ("", ("T2_echo",)),
}


def departure_lines(
    recovery: Recovery, rows: Rows, plain: Rows, time_scale: float
) -> Iterator[str]:
    """Yield a line for each of the largest. ``plain`` has the errors if the model were exact."""
    found: dict[tuple, Departure] = {}
    every = (d for e in recovery.evidence.estimates if e.misfit for d in e.misfit.departures)
    for each in sorted(every, key=lambda each: -each.size):
        # Exchanged outcomes are the counts' fault, and not the device's.
        if not any((v := recovery.flags[q,]) and v.kind is Kind.EXCHANGED for q in each.qubits):
            found.setdefault((each.part, each.along, each.qubits, each.name), each)
    ranked = list(found.values())
    for each in ranked[:_MAX_LISTED]:
        keys = [(name, each.qubits) for name in _PARTS[each.part][1]]
        pairs = [(plain[key], rows[key]) for key in keys if key in plain and key in rows]
        yield " ".join(
            filter(None, [_what(each, recovery, time_scale), _cost(pairs), _advice(each, recovery)])
        )
    if rest := ranked[_MAX_LISTED:]:
        qubits = sorted({qubit for each in rest for qubit in each.qubits})
        yield (
            f"the device departs from the model in {len(rest)} more places, by up to "
            f"{rest[0].size:.2g}, on qubit{'s' * (len(qubits) > 1)} {listed(qubits)}. The errors "
            "allow for that."
        )


def _what(each: Departure, recovery: Recovery, time_scale: float) -> str:
    who, size = listed(each.qubits), f"{each.size:.2g}"
    if each.part in NAMED:
        cause = each.name or f"slow noise on {who}"
        return f"the counts depart from the model by up to {size}, and {cause} explains it."
    subject = _PARTS[each.part][0].format(who)
    if each.along is Along.TIME:
        return f"{subject} departs from the model by up to {size}."
    if each.along is Along.OUTCOME:
        return f"{subject} depends on its outcomes by up to {size}, as after a failed reset."
    if each.along is Along.CIRCUIT:
        return f"{subject} scatters about the model by {size} from circuit to circuit."
    unit = recovery.program.time_unit
    cycles, hertz = each.change / (2 * np.pi * time_scale), str(Unit.frequency(unit))
    change = {
        Part.PHASE: f"its frequency by {quantity(cycles, hertz)}",
        Part.POPULATIONS: f"1/T1 by {quantity(each.change / time_scale, '/' + unit)}",
        Part.COUPLING: f"zz by {quantity(2 * cycles, hertz)}",
        Part.READOUT: f"its errors by {each.change:.2g}",
    }[each.part]
    change = f", and changed {change}" * bool(each.change)
    return (
        f"{subject} drifted during the run by up to {size}{change}. The values are the run's mean."
    )


def _cost(pairs: Sequence[tuple[Row, Row]]) -> str:
    lost = [after.name for before, after in pairs if after.verdict and not before.verdict]
    wider = [
        f"{after.name} from {_error(before)} to {_error(after)}"
        for before, after in pairs
        if not after.verdict and not before.verdict and after.stderr > _NOTICEABLE * before.stderr
    ]
    effects = [f"widens the error of {listed(wider)}"] * bool(wider)
    effects += [f"leaves {' and '.join(lost)} open"] * bool(lost)
    if effects:
        return f"That {', and '.join(effects)}."
    return "The errors allow for that." if any(not after.verdict for _, after in pairs) else ""


def _error(row: Row) -> str:
    if row.name.startswith("T"):
        return f"{float(f'{100 * row.stderr / row.value.n:.2g}'):g}%"
    return quantity(float(f"{row.stderr:.2g}"), row.unit)


def _advice(each: Departure, recovery: Recovery) -> str:
    if each.part is Part.TERM:
        return "Allow more terms to fit it."
    if each.part is Part.SLOW_NOISE:
        return "Set slow_noise=True to fit it."
    unfitted = not recovery.freedom.slow_noise and recovery.program.exposes(each.qubits[0])
    return "Try slow_noise=True." * (
        unfitted and (each.part, each.along) == (Part.PHASE, Along.TIME)
    )
