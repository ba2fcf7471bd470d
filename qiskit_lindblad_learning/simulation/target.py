"""What a simulated device reports of itself."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from qiskit.circuit import IfElseOp
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from ..algebra.paulis import Support
from ..algebra.supports import AUTO_ALL_QUBITS
from ..dynamics.measurements import is_measurement
from ..model.lindbladian import Lindbladian
from .flaws import PULSES, TWO_QUBIT_GATES, Flaws
from .gates import error_matrix

_ONE_QUBIT = ("id", "rz", "sx", "x", "y", "z", "h", "s", "sdg", "rx", "ry", "reset", "delay")
_TWO_QUBIT = ("cz", "cx", "rzz")


def build_target(
    model: Lindbladian, qubits: Sequence[int], edges: list[Support] | None, flaws: Flaws, dt: float
) -> Target:
    """Return the gates of a device, with their durations and errors."""
    target, gates = Target(num_qubits=len(qubits), dt=dt), get_standard_gate_name_mapping()
    named = [key for key in (*flaws.durations, *flaws.errors) if key[0] in TWO_QUBIT_GATES]
    flawed = [*(on for _, on in named if on), *flaws.exchanges]
    # Qiskit reads durations only from listed pairs. A wide device lists only those that its flaws
    # name, so that experiments do not take all of its pairs for couplers.
    if edges is None and len(qubits) <= AUTO_ALL_QUBITS:
        edges = list(combinations(qubits, 2))
    elif edges is None and (named or flawed):
        edges = sorted({*flawed, *(on for on, _ in model._sizes() if len(on) == 2)})
        if not edges:
            raise ValueError(
                f"two-qubit gates with errors or durations on {len(qubits)} qubits need a "
                "coupling_map, got None"
            )
    pairs = [None] if edges is None else [pair for edge in edges for pair in (edge, edge[::-1])]
    if uncoupled := sorted(set(flawed).difference(pairs)):
        raise ValueError(
            f"gate_errors, gate_durations and exchanges must name coupled pairs, got {uncoupled}"
        )
    places: dict[str, Sequence[Any]] = dict.fromkeys(_ONE_QUBIT, tuple(zip(qubits)))
    places |= dict.fromkeys([*_TWO_QUBIT, *(name for name, _ in named)] if pairs else (), pairs)
    for name, where in places.items():
        target.add_instruction(gates[name], {on: on and _reported(flaws, name, on) for on in where})
    errors = {
        (q,): InstructionProperties(
            flaws.duration("measure", (q,)), sum(flaws.readout.get(q, ())) / 2
        )
        for q in qubits
    }
    target.add_instruction(gates["measure"], errors)
    target.add_instruction(IfElseOp, name="if_else")
    return target


def reported_gates(backend: BackendV2) -> dict[str, dict[tuple[str, Support], float]]:
    """Return a backend's gate errors and durations, as the simulator's options."""
    errors, durations = {}, {}
    for name in (*PULSES, *TWO_QUBIT_GATES):
        for on, known in backend.target[name].items() if name in backend.target else ():
            if on is not None and known is not None and known.error is not None:
                # A gate that is out of use reports 1. It leaves next to nothing of the state.
                errors[name, on] = min(known.error, 0.999 * (1 - 0.5 ** len(on)))
            if on is not None and known is not None and known.duration:
                durations[name, on] = known.duration
    # Of several, the device's own instruction for mid-circuit use comes last.
    for name in sorted(filter(is_measurement, backend.target.operation_names)):
        for on, known in backend.target[name].items():
            if on is not None and known is not None and known.duration:
                durations["measure", on] = known.duration
    return {"gate_errors": errors, "gate_durations": durations}


def _reported(flaws: Flaws, name: str, on: Support) -> InstructionProperties:
    error = None
    if (model := flaws.error(name, on)) is not None:
        size = 2 ** len(on)
        error = max(float(1 - np.trace(error_matrix(model, on)) / size**2), 0) * size / (size + 1)
    return InstructionProperties(flaws.duration(name, on), error)
