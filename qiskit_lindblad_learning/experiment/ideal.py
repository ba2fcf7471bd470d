"""How far a circuit's ideal action is from the identity."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, Pauli

_MAX_CONE_QUBITS = 8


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
