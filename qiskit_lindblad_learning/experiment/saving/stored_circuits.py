"""Circuits that keep the units of their delays when saved.

Qiskit's own file format drops them: 2 us comes back as 2 dt.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Instruction, ParameterExpression
from qiskit.circuit.exceptions import CircuitError

from ...model.storage import check_version, stamped

# While saved, a delay is an opaque instruction with this name, followed by the unit.
_PREFIX = "lindblad_delay_"
_UNKNOWN = _PREFIX + "unknown"

# Nobody writes a delay as less than this many ms, us or ns, so a smaller number is in seconds.
_SURELY_SECONDS = 1e-3

_Change = Callable[[CircuitInstruction], Instruction | None]


class StoredCircuit(QuantumCircuit):
    """Encodes itself with its units, and decodes as a plain circuit."""

    def __json_encode__(self) -> dict[str, Any]:
        return stamped(circuit=_rewrite(self, _hide))

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> QuantumCircuit:
        check_version("this circuit", value)
        return _rewrite(value["circuit"], _reveal)


def storable(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options, with each circuit among them in a form that is safe to save."""
    result = dict(options)
    for name, value in options.items():
        if isinstance(value, QuantumCircuit):
            result[name] = value.copy()
            result[name].__class__ = StoredCircuit
    return result


def repaired(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a plain copy, in which delays that lost their unit have it back or are marked."""
    return _rewrite(circuit, _repair)


def check_units(options: Mapping[str, Any]) -> None:
    """Refuse options that hold a circuit with a delay whose unit is lost."""
    for name, value in options.items():

        def refuse(step: CircuitInstruction, name: str = name) -> None:
            if step.name == _UNKNOWN:
                raise ValueError(
                    f"{name} must give the unit of each delay, got a delay of {step.params[0]:g} "
                    "that was saved without it (by format 1, or by qpy). Its counts can still be "
                    f"analysed. To run it again, call set_experiment_options({name}=circuit)."
                )

        if isinstance(value, QuantumCircuit):
            _rewrite(value, refuse)


def _hide(step: CircuitInstruction) -> Instruction | None:
    if step.name != "delay" or step.operation.unit == "expr":
        return None
    return Instruction(_PREFIX + step.operation.unit, 1, 0, list(step.params))


def _reveal(step: CircuitInstruction) -> Instruction | None:
    if not step.name.startswith(_PREFIX) or step.name == _UNKNOWN:
        return None
    return Delay(step.params[0], step.name.removeprefix(_PREFIX))


def _repair(step: CircuitInstruction) -> Instruction | None:
    if step.name != "delay":
        return None
    # True samples are ints, so a float that claims to be samples had another unit.
    length = step.params[0]
    try:
        if step.operation.unit != "dt" or not isinstance(length, float):
            return None
    except CircuitError:  # Qiskit cannot even build the delay that it loaded.
        pass
    if isinstance(length, ParameterExpression) or length < _SURELY_SECONDS:
        return Delay(length, "s")
    return Instruction(_UNKNOWN, 1, 0, [length])


def _rewrite(circuit: QuantumCircuit, change: _Change) -> QuantumCircuit:
    """Copy a circuit, with the operation that ``change`` gives for a step at any depth."""
    result = circuit.copy_empty_like()
    result.__class__ = QuantumCircuit
    for step in circuit.data:
        operation = change(step) or _rewrite_within(step, change)
        result._append(
            step if operation is None else CircuitInstruction(operation, step.qubits, step.clbits)
        )
    return result


def _rewrite_within(step: CircuitInstruction, change: _Change) -> Instruction | None:
    if step.is_control_flow():
        return step.operation.replace_blocks([_rewrite(b, change) for b in step.operation.blocks])
    # A gate is unitary, so only a plain instruction can hold a delay.
    if type(step.operation) is not Instruction or step.operation.definition is None:
        return None
    operation = copy.copy(step.operation)
    operation.definition = _rewrite(operation.definition, change)
    return operation
