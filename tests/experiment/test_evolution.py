import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator
from tests.devices import assert_recovered, row
from tests.experiment.running import experiment_on, rows_of


def twice(gate="cz", n=2, qubits=(0, 1)):
    layer = QuantumCircuit(n)
    for _ in range(2):
        getattr(layer, gate)(*qubits)
    return layer


def test_over_rotation_and_two_qubit_noise_of_a_layer():
    angle, flip = 0.02, 0.004
    error = coherent_unitary_error(RZZGate(angle).to_matrix())
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(
        error.compose(pauli_error([("ZZ", flip), ("II", 1 - flip)])), "cz"
    )
    backend = AerSimulator(noise_model=noise, method="density_matrix", seed_simulator=0)
    data = experiment_on([0, 1], backend, evolution=twice(), max_time=30, num_times=4).run()
    table = rows_of(data)
    assert_recovered(table, Lindbladian({"ZZ": angle}, {("ZZ", "ZZ"): -np.log(1 - 2 * flip)}))
    assert row(table, "gamma_Z0Z1_Z0Z1").significant
    assert (row(table, "h_Z0Z1").unit, row(table, "zz").unit) == ("rad/layer", "cycles/layer")


def test_an_echo_removes_detuning_and_is_timed_in_seconds():
    block = QuantumCircuit(1)
    for _ in range(2):
        block.delay(1, unit="us")
        block.x(0)
    model = Lindbladian.from_device(1, t2=1e-4, detuning=5e3)
    backend = LindbladianSimulator(model, seed_simulator=0)
    table = rows_of(experiment_on([0], backend, evolution=block, num_settings=18).run())
    assert_recovered(table, Lindbladian.from_device(1, t2=1e-4))
    assert row(table, "T2").unit == "s"


def test_a_circuit_with_a_time_parameter():
    time, step = Parameter("t"), QuantumCircuit(2)
    step.rzz(4e4 * time, 0, 1)
    step.delay(time, unit="s")
    idle = Lindbladian.from_device(2, t2=[1e-4, 2e-4])
    backend = LindbladianSimulator(idle, readout_error=0.01, seed_simulator=0)
    table = rows_of(experiment_on([1, 0], backend, evolution=step, num_times=5).run())
    assert_recovered(table, idle + Lindbladian({"ZZ": 2e4}))


def test_no_transpiler_cancels_the_layer():
    backend = FakeManilaV2()
    experiment = experiment_on([2, 1], backend, evolution=twice("cx"), num_settings=1)
    period = 2 * backend.target["cx"][2, 1].duration
    harsh = transpile(experiment.circuits(), backend, initial_layout=[2, 1], optimization_level=3)
    experiment.set_transpile_options(optimization_level=3)
    for circuit in (*harsh, *experiment._transpiled_circuits()):
        repetitions = circuit.metadata["time"] / period
        assert circuit.count_ops().get("cx", 0) == pytest.approx(2 * repetitions)
    assert repetitions > 10


def test_bad_evolutions_are_explained():
    once, two = QuantumCircuit(3), QuantumCircuit(3)
    once.cz(0, 1)
    two.rx(Parameter("a") + Parameter("b"), 0)
    for evolution, message in (
        (once, "logarithm is ambiguous"),
        (two, "one parameter"),
        (twice(), "must act on 3 qubits"),
        (twice("cx", 3, (0, 2)), "without rerouting"),
        (once.measure_all(inplace=False), "gates, delays and barriers"),
    ):
        with pytest.raises(ValueError, match=message):
            experiment_on(range(3), FakeManilaV2(), evolution=evolution).circuits()
