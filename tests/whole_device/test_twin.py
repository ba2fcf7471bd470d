"""The simulator of a device's model, against density matrices and closed forms."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction
from qiskit.circuit.library import CZGate
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from qiskit_ibm_runtime import SamplerV2

from qiskit_lindblad_learning import Lindbladian, SlowNoise
from tests.devices import chain
from tests.whole_device.models import GATE, error, written

SHOTS = 10**10
QUIET = Lindbladian(qubits=range(3))

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def chances(noise, circuit):
    counts = noise.to_simulator(seed_simulator=0).run(circuit, shots=SHOTS).result().get_counts()
    found = counts.int_outcomes()
    return np.array([found.get(k, 0) for k in range(2**circuit.num_clbits)]) / SHOTS


def ramsey(width, qubit, wait):
    circuit = QuantumCircuit(width, 1)
    circuit.sx(qubit)
    circuit.delay(wait, qubit, "s")
    circuit.sx(qubit)
    circuit.measure(qubit, 0)
    return circuit


def test_idling_acts_once_beside_a_gate_and_its_crosstalk():
    idle = Lindbladian.from_device(
        3, t1=2e-5, t2=1e-5, detuning=[1e5, -2e5, 3e5], zz={(0, 1): 2e5, (1, 2): 1e5}
    )
    own = error({"Z0Z1": 0.05, "Z2": 0.1}, {("Z1", "Z1"): 0.01})
    noise = written(idle, {("cz", (0, 1)): own}, pulse=0.0)
    ends = QuantumCircuit(3)
    ends.sx(range(3))
    ends.barrier()
    circuit, state = ends.copy(), DensityMatrix(ends)
    for _ in range(5):
        circuit.cz(1, 0)
        circuit.barrier()
        state = state.evolve(CZGate(), [0, 1]).evolve(idle.to_channel(GATE, range(3)))
        state = state.evolve((own + Lindbladian(qubits=range(3))).to_channel(1.0, range(3)))
    circuit.compose(ends, inplace=True)
    circuit.measure_all()
    # Relaxation within a CZ, and not after it, makes the difference.
    assert chances(noise, circuit) == pytest.approx(state.evolve(ends).probabilities(), abs=3e-3)


def test_a_wide_device_has_slow_noise_readout_errors_and_neighbours_in_0():
    zz = dict.fromkeys(chain(40), 2e4)
    idle = Lindbladian.from_device(40, zz=zz, slow_noise=SlowNoise(parity={20: 1e4}))
    readout = dict.fromkeys(range(40), (0.01, 0.05))
    noise, wait = written(idle, pairs=chain(40), pulse=0.0, readout_errors=readout), 7e-6
    turn = 2 * wait * (idle.h["Z19Z20"] + idle.h["Z20Z21"])
    one = (1 + np.cos(turn) * np.cos(2 * np.pi * 1e4 * wait)) / 2
    found = chances(noise, ramsey(40, 20, wait))[1]
    assert found == pytest.approx(0.95 * one + 0.01 * (1 - one), abs=1e-4)


@pytest.mark.parametrize("method", [None, "asap", "alap"])
@pytest.mark.parametrize("mid_circuit", [False, True])
def test_a_qubit_is_read_when_its_measurement_starts(method, mid_circuit):
    idle = Lindbladian.from_device(3, t1=1e-6, t2=2e-6)
    noise = written(idle, {("measure", (q,)): error() for q in (0, 1) if mid_circuit}, pulse=0.0)
    circuit = QuantumCircuit(3, 2)
    circuit.x([0, 1, 2])
    circuit.barrier()
    circuit.delay(200, 0)
    circuit.delay(500, 1)
    circuit.measure([0, 1], [0, 1])
    if method:
        options = {"optimization_level": 0, "scheduling_method": method}
        circuit = transpile(circuit, noise.to_simulator(), **options)
    found = chances(noise, circuit)
    first = 0.2 if method == "asap" else 0.5
    assert [found[1::2].sum(), found[2:].sum()] == pytest.approx(np.exp([-first, -0.5]), abs=1e-4)


def test_a_mid_circuit_measurement_takes_its_time_and_turns_its_neighbour():
    key = ("measure_2", (1,))
    idle = Lindbladian({"Z0": 2e5}, qubits=range(3))
    noise = written(idle, {key: error({"Z0": 0.2})}, pulse=0.0, durations={key: 5e-7})
    circuit = QuantumCircuit(3, 1)
    circuit.sx(0)
    circuit.barrier()
    circuit.append(Instruction("measure_2", 1, 1, []), [1], [0])
    circuit.barrier()
    circuit.sx([0, 1])
    circuit.measure(0, 0)
    assert chances(noise, circuit)[1] == pytest.approx(np.cos(0.2 + 0.1) ** 2, abs=1e-4)


def test_transpile_and_the_primitives_take_it():
    noise = written(QUIET, {("cz", (1, 2)): error(gamma={("Z2", "Z2"): 0.1})})
    twin, bell = noise.to_simulator(seed_simulator=0), QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    native = transpile(bell, twin, initial_layout=[1, 2], optimization_level=0)
    observable = SparsePauliOp("ZZ").apply_layout(native.layout)
    (found,) = BackendEstimatorV2(backend=twin).run([(native, observable)], precision=0.01).result()
    assert found.data.evs == pytest.approx(np.exp(-0.2), abs=0.03)
    native.measure_active()
    (found,) = SamplerV2(twin).run([native], shots=4000).result()
    parities = found.join_data().bitcount() % 2
    assert 1 - 2 * parities.mean() == pytest.approx(np.exp(-0.2), abs=0.04)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda c: c.h(0), "h on 0 was not learned"),
        (lambda c: c.cz(0, 2), "cz on 0, 2 was not learned"),
        (lambda c: c.reset(1), "reset on 1 was not learned"),
        (lambda c: c.sx(3), "sx on 3 was not learned"),
        (lambda c: c.measure(3, 0), "readout on 3 was not learned"),
        (lambda c: c.measure(0, 0), "measure on 0 was not learned.*option measured"),
        (lambda c: c.cz(2, 1), "cz on 1, 2 was not learned: its job failed"),
    ],
)
def test_what_was_not_learned_is_refused_by_name(build, message):
    lost = {("cz", (1, 2)): "its job failed"}
    circuit = QuantumCircuit(4, 1)
    build(circuit)
    circuit.measure(0, 0)
    with pytest.raises(ValueError, match=message):
        written(QUIET, pairs=[(0, 1)], num_qubits=4, unlearned=lost).to_simulator().run(circuit)


def test_only_a_circuit_that_uses_a_bad_fit_warns_even_after_saving():
    noise = written(QUIET, doubts={("sx", (2,)): "it drifted", ("delay", (1,)): "it beat"})
    loaded = json.loads(json.dumps(noise, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert loaded == noise
    assert chances(loaded, ramsey(3, 0, 1e-6))[1] == pytest.approx(1)
    for qubit, message in ((2, "sx on 2.*it drifted"), (1, "idling on 1.*it beat")):
        with pytest.warns(UserWarning, match=message):
            chances(loaded, ramsey(3, qubit, 1e-6))
