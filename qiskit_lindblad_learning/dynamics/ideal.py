"""A circuit's ideal action: how far it is from the identity, and what it echoes away."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, Pauli, SparsePauliOp

from ..algebra.unitaries import transfer_matrix
from ..algebra.units import is_physical, rate_factor
from .measurements import is_measurement
from .program import Gate

_MAX_CONE_QUBITS = 8

# Following one operator through a circuit stays quick up to these sizes.
_MAX_GATE_QUBITS = 4
_MAX_TERMS = 256


def rotation_angles(circuit: QuantumCircuit) -> np.ndarray:
    """Return, for each qubit, the largest angle by which the circuit turns one of its Paulis.

    The angle is NaN where it depends on more than 8 qubits through gates that are not Clifford.
    """
    gates = [
        (step.operation, [circuit.find_bit(qubit).index for qubit in step.qubits])
        for step in reversed(circuit.data)
        if step.name not in ("barrier", "delay")
    ]
    angles = []
    for qubit in range(circuit.num_qubits):
        cone, kept = [qubit], []
        for gate, qubits in gates:
            if any(q in cone for q in qubits):
                cone += [q for q in qubits if q not in cone]
                kept.append((gate, qubits))
        part = QuantumCircuit(len(cone))
        for gate, qubits in reversed(kept):
            part.append(gate, [cone.index(q) for q in qubits])
        angles.append(np.arccos(np.clip(_least_overlap(part), -1, 1)))
    return np.array(angles)


def _least_overlap(circuit: QuantumCircuit) -> float:
    """Return the least ``tr(P U^dagger P U) / 2^n`` over the Paulis of qubit 0."""
    paulis = [Pauli("I" * (circuit.num_qubits - 1) + letter) for letter in "XYZ"]
    if circuit.num_qubits > _MAX_CONE_QUBITS:
        try:
            clifford = Clifford(circuit)
        except QiskitError:
            return np.nan
        return float(all(pauli.evolve(clifford) == pauli for pauli in paulis))
    try:
        unitary = Operator(circuit).data
    except QiskitError as error:
        raise ValueError(f"evolution must hold only gates, delays and barriers: {error}") from error
    matrices = [pauli.to_matrix() for pauli in paulis]
    return min(np.vdot(unitary @ p, p @ unitary).real for p in matrices) / len(unitary)


def finish_time(circuit: QuantumCircuit, lengths: Sequence[float]) -> float:
    """Return when a circuit ends, if its instructions last ``lengths`` and start when they can."""
    return max(np.add(start_times(circuit, lengths), lengths), default=0.0)


def delay_lengths(circuit: QuantumCircuit) -> list[float]:
    """Return each instruction's length if gates take none, or zeros if the units do not agree."""
    delays = {i: step.operation for i, step in enumerate(circuit.data) if step.name == "delay"}
    lengths = [0.0] * len(circuit.data)
    if len({is_physical(delay.unit) for delay in delays.values()}) == 1:
        for i, delay in delays.items():
            unit = rate_factor("s", delay.unit) if is_physical(delay.unit) else 1.0
            lengths[i] = float(delay.duration) * unit
    return lengths


def exposures(
    circuit: QuantumCircuit, lengths: Sequence[float], qubits: Iterable[int]
) -> list[float]:
    """Return :func:`phase_times` as shares of the circuit's length, and 1 where that fails."""
    if not (period := finish_time(circuit, lengths)):
        return [1.0 for _ in qubits]
    return np.nan_to_num(phase_times(circuit, lengths, qubits) / period, nan=1.0).tolist()


def layer_exposure(
    layer: QuantumCircuit,
    lengths: Sequence[float],
    qubits: Sequence[int],
    blocks: Iterable[Gate],
    frames: Mapping[int, np.ndarray],
) -> dict[int, float]:
    """Return :func:`exposures` by qubit, or what repetition keeps of a Z that a gate moves."""
    result = dict(zip(qubits, exposures(layer, lengths, range(len(qubits)))))
    for block in blocks:
        kept = _conserved(block.unitary, np.array([frames[qubit] for qubit in block.qubits]))
        result |= {qubit: share for qubit, share in zip(block.qubits, kept) if share != 1}
    return result


def _conserved(unitary: np.ndarray, angles: np.ndarray) -> list[float]:
    """Return the share of each Z that is kept, on average over ``angles`` (qubits, frames)."""
    size = len(angles)
    bits = np.arange(2**size) >> np.arange(size)[:, None] & 1
    phases = np.exp(1j * angles.T @ bits)
    moves = np.array([transfer_matrix(row[:, None] * unitary) for row in phases])
    # The mean over many repeats is the projector on what one repeat leaves alone.
    moves -= np.eye(4**size)
    kept = np.eye(4**size) - np.linalg.pinv(np.round(moves, 12), rcond=1e-6) @ moves
    return [round(float(kept[:, 3 * 4**i, 3 * 4**i].mean()), 9) for i in range(size)]


def phase_times(
    circuit: QuantumCircuit, lengths: Sequence[float], qubits: Iterable[int]
) -> np.ndarray:
    """Return, for each qubit, the signed time for which a shift of its frequency adds to its phase.

    That is the integral of ``tr(Z U(t) Z U(t)^dagger) / 2^n`` over the circuit, in which a gate
    counts as acting at its middle. It is NaN where Z spreads too far to be followed.
    """
    total = finish_time(circuit, lengths)
    gates = [
        (step.operation, [circuit.find_bit(q).index for q in step.qubits], start + length / 2)
        for step, start, length in zip(circuit.data, start_times(circuit, lengths), lengths)
        if step.name not in ("barrier", "delay") and not is_measurement(step.name)
    ]
    expanded = [
        SparsePauliOp.from_operator(Operator(gate)) if len(on) <= _MAX_GATE_QUBITS else None
        for gate, on, _ in gates
    ]

    def integral(qubit: int) -> float:
        moved = SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], circuit.num_qubits)
        z, reached, overlap, result = moved.paulis[0], {qubit}, 1.0, total
        for (_, on, time), gate in zip(gates, expanded):
            if reached.isdisjoint(on):
                continue
            if gate is None or len(moved) > _MAX_TERMS:
                return np.nan
            moved = moved.compose(gate, on).dot(gate.adjoint(), on).simplify()
            reached = set(np.flatnonzero((moved.paulis.x | moved.paulis.z).any(axis=0)))
            before, overlap = overlap, moved.coeffs[moved.paulis.equiv(z)].real.sum()
            result += (overlap - before) * (total - time)
        return result

    return np.array([integral(qubit) for qubit in qubits])


def start_times(circuit: QuantumCircuit, lengths: Sequence[float]) -> list[float]:
    """Return when each instruction starts, at the earliest."""
    clock, starts = dict.fromkeys(circuit.qubits, 0.0), []
    for step, length in zip(circuit.data, lengths):
        starts.append(max(map(clock.__getitem__, step.qubits), default=0.0))
        clock.update(dict.fromkeys(step.qubits, starts[-1] + length))
    return starts
