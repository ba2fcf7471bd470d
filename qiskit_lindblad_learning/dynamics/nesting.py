"""Refusing a circuit that is nested too deeply for Qiskit and Aer, which recurse into it."""

from collections.abc import Iterator
from typing import Any

from qiskit.circuit import Gate, Instruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..algebra import checks

# They run out of stack between 100 and 300 levels of control flow.
_MAX_LEVELS = 100

_PLAIN_STEPS = {*get_standard_gate_name_mapping(), "barrier"}


def shallow_circuit(name: str, circuit: Any) -> Any:
    """Return ``circuit``, unless its gates' definitions or its control flow go too deep."""
    if not isinstance(circuit, QuantumCircuit):
        return checks.shallow(name, circuit)
    return checks.shallow(name, circuit, _bodies, _MAX_LEVELS)


def _bodies(circuit: QuantumCircuit) -> Iterator[QuantumCircuit]:
    if circuit.count_ops().keys() <= _PLAIN_STEPS:
        return
    for operation in (step.operation for step in circuit.data if not step.is_standard_gate()):
        # A gate with a matrix of its own is never opened, and would have to be synthesised here.
        opened = isinstance(operation, Gate) and not hasattr(operation, "__array__")
        if (opened or type(operation) is Instruction) and operation.definition is not None:
            yield operation.definition
        yield from getattr(operation, "blocks", ())
