"""Mid-circuit measurements, against density matrices that follow every outcome."""

from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import DensityMatrix, Kraus, Operator

from qiskit_lindblad_learning import Exchange, Lindbladian, LindbladianSimulator
from tests.simulation.densities import assert_drawn_from, channel, frequencies, turns

LENGTH, READOUT = 1e-6, (0.05, 0.1)
IDLE = Lindbladian.from_device(3, t1={0: 9e-6, 2: 6e-6}, zz={(0, 1): 9e4, (1, 2): 5e4})
DECAY = Lindbladian.from_device(3, t1={1: 5.0}).gamma
ERROR = Lindbladian({"Z0": 0.2}, {**DECAY, ("Z2", "Z2"): 0.05}, time_unit="layer")
FLAWS = {
    "gate_durations": {"measure": LENGTH},
    "gate_errors": {("measure", (1,)): ERROR},
    "readout_error": READOUT,
}


def repeated(first, last, depth, bits, name="measure", width=3):
    """Qubit 1 is measured into the bits in turn, and flipped after each measurement."""
    circuit = QuantumCircuit(width, 3 + len(bits))
    circuit.compose(first, range(3), inplace=True)
    for repeat in range(depth):
        circuit.barrier(range(3))
        bit = bits[repeat % len(bits)]
        if name == "measure":
            circuit.measure(1, bit)
        else:
            circuit.append(Instruction(name, 1, 1, []), [1], [bit])
        circuit.x(1)
    circuit.barrier(range(3))
    circuit.compose(last, range(3), inplace=True)
    circuit.measure(range(3), range(3))
    return circuit


def expected(first, last, depth, bits):
    after = channel(ERROR, 3).compose(channel(IDLE, 3, LENGTH)).compose(Operator.from_label("IXI"))
    states = {0: DensityMatrix.from_label("000").evolve(first)}
    for repeat in range(depth):
        mask, old, states = 1 << bits[repeat % len(bits)], states, {}
        for (value, state), level in ((item, level) for item in old.items() for level in (0, 1)):
            state = state.evolve(Kraus([np.diag(np.eye(2)[level])]), [1]).evolve(after)
            key = value & ~mask | mask * level
            states[key] = states[key] + state if key in states else state
    true = np.concatenate([states[key].evolve(last).probabilities() for key in sorted(states)])
    up, down = READOUT
    return reduce(np.kron, [[[1 - up, down], [up, 1 - down]]] * (3 + len(bits))) @ true


@pytest.mark.parametrize("depth", [2, 5])
@pytest.mark.parametrize(("bits", "name"), [([3], "measure"), ([4, 3], "measure_2")])
def test_a_small_group_keeps_the_last_outcome_of_each_bit(depth, bits, name):
    rng = np.random.default_rng(depth)
    first, last = turns(3, rng), turns(3, rng)
    found = frequencies(
        LindbladianSimulator(IDLE, **FLAWS), repeated(first, last, depth, bits, name), 10**13
    )
    assert found == pytest.approx(expected(first, last, depth, bits), abs=1e-6)


@pytest.mark.parametrize("barriers", [True, False])
def test_a_wide_group_does_the_same(barriers):
    rng = np.random.default_rng(1)
    first, last = turns(3, rng), turns(3, rng)
    faint = Lindbladian.from_device(10, zz={(q, q + 1): 1e-3 for q in range(2, 9)})
    circuit = repeated(first, last, 3, [4, 3], width=10)
    if not barriers:
        circuit.barrier(0, 1)
    backend = LindbladianSimulator(IDLE + faint, **FLAWS)
    assert_drawn_from(backend, circuit, expected(first, last, 3, [4, 3]), 100_000)


def test_a_leaked_qubit_is_measured_as_1():
    circuit = QuantumCircuit(2, 3)
    circuit.x([0, 1])
    circuit.cz(0, 1)
    circuit.x(0)
    circuit.measure(0, 2)
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    exchanges = {(0, 1): Exchange(leakage=0.05)}
    backend = LindbladianSimulator(Lindbladian(qubits=range(2)), exchanges=exchanges)
    found = frequencies(backend, circuit, 10**13)
    assert found[[0b101, 0b011]] == pytest.approx([0.2, 0.8], abs=1e-6)


def test_a_qubit_that_is_measured_only_on_the_way_is_read():
    circuit = QuantumCircuit(1, 1)
    circuit.ry(1.0, 0)
    circuit.measure(0, 0)
    circuit.x(0)
    backend = LindbladianSimulator(Lindbladian({"Z0": 1e3}), pulse_time=1e-8)
    assert frequencies(backend, circuit, 10**13)[1] == pytest.approx(np.sin(0.5) ** 2, abs=1e-5)


@pytest.mark.parametrize("gate, on", [("sx", (1,)), ("cz", (1, 0))])
def test_a_gates_error_reaches_other_qubits(gate, on):
    error = Lindbladian({"Z1Y2": 0.3}, {("X2", "X2"): 0.1}, time_unit="layer")
    backend = LindbladianSimulator(
        Lindbladian(qubits=range(3)),
        gate_durations={gate: 3e-8},
        gate_errors={(gate, on): error},
        seed_simulator=1,
    )
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.barrier()
    getattr(circuit, gate)(*on)
    state = DensityMatrix(circuit).evolve(error.to_channel(1.0, [0, 1, 2]))
    counts = backend.run(circuit.measure_all(inplace=False), shots=10**8).result().get_counts()
    found = [counts.get(f"{outcome:03b}", 0) / 1e8 for outcome in range(8)]
    assert np.ptp(state.probabilities()) > 0.05
    assert found == pytest.approx(state.probabilities(), abs=3e-4)
