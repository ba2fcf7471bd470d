"""The rows of the readout, the pulses, and the noise that is not one qubit's slow noise."""

from collections.abc import Iterator

import numpy as np

from ...algebra.paulis import Support
from ...algebra.units import Unit
from ...data.readout import contrast
from ...dynamics.spectrum import COVARIANCE
from ...inference.combine.recovery import Recovery
from ...inference.forward.flaws.crosstalk import CROSSTALK
from ...inference.forward.flaws.pulses import OVERROTATION, PREPARATION, TILT
from ...inference.regions.verdicts import Kind, Verdict
from .envelope import root
from .row import Row, real_row, row_at

# A probability with a larger error says nothing.
_MAX_READOUT_ERROR = 0.2


def flaw_rows(recovery: Recovery, time_scale: float) -> Iterator[Row]:
    """Yield the rows of whichever flaws were fitted."""
    pool, unit = recovery.pool, str(Unit.frequency(recovery.program.time_unit))
    singles: list[Support] = [(qubit,) for qubit in pool.qubits]
    zero, one = pool.readout[0::2], pool.readout[1::2]
    # Whichever gauge the fit took, a preparation error that was not stated counts as readout error.
    model, unseen = recovery.evidence.model, np.zeros(len(singles))
    if model is not None and not recovery.freedom.restricted and not recovery.evidence.biased:
        unseen = np.array(
            [model.flaw(PREPARATION, q) * contrast(model.readout(q)) for q in pool.qubits]
        )
    read = {q for q in pool.qubits if model is None or len(model.data.reading([q]))}
    for suffix, rows in (("", (zero + one) / 2), ("_0", zero), ("_1", one)):
        errors = recovery.read(rows, singles, _MAX_READOUT_ERROR)
        errors = errors._replace(value=errors.value + unseen)
        yield from (
            row_at(f"readout_error{suffix}", errors, i, "", s)
            for i, s in enumerate(singles)
            if s[0] in read
        )

    def fitted(name: str) -> list[Support]:
        return sorted(on for key, on in pool.keys if key == name and on in recovery.layout.span)

    if pairs := fitted(CROSSTALK[0]):
        each = [
            pool.flaws([(name, p[::way]) for p in pairs]) for name in CROSSTALK for way in (1, -1)
        ]
        found = recovery.read(sum(each) / 4, pairs, _MAX_READOUT_ERROR)
        yield from (row_at("readout_crosstalk", found, i, "", pair) for i, pair in enumerate(pairs))
    for name in (OVERROTATION, TILT):
        if places := fitted(name):
            found = recovery.read(pool.flaws([(name, on) for on in places]), places, np.inf)
            yield from (row_at(name, found, i, "rad", on) for i, on in enumerate(places))

    def cycles(qubit: int) -> float:
        return 1 / recovery.program.turn(qubit, time_scale)

    if pairs := fitted(COVARIANCE):
        found = recovery.read(pool.flaws([(COVARIANCE, pair) for pair in pairs]), pairs, np.inf)
        for index, (a, b) in enumerate(pairs):
            factor = cycles(a) * cycles(b)
            row = row_at(
                "shared_frequency_noise",
                found,
                index,
                str(Unit.frequency(recovery.program.time_unit, 2)),
                (a, b),
                abs(factor),
            )
            yield row._replace(value=row.value * np.sign(factor))
    verdicts = recovery.read(zero, singles, np.inf).verdict
    for qubit, verdict in zip(pool.qubits, verdicts):
        seen = [e.wander[qubit] for e in pool.windows_of((qubit,)) if qubit in e.wander]
        if seen:
            value, error = root(*min(seen, key=lambda pair: pair[1]))
            if error > pool.max_error:
                verdict = verdict or Verdict(Kind.UNDETERMINED)
            value, error = value * abs(cycles(qubit)), error * abs(cycles(qubit))
            yield real_row("frequency_wander", value, error, unit, (qubit,), verdict)
