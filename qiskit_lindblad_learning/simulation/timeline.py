"""When each instruction of a circuit happens, and which qubits idle together.

Instructions run as late as they can, so that measurements line up at the end
as they do on a device. A cluster of coupled qubits starts in its ground state at its first
instruction, and from then on all of it evolves, whether or not a qubit has its own delay.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from ..algebra import checks
from ..algebra.paulis import Support
from ..algebra.supports import clusters
from ..dynamics.nesting import shallow_circuit
from ..experiment.device.native import seconds
from ..model.lindbladian import Lindbladian


class Event(NamedTuple):
    """An instruction and the time, in s before the end of the circuit, at which it starts."""

    remaining: float
    name: str
    qubits: Support
    step: CircuitInstruction


def idle_clusters(model: Lindbladian, limit: float = math.inf) -> dict[int, Support]:
    """Map each qubit that a term acts on to the qubits with which it must be simulated."""
    if not isinstance(model, Lindbladian):
        raise ValueError(f"lindbladian must be a Lindbladian, got {checks.shown(model)}")
    if not model.is_completely_positive:
        raise ValueError(
            "lindbladian must be completely positive, got a gamma with a negative rate"
        )
    found = clusters(support for support, _ in model._sizes())
    if len(widest := max(found, key=len, default=())) > limit:
        raise ValueError(
            f"lindbladian must split into independent clusters of at most {limit} qubits, got one "
            f"of {len(widest)}: {list(widest)}. Leave out some of the terms that couple them."
        )
    return {qubit: cluster for cluster in found for qubit in cluster}


def timeline(circuit: QuantumCircuit, dt: float | None) -> list[Event]:
    """Return the circuit's instructions in the order in which they start, if gates take no time."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    return schedule(
        list(shallow_circuit("each circuit", circuit).data), index, dt, lambda step, qubits: 0.0
    )


def schedule(
    steps: Sequence[CircuitInstruction],
    index: Mapping[Any, int],
    dt: float | None,
    duration: Callable[[CircuitInstruction, Support], float],
) -> list[Event]:
    """Return instructions in the order in which they start, given each gate's ``duration``."""
    clock: dict[Any, float] = defaultdict(float)
    events = []
    for step in reversed(steps):
        name, qubits = step.name, tuple([index[qubit] for qubit in step.qubits])
        wires = (*qubits, *step.clbits)
        remaining = max([clock[wire] for wire in wires], default=0.0)
        if name == "delay":
            if step.is_parameterized() or step.operation.unit == "expr":
                raise ValueError(
                    f"a delay must have a fixed length to get its noise, got {step.params[0]}. "
                    "Resolve a stretch first. Bind a parameter with assign_parameters, or sweep it "
                    "on LindbladianSimulator: Aer adds a model's noise before it binds."
                )
            if (length := seconds(step.operation, dt)) is None:
                raise ValueError("dt must be given to simulate a delay in samples, got None")
            remaining = round(remaining + length, 16)
        elif step.is_control_flow() and any(_has_delay(block) for block in step.operation.blocks):
            raise ValueError(f"delays must lie outside control flow, got one inside {name}")
        elif name != "barrier" and (length := duration(step, qubits)):
            remaining = round(remaining + length, 16)
        for wire in wires:
            clock[wire] = remaining
        events.append(Event(remaining, name, qubits, step))
    events.reverse()
    events.sort(key=lambda event: -event.remaining)
    return events


def with_idling(
    events: list[Event], cluster_of: dict[int, Support]
) -> Iterator[tuple[list[tuple[Support, float]], Event]]:
    """Yield each event, after the clusters that must first idle and for how long."""
    reached: dict[Support, float] = {}
    for event in events:
        waits = []
        for qubit in event.qubits:
            if (cluster := cluster_of.get(qubit)) is None:
                continue
            gap = reached.setdefault(cluster, event.remaining) - event.remaining
            if gap > 0:
                waits.append((cluster, round(gap, 16)))
                reached[cluster] = event.remaining
        yield waits, event


def scheduled_samples(circuit: QuantumCircuit) -> dict[tuple[str, Support], float]:
    """Return the samples that a scheduler left for each gate, if any delay is in samples."""
    steps = list(zip(circuit.data, getattr(circuit, "op_start_times", ())))
    if not any(step.name == "delay" and step.operation.unit == "dt" for step, _ in steps):
        return {}
    found: dict[tuple[str, Support], float] = {}
    following: dict[int, float] = {}
    for step, start in reversed(steps):
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        if step.is_standard_gate() and (ends := [following[q] for q in on if q in following]):
            found[step.name, on] = min(min(ends) - start, found.get((step.name, on), math.inf))
        following |= dict.fromkeys(on, start)
    return found


def _has_delay(circuit: QuantumCircuit) -> bool:
    return any(
        step.name == "delay" or any(map(_has_delay, getattr(step.operation, "blocks", ())))
        for step in circuit.data
    )
