"""Density matrices from qiskit.quantum_info and QuTiP, to hold the simulator's counts against."""

from functools import reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, SuperOp
from scipy import stats
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian
from tests.reference import liouvillian


def generator(model, n):
    return liouvillian(Lindbladian(model.h, model.gamma, qubits=range(n)))


def channel(model, n, time=1.0):
    return SuperOp(expm(time * generator(model, n)))


def turns(n, rng):
    """Random one-qubit gates."""
    circuit = QuantumCircuit(n)
    for qubit in range(n):
        circuit.rz(rng.uniform(0, 7), qubit)
        circuit.ry(rng.uniform(0.5, 2.6), qubit)
        circuit.rz(rng.uniform(0, 7), qubit)
    return circuit


def sandwich(first, middle, last, width=None):
    """Prepare, evolve and measure, on the first qubits of a register."""
    n = first.num_qubits
    circuit = QuantumCircuit(width or n, n)
    for part in (first, middle):
        circuit.compose(part, range(n), inplace=True)
        circuit.barrier(range(n))
    circuit.compose(last, range(n), inplace=True)
    circuit.measure(range(n), range(n))
    return circuit


def probabilities(steps, n, preparation_error=0.0):
    start = reduce(np.kron, [[1 - preparation_error, preparation_error]] * n)
    state = DensityMatrix(np.diag(start))
    for step in steps:
        state = state.evolve(Operator(step) if isinstance(step, QuantumCircuit) else step)
    return state.probabilities()


def frequencies(backend, circuit, shots):
    counts = backend.run(circuit, shots=shots, seed_simulator=1).result().get_counts()
    width = circuit.num_clbits
    return np.array([counts.get(f"{i:0{width}b}", 0) for i in range(2**width)]) / shots


def assert_drawn_from(backend, circuit, expected, shots=200_000):
    found = frequencies(backend, circuit, shots)
    assert stats.chisquare(found * shots, expected / expected.sum() * shots).pvalue > 1e-4
