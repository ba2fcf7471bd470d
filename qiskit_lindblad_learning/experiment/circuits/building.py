"""Prepare, evolve and measure circuits, put together from ready-made instructions."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Measure
from qiskit.circuit.library import RGate, RZGate, SXGate, XGate

from ...algebra.paulis import BASES, STATES
from ..device.native import Device
from .evolution import Evolution

MAX_INSTRUCTIONS = 100_000_000


def schedule(
    times: np.ndarray, settings: np.ndarray, evolution: Evolution | None = None
) -> Iterator[dict[str, Any]]:
    """Yield each circuit's time, preparation, basis and any frame, going round the nodes in turn.

    Drift then does not look like decay, and parallel experiments with one plan idle in step.
    """
    frames = None if evolution is None else evolution.frame_numbers(*settings.shape[:2])
    for turn, setting in enumerate(settings.swapaxes(0, 1)):
        for node, (time, row) in enumerate(zip(times.tolist(), setting[:, ::-1].tolist())):
            yield {
                "time": time,
                "prep": "".join([STATES[value // 3] for value in row]),
                "basis": "".join([BASES[value % 3] for value in row]),
                **({} if frames is None else {"frame": int(frames[node, turn])}),
            }


def build_circuits(
    evolution: Evolution, labels: Sequence[dict[str, Any]], native: bool
) -> list[QuantumCircuit]:
    """Return a circuit for each label, on the experiment's qubits or ``native`` on the device's.

    The bits of mid-circuit measurements come after those of the final ones.
    """
    device = evolution.device
    count = len(device.qubits)
    blank = QuantumCircuit(device.width if native else count, count + evolution.num_bits)
    places = device.qubits if native else range(count)
    qubits = [blank.qubits[place] for place in places]

    def on_blank(circuit: QuantumCircuit) -> list[CircuitInstruction]:
        bit = dict(zip(circuit.qubits, blank.qubits))
        return [step.replace(qubits=[bit[qubit] for qubit in step.qubits]) for step in circuit.data]

    # For each letter and qubit, from the last qubit to the first as in the labels.
    rotations: dict[str, list[list[CircuitInstruction]]] = {}
    for letter, gates in _rotations(device).items():
        layer = QuantumCircuit(count)
        for gate in gates:
            layer.append(gate, [range(count)])
        by_qubit: dict[Any, list[CircuitInstruction]] = {qubit: [] for qubit in reversed(qubits)}
        for step in on_blank(device.translate(layer) if native else layer):
            by_qubit[step.qubits[0]].append(step)
        rotations[letter] = list(by_qubit.values())

    barrier = CircuitInstruction(Barrier(count), qubits)
    measures = [CircuitInstruction(Measure(), [q], [c]) for q, c in zip(qubits, blank.clbits)]

    @cache
    def middle(time: float, frame: int, wait: int | None) -> QuantumCircuit:
        if wait is not None:
            return evolution.scanned(time, native, wait)
        return evolution.circuit(time, native, frame)

    _check_length(sum(len(middle(label["time"], 0, label.get("wait"))) for label in labels))
    circuits = []
    for metadata in labels:
        circuit = blank.copy_empty_like(name=f"lindblad_{metadata['index']}")
        circuit.metadata = metadata
        before, after = (
            [
                step
                for place, letter in enumerate(metadata[key])
                for step in rotations[letter][place]
            ]
            for key in ("prep", "basis")
        )
        for step in (*before, barrier):
            circuit._append(step)
        evolved = middle(metadata["time"], metadata.get("frame", 0), metadata.get("wait"))
        bits = range(count, count + evolved.num_clbits)
        circuit.compose(evolved, clbits=bits, inplace=True, copy=False)
        for step in (barrier, *after, *measures):
            circuit._append(step)
        # Growing leaves spare room, which a copy does not have. That saves a fifth of the memory.
        circuits.append(circuit.copy())
    return circuits


def _rotations(device: Device) -> dict[str, list[Any]]:
    """The gates that take |0> to each state, and each basis to Z."""
    sx, quarter = SXGate(), np.pi / 2
    if device.offers("r") and not (device.offers("sx") and device.offers("rz")):
        # The same pulses as below, with each rz taken into the pulse's phase.
        phases = {"+": quarter, "-": -quarter, "r": np.pi, "l": 0.0, "X": -quarter, "Y": 0.0}
        pulses = {letter: [RGate(quarter, phase)] for letter, phase in phases.items()}
        return {"0": [], "1": [RGate(np.pi, 0.0)], "Z": [], **pulses}
    return {
        "0": [],
        "1": [XGate()],
        "+": [sx, RZGate(quarter)],
        "-": [sx, RZGate(-quarter)],
        "r": [sx, RZGate(np.pi)],
        "l": [sx],
        "X": [RZGate(quarter), sx],
        "Y": [sx],
        "Z": [],
    }


def _check_length(total: int) -> None:
    if total > MAX_INSTRUCTIONS:
        raise ValueError(
            f"the evolution adds up to {total:,} instructions, and the limit is "
            f"{MAX_INSTRUCTIONS:,}. Lower max_time or num_settings."
        )
