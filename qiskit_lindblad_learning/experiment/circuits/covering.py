"""The few layers that hold every two-qubit gate of a device."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CZGate
from qiskit.providers import BackendV2

from ...algebra import checks
from ...algebra.paulis import Support
from ..device.calibration import instruction_property
from ..device.native import faulty_qubits
from .gate_layer import DEAD_ERROR

# Where a device has several gates on a pair, the first of these is its usual one.
_USUAL_GATES = ("cz", "ecr", "cx", "iswap")


def covering_layers(
    device: BackendV2 | Iterable[Sequence[int]],
    physical_qubits: Iterable[int] | None = None,
    *,
    gate: Gate | None = None,
) -> list[QuantumCircuit]:
    """Split a device's two-qubit gates into few layers, which hold each coupled pair once.

    A chain takes 2 layers, a heavy-hex lattice 3 and a square lattice 4. Any other graph takes at
    most one more than the most neighbours of a qubit. Gates that a backend reports as out of use
    are left out.

    Args:
        device: A backend, a ``CouplingMap``, or pairs of qubits.
        physical_qubits: The qubits to cover. Qubit ``i`` of each layer is ``physical_qubits[i]``,
            as the experiment's ``layer`` expects. By default, all of the device's.
        gate: The gate to put on each pair. By default the backend's own, in its own direction, or
            CZ with no backend.

    >>> [len(layer) for layer in covering_layers([(0, 1), (1, 2), (2, 3)])]
    [2, 1]
    """
    if gate is not None and not (isinstance(gate, Gate) and gate.num_qubits == 2):
        raise ValueError(f"gate must be a two-qubit gate, such as RZZGate(0.3), got {gate!r}")
    if isinstance(device, BackendV2):
        if device.coupling_map is None:
            raise ValueError(
                f"device must have a coupling map, got {device.name}, which has none. Pass the "
                "pairs."
            )
        gates, width = working_gates(device, gate), device.num_qubits
    else:
        gates = {pair: gate or CZGate() for pair in _pairs(device)}
        width = max((max(pair) + 1 for pair in gates), default=0)
    qubits: Sequence[int] = range(width)
    if physical_qubits is not None:
        qubits = checks.distinct_qubits("physical_qubits", physical_qubits)
    place = {qubit: index for index, qubit in enumerate(qubits)}
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(qubits)
    for (a, b), chosen in gates.items():
        if a in place and b in place and not graph.has_edge(place[a], place[b]):
            graph.add_edge(place[a], place[b], (chosen, [place[a], place[b]]))
    if not graph.num_edges():
        raise ValueError(f"device has no working two-qubit gate among the qubits {list(qubits)}")
    colours = (
        rustworkx.graph_bipartite_edge_color(graph)
        if rustworkx.is_bipartite(graph)
        else rustworkx.graph_misra_gries_edge_color(graph)
    )
    layers = {colour: QuantumCircuit(len(qubits)) for colour in sorted(set(colours.values()))}
    for edge, colour in sorted(colours.items()):
        layers[colour].append(*graph.get_edge_data_by_index(edge))
    return sorted(layers.values(), key=len, reverse=True)


def _pairs(device: Any) -> list[Support]:
    if isinstance(device, Iterable):
        pairs = [checks.distinct_qubits("each pair of device", pair) for pair in device]
        if all(len(pair) == 2 for pair in pairs):
            return pairs
    raise ValueError(f"device must be a backend, a coupling map or pairs of qubits, got {device!r}")


def working_gates(backend: BackendV2, gate: Gate | None = None) -> dict[Support, Gate]:
    """Return the gate for each directed pair, the preferred ones first."""
    target, faulty = backend.target, faulty_qubits(backend)
    pairs = list(backend.coupling_map or combinations(range(backend.num_qubits), 2))
    native = [op for op in target.operations if isinstance(op, Gate) and op.num_qubits == 2]
    order = [getattr(gate, "name", None), *_USUAL_GATES]
    native.sort(key=lambda op: order.index(op.name) if op.name in order else len(order))
    result: dict[Support, Gate] = {}
    for own in native:
        if gate is None and own.is_parameterized():
            continue
        errors = {
            pair: instruction_property(backend, own.name, pair, "error") or 0.0
            for pair in target.qargs_for_operation_name(own.name) or pairs
        }
        # Where both directions exist, the shorter one is native and the other adds pulses.
        lengths = {p: instruction_property(backend, own.name, p, "duration") or 0 for p in errors}
        for pair in sorted(errors, key=lambda pair: (sorted(pair), lengths[pair], pair)):
            if errors[pair] < DEAD_ERROR and faulty.isdisjoint(pair):
                result.setdefault(pair, gate or own)
    return result
