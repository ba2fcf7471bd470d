"""The circuits of a run, with their parameters bound."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitError

from ..algebra import checks
from ..dynamics.nesting import shallow_circuit


def bound_circuits(circuits: Any, binds: Any) -> list[QuantumCircuit]:
    """Return a circuit for each set of values in Aer's ``parameter_binds``, in Aer's order.

    Aer binds last of all, when a delay's length can no longer choose its noise.
    """
    single = isinstance(circuits, QuantumCircuit) or not isinstance(circuits, Iterable)
    circuits = [circuits] if single else list(circuits)
    for circuit in circuits:
        if not isinstance(circuit, QuantumCircuit):
            raise ValueError(f"circuits must be QuantumCircuits, got {checks.shown(circuit):.60}")
        shallow_circuit("each of circuits", circuit)
        checks.shallow("each circuit's metadata", circuit.metadata)
    tables = binds or [{}] * len(circuits)
    if not (
        isinstance(tables, Sequence)
        and len(tables) == len(circuits)
        and all(isinstance(table, Mapping) for table in tables)
    ):
        raise ValueError(
            f"parameter_binds must be a list of {len(circuits)} dictionaries, one a circuit, "
            f"got {checks.shown(binds):.60}"
        )
    return [each for pair in zip(circuits, tables) for each in _bound(*pair)]


def _bound(circuit: QuantumCircuit, table: Mapping[Any, Any]) -> Iterator[QuantumCircuit]:
    if not circuit.num_parameters:
        yield circuit
        return
    columns = [checks.entries("parameter_binds", table.get(p, ())) for p in circuit.parameters]
    if len(set(map(len, columns))) > 1 or not columns[0]:
        counts = {p.name: len(column) for p, column in zip(circuit.parameters, columns)}
        raise ValueError(
            "parameter_binds must give each parameter of a circuit the same number of values, at "
            f"least one, got {counts}"
        )
    for row in zip(*columns):
        values = [checks.finite("each value of parameter_binds", value) for value in row]
        try:
            result = circuit.assign_parameters(values)
            # Qiskit checks a delay's length only when it is next looked at.
            _ = [step.operation for step in result.data if step.name == "delay"]
        except CircuitError as error:
            raise ValueError(
                f"parameter_binds must suit the circuit, got {values}: {error.message}"
            ) from None
        result.name = circuit.name
        yield result
