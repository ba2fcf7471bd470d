"""A layer as disjoint blocks of one or two qubits, each an ideal unitary or a measurement."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Operation
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..algebra.paulis import Support
from ..algebra.supports import clusters
from .measurements import is_measurement, measurement, with_own_bits
from .program import Gate

#: Instructions that leave the ideal state as it is.
WAITS = ("barrier", "delay", "id")

_MAX_NAMED_GATES = 3


def split_layer(layer: object, qubits: Sequence[int]) -> list[Gate]:
    """Return the blocks of a circuit whose qubit ``i`` is ``qubits[i]``, or say why it is no layer.

    A qubit that only waits is in no block.
    """
    circuit = _checked(layer, len(qubits))
    place = dict(zip(circuit.qubits, qubits))
    steps = [
        (step.operation, [place[qubit] for qubit in step.qubits])
        for step in circuit.data
        if step.name not in WAITS and step.qubits
    ]
    for gate, on in steps:
        if len(on) > 2:
            raise ValueError(
                f"layer must hold gates on one or two qubits, got {gate.name!r} on qubits {on}. "
                "Decompose it, and learn each layer of the result."
            )
    block_of = {q: group for group in clusters(on for _, on in steps) for q in group}
    by_block = defaultdict(list)
    for gate, on in steps:
        by_block[block_of[on[0]]].append((gate, on))
    return [_block(group, by_block[group]) for group in sorted(by_block)]


def stored_blocks(blocks: Iterable[Gate]) -> list[dict[str, Any]]:
    """Return blocks in forms that survive JSON."""
    return [
        {
            "name": block.name,
            "qubits": list(block.qubits),
            "unitary": stored_matrix(block.unitary),
            "pulses": [list(map(stored_matrix, pulse)) for pulse in block.pulses],
            "measures": block.measures,
        }
        for block in blocks
    ]


def restored_blocks(stored: Iterable[Mapping[str, Any]]) -> list[Gate]:
    """Undo :func:`stored_blocks`."""
    return [
        Gate(
            block["name"],
            tuple(block["qubits"]),
            restored_matrix(block["unitary"]),
            tuple((restored_matrix(a), restored_matrix(b)) for a, b in block.get("pulses", ())),
            block.get("measures", False),
        )
        for block in stored
    ]


def stored_layer(layer: QuantumCircuit) -> dict[str, Any]:
    """Return a layer's circuit in forms that survive JSON, the units of its delays included."""
    steps = []
    for step in layer.data:
        entry: dict[str, Any] = {"name": step.name}
        entry["qubits"] = [layer.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "delay":
            entry.update(length=float(step.params[0]), unit=step.operation.unit)
        elif step.is_standard_gate():
            entry["angles"] = [float(angle) for angle in step.params]
        elif step.name != "barrier" and not is_measurement(step.name):
            entry["matrix"] = stored_matrix(Operator(step.operation).data)
        steps.append(entry | ({"label": step.label} if step.label else {}))
    return {"width": layer.num_qubits, "steps": steps}


def restored_layer(stored: Mapping[str, Any]) -> QuantumCircuit:
    """Undo :func:`stored_layer`. A gate that is not one of Qiskit's comes back as its matrix."""
    layer, standard = QuantumCircuit(stored["width"], 1), get_standard_gate_name_mapping()
    for step in stored["steps"]:
        label = step.get("label")
        if "matrix" in step:
            layer.unitary(restored_matrix(step["matrix"]), step["qubits"], label or step["name"])
        elif "angles" in step:
            gate = standard[step["name"]].base_class(*step["angles"], label=label)
            layer.append(gate, step["qubits"])
        elif "unit" in step:
            length = round(step["length"]) if step["unit"] == "dt" else step["length"]
            layer.delay(length, step["qubits"], step["unit"])
        elif is_measurement(step["name"]):
            layer.append(measurement(step["name"]), step["qubits"], [0])
        else:
            layer.barrier(step["qubits"], label=label)
    return with_own_bits(layer)


def stored_matrix(matrix: np.ndarray) -> list:
    """Return a complex matrix as lists: its real part and its imaginary part."""
    return [matrix.real.tolist(), matrix.imag.tolist()]


def restored_matrix(stored: list) -> np.ndarray:
    """Undo :func:`stored_matrix`."""
    return np.array(stored[0]) + 1j * np.array(stored[1])


def _checked(layer: object, num_qubits: int) -> QuantumCircuit:
    if not isinstance(layer, QuantumCircuit):
        raise ValueError(f"layer must be a QuantumCircuit, got {layer!r}")
    if layer.num_qubits != num_qubits:
        raise ValueError(
            f"layer must act on {num_qubits} qubits, one for each of physical_qubits in their "
            f"order, got {layer.num_qubits}"
        )
    if layer.num_parameters:
        raise ValueError(
            f"layer must have no free parameters, got {[p.name for p in layer.parameters]}. Bind "
            "them with assign_parameters, or pass a circuit of a time as evolution=."
        )
    for step in layer.data:
        classical = step.clbits and not is_measurement(step.name)
        if classical or step.is_control_flow() or step.name in ("reset", "initialize"):
            raise ValueError(
                "layer must hold only gates, measurements, delays and barriers, got "
                f"{step.name!r}. Remove it."
            )
        if step.name == "delay" and step.operation.unit == "expr":
            raise ValueError("layer's delays must have a fixed length, got a stretch")
    if all(step.name == "barrier" for step in layer.data):
        raise ValueError("layer must hold a gate or a delay, got an empty circuit")
    return layer


def _block(qubits: Support, steps: list[tuple[Operation, list[int]]]) -> Gate:
    if len(qubits) > 2:
        pairs = sorted({tuple(sorted(on)) for _, on in steps if len(on) == 2})
        first, second = next((a, b) for a in pairs for b in pairs if a < b and set(a) & set(b))
        raise ValueError(
            f"the two-qubit gates of a layer must not share a qubit, got gates on {first} and "
            f"{second}. Learn them as separate layers; covering_layers() makes such a set."
        )
    if measured := [on[0] for gate, on in steps if is_measurement(gate.name)]:
        if gates := [gate.name for gate, _ in steps if not is_measurement(gate.name)]:
            raise ValueError(
                f"a qubit that a layer measures must have no gate, got {gates[0]!r} and a "
                f"measurement on qubit {measured[0]}. Learn them as separate layers, or remove the "
                "measurement: the experiment adds the final ones itself."
            )
        return Gate("measurement", qubits, np.eye(2, dtype=complex), measures=True)
    unitary = identity = Operator(np.eye(2 ** len(qubits)))
    natives = []
    for gate, on in steps:
        try:
            matrix = Operator(gate)
        except QiskitError as error:
            raise ValueError(
                f"layer must hold only gates with a known matrix, got {gate.name!r} on qubits {on}"
            ) from error
        placed = identity.compose(matrix, [qubits.index(qubit) for qubit in on])
        unitary = unitary.compose(placed)
        natives += [(placed.data, unitary.data)] * (len(on) == 2)
    if not unitary.is_unitary():
        raise ValueError(f"layer's gates on qubits {list(qubits)} must be unitary, and are not")
    main = [_spelled(gate) for gate, on in steps if len(on) == len(qubits)]
    name = "+".join(main) if len(main) <= _MAX_NAMED_GATES else f"{len(main)} gates"
    pulses = tuple((gate, unitary.data @ so_far.conj().T) for gate, so_far in natives)
    return Gate(f"dressed {name}" if len(main) < len(steps) else name, qubits, unitary.data, pulses)


def _spelled(gate: Instruction) -> str:
    name = {"iswap": "iSWAP", "unitary": "unitary"}.get(gate.name, gate.name.upper())
    angles = [f"{angle:.3g}" for angle in gate.params if isinstance(angle, int | float)]
    return f"{name}({', '.join(angles)})" if angles else name
