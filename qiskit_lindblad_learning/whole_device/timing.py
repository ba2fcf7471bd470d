"""A circuit's end, as the device would time it."""

from collections.abc import Callable

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction

from ..algebra.paulis import Support
from ..dynamics.measurements import is_measurement
from ..simulation.timeline import Event, schedule
from .model import IDLE, READOUT, DeviceModel
from .terms import Key

# Shorter gaps, in s, are the rounding error of the schedule.
_NO_TIME = 1e-13


def instructions_in(circuit: QuantumCircuit) -> set[Key]:
    """Return what the model must know. A qubit that only waits is not in use."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    found, later = set[Key](), set[int]()
    for step in reversed(circuit.data):
        on, name = tuple([index[qubit] for qubit in step.qubits]), step.name
        if on and name != "barrier" and (name != IDLE or on[0] in later):
            found.add((READOUT if is_measurement(name) and on[0] not in later else name, on))
            later.update(on)
    return found


def up_to_readout(
    circuit: QuantumCircuit, model: DeviceModel, dt: float, played: Callable[[str, Support], float]
) -> QuantumCircuit:
    """Return the circuit up to the start of its last measurement, with nothing moved in time.

    The simulator gives that measurement no time, so whatever waits beside it would move all else.
    ``played`` is the length that it gives to any other instruction.
    """
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}

    def length(step: CircuitInstruction, on: Support) -> float:
        return model.durations.get((step.name, on)) or played(step.name, on)

    events = schedule(list(circuit.data), index, dt, length)
    reads = [event.remaining for event in events if is_measurement(event.name)]
    if not reads:
        return circuit
    cut, kept, last = min(reads), list[Event](), dict[int, Event]()
    for event in reversed(events):
        if event.name in (IDLE, "barrier"):
            if on := tuple(qubit for qubit in event.qubits if qubit in last):
                kept.append(event._replace(qubits=on))
        elif is_measurement(event.name) or (
            event.remaining - length(event.step, event.qubits) > cut - _NO_TIME
        ):
            kept.append(event)
            last = dict.fromkeys(event.qubits, event) | last
    ends = {q: e.remaining - played(e.name, e.qubits) for q, e in last.items()}
    final = [qubit for qubit, event in last.items() if is_measurement(event.name)]
    if all(last[qubit].remaining < cut + _NO_TIME for qubit in final):
        ends |= dict.fromkeys(final, cut)
    else:  # An earlier one is played as in the middle of a circuit, and must have time to finish.
        cut = min(cut, *ends.values()) - dt
    # A copy would keep the scheduler's times, which are those of other instructions.
    bits = circuit.qubits, circuit.clbits, *circuit.cregs
    result = QuantumCircuit(*bits, name=circuit.name, metadata=circuit.metadata)
    for _, name, on, step in reversed(kept):
        if name == "barrier" and len(on) < len(step.qubits):
            step = CircuitInstruction(Barrier(len(on)), [circuit.qubits[qubit] for qubit in on])
        result._append(step)
    for qubit, end in ends.items():
        if end - cut > _NO_TIME:
            result.delay(end - cut, qubit, "s")
    return result
