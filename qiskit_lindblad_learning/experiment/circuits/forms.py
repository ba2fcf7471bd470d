"""A layer as people write it, brought to plain gates and delays on the experiment's qubits."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction, Operation
from qiskit.quantum_info import Clifford

from ...algebra.supports import clusters
from ...dynamics.blocks import WAITS


def as_circuit(layer: Any) -> Any:
    """Return a lone gate or ``Clifford`` as a circuit, and anything else as it is."""
    if not isinstance(layer, Gate | Clifford):
        return layer
    circuit = QuantumCircuit(layer.num_qubits)
    circuit.append(layer, circuit.qubits)
    return circuit


def plain_layer(layer: QuantumCircuit, qubits: Sequence[int], width: int | None) -> QuantumCircuit:
    """Open boxes and sub-circuits, and take a circuit for a device of this ``width`` off it."""
    transpiled = layer.layout is not None or len(qubits) != layer.num_qubits == width
    physical = transpiled and layer.num_qubits > max(qubits)
    place = {q: i for i, q in enumerate(qubits if physical else range(layer.num_qubits))}
    result = QuantumCircuit(len(place), layer.num_clbits) if physical else layer.copy_empty_like()
    for operation, on, clbits in _steps(layer, range(layer.num_qubits), range(layer.num_clbits)):
        inside = [place[qubit] for qubit in on if qubit in place]
        if len(inside) == len(on):
            result.append(operation, inside, clbits)
        elif operation.name not in WAITS:
            raise ValueError(
                f"a transpiled layer must keep to physical_qubits {list(qubits)}, got "
                f"{operation.name!r} on qubits {on}. Transpile it with them as initial_layout."
            )
        elif inside:
            result.barrier(inside)
    return result


def _steps(
    circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int]
) -> Iterator[tuple[Operation, list[int], list[int]]]:
    for step in circuit.data:
        on = [qubits[circuit.find_bit(bit).index] for bit in step.qubits]
        bits = [clbits[circuit.find_bit(bit).index] for bit in step.clbits]
        if (inner := _contents(step.operation)) is None:
            yield step.operation, on, bits
        else:
            yield from _steps(inner, on, bits)


def _contents(operation: Operation) -> QuantumCircuit | None:
    """Return the circuit that an operation only wraps. A gate on a pair keeps its name."""
    if isinstance(operation, Clifford):
        return _by_parts(operation)
    if operation.name == "box":
        return operation.body
    wide = operation.num_qubits > 2 and (
        type(operation) is Gate or operation.name == "PauliEvolution"
    )
    return operation.definition if wide or type(operation) is Instruction else None


def _by_parts(clifford: Clifford) -> QuantumCircuit:
    """Synthesise each independent part alone. The whole might be routed across them."""
    size = clifford.num_qubits
    acts = (clifford.x | clifford.z).reshape(2, size, size).any(axis=0)
    circuit = QuantumCircuit(size)
    for part in clusters((qubit, *np.flatnonzero(row).tolist()) for qubit, row in enumerate(acts)):
        rows = [*part, *(size + qubit for qubit in part)]
        own = Clifford(clifford.tableau[np.ix_(rows, [*rows, 2 * size])])
        circuit.compose(own.to_circuit(), part, inplace=True)
    return circuit
