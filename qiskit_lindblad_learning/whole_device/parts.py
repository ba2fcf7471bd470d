"""The layers that hold a device's instructions, and what the data must remember of the device."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import rustworkx
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from ..algebra.paulis import Support
from ..experiment.circuits.covering import covering_layers, working_gates
from ..experiment.device.calibration import coupled_pairs, instruction_property
from ..experiment.device.native import Device

IDLING = "idling"

#: The one-qubit pulses. A device calibrates each by itself, so each is a part.
PULSES = ("sx", "x")


def layers_of(
    backend: BackendV2, qubits: Sequence[int], measured: Sequence[int]
) -> dict[str, QuantumCircuit | None]:
    """Return the layer of each part by its name. Idling comes first, and has none."""
    device, layers = Device(backend, qubits), dict[str, QuantumCircuit | None]({IDLING: None})
    device.require("sx", "its pulses cannot be learned. Learn them as a layer of your own")
    for name in filter(device.offers, PULSES):
        layers[name] = layer = QuantumCircuit(len(qubits))
        getattr(layer, name)(layer.qubits)
    for number, layer in enumerate(_gate_layers(backend, qubits), 1):
        layers[f"layer {number}"] = layer
    for number, group in enumerate(_apart(measured, coupled_pairs(backend, qubits)), 1):
        layers[f"measurement {number}"] = layer = QuantumCircuit(len(qubits), len(group))
        layer.measure([qubits.index(qubit) for qubit in group], layer.clbits)
    return layers


def _gate_layers(backend: BackendV2, qubits: Sequence[int]) -> list[QuantumCircuit]:
    gates = {on: gate for on, gate in working_gates(backend).items() if {*on} <= {*qubits}}
    if gates and backend.coupling_map is None:
        return covering_layers(list(gates), qubits, gate=next(iter(gates.values())))
    return covering_layers(backend, qubits) if gates else []


def _apart(measured: Sequence[int], pairs: Iterable[Support] | None) -> list[list[int]]:
    """Group the qubits so that none in a group share a neighbour, who could not tell them apart."""
    near = {qubit: {qubit} for qubit in measured}
    for pair in [measured] if pairs is None else pairs:
        for qubit in near.keys() & pair:
            near[qubit].update(pair)
    graph = rustworkx.PyGraph()
    place = dict(zip(measured, graph.add_nodes_from(measured)))
    graph.add_edges_from_no_data(
        [(place[a], place[b]) for a, b in combinations(measured, 2) if near[a] & near[b]]
    )
    colours = rustworkx.graph_greedy_color(graph)
    return [[q for q in measured if colours[place[q]] == c] for c in sorted({*colours.values()})]


def instructions_of(native: QuantumCircuit, backend: BackendV2) -> list[list]:
    """Return the name, the qubits and the length in s of each instruction of a layer as it runs."""
    steps = (step for step in native.data if step.name not in ("delay", "barrier"))
    return [_entry(backend, s.name, [native.find_bit(q).index for q in s.qubits]) for s in steps]


def described_device(backend: BackendV2, qubits: Sequence[int]) -> dict[str, Any]:
    """Return what it takes to schedule a circuit, beside the lengths of the learned gates."""
    others = [
        _entry(backend, name, [qubit])
        for name in ("measure", "id")
        for qubit in qubits
        if backend.target.instruction_supported(name, (qubit,))
    ]
    return {"num_qubits": backend.num_qubits, "dt": backend.target.dt, "instructions": others}


def _entry(backend: BackendV2, name: str, on: list[int]) -> list:
    return [name, on, float(instruction_property(backend, name, tuple(on), "duration") or 0.0)]
