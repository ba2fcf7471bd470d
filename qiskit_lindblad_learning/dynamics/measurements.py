"""The instructions that measure a qubit, and the classical bits of a layer that holds some."""

import re
from collections.abc import Callable
from functools import lru_cache

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Measure


@lru_cache(256)
def is_measurement(name: str) -> bool:
    """Whether it names ``measure``, or a device's mid-circuit one, such as ``measure_2``."""
    return bool(re.fullmatch("measure(_[0-9]+)?", name))


def measurement(name: str) -> Instruction:
    """Return the instruction of this name."""
    return Measure() if name == "measure" else Instruction(name, 1, 1, [])


def with_own_bits(layer: QuantumCircuit) -> QuantumCircuit:
    """Give each measured qubit a classical bit of its own, since writes to one bit take turns."""
    measured = dict.fromkeys(step.qubits[0] for step in layer.data if is_measurement(step.name))
    result = QuantumCircuit(layer.num_qubits, len(measured))
    bit_of = dict(zip(measured, result.clbits))
    for step in layer.data:
        on = [layer.find_bit(qubit).index for qubit in step.qubits]
        result.append(step.operation, on, [bit_of[step.qubits[0]] for _ in step.clbits])
    return result


def renamed(circuit: QuantumCircuit, choose: Callable[[str, int], str]) -> QuantumCircuit:
    """Return a copy with the measurement that is chosen for each one's name and qubit."""
    result = circuit.copy()
    for place, step in enumerate(circuit.data):
        if is_measurement(step.name):
            name = choose(step.name, circuit.find_bit(step.qubits[0]).index)
            result.data[place] = step.replace(operation=measurement(name))
    return result


def for_aer(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with ``measure`` in place of a device's own, which Aer does not know."""
    if not any(map(is_measurement, circuit.count_ops().keys() - {"measure"})):
        return circuit
    return renamed(circuit, lambda *_: "measure")
