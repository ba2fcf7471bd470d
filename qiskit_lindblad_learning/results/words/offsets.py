"""A fitted offset of the times, in words."""

from ...algebra.units import is_physical, rate_factor
from ...data.readout import exchanged_share
from ...inference.regions.window import OFFSET
from ...inference.regions.working import WorkingModel
from ..rows.reasons import listed


def offset_lines(model: WorkingModel | None) -> list[str]:
    """Return a line if some qubits evolved for longer, or less long, than their records say."""
    if model is None or not (late := [q for q in model.data.qubits if model.flaw(OFFSET, q)]):
        return []
    factor, unit = model.data.time_scale, model.program.time_unit
    if is_physical(unit):
        factor, unit = factor * rate_factor("ns", unit), "ns"
    offsets = sorted(float(f"{model.flaw(OFFSET, qubit) * factor:.2g}") for qubit in late)
    size = " to ".join(dict.fromkeys(f"{offset:+g}" for offset in (offsets[0], offsets[-1])))
    # Half a turn looks just the same.
    opposed = any(exchanged_share(model.data, qubit, later=True) for qubit in late)
    return [
        f"on {listed(late)} the rotations show an offset of {size} {unit} to the stated times, as "
        "pulses and their edges cause. It was fitted, and the errors allow for it"
        + ". The outcomes 0 and 1 could also be exchanged"
        * opposed
    ]
