import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RGate, RZGate, RZZGate, SXGate, XGate
from qiskit.quantum_info import Pauli, Statevector
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator
from qiskit_lindblad_learning.experiment.circuits.evolution import make_evolution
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
        (once, "logarithm is ambiguous.*layer="),
        (two, "one parameter"),
        (twice(), "must act on 3 qubits"),
        (twice("cx", 3, (0, 2)), "without rerouting"),
        (once.measure_all(inplace=False), "gates, delays and barriers"),
    ):
        with pytest.raises(ValueError, match=message):
            experiment_on(range(3), FakeManilaV2(), evolution=evolution).circuits()


def backend_with(*instructions, dead=(), rzz=None, **bounds):
    target = Target(num_qubits=2, dt=1e-9)
    for instruction in (*instructions, Measure()):
        target.add_instruction(instruction, {(q,): None for q in (0, 1) if q not in dead})
    target.add_instruction(rzz or CZGate(), {(0, 1): None}, **bounds)
    return AerSimulator(target=target)


USUAL = (RZGate(Parameter("a")), SXGate(), XGate())
DELAY = Delay(Parameter("t"))


def test_exposure_of_idling_and_of_echoes():
    assert make_evolution(None, FakeManilaV2(), [3, 1]).exposure() == {3: 1, 1: 1}
    time, echo = Parameter("t"), QuantumCircuit(4)
    for first, second in ((1 / 2, 3 / 4), (1 / 2, 1 / 4)):
        echo.delay(time * first, 0, unit="s")
        echo.delay(time * second, 1, unit="s")
        echo.x([0, 1])
    echo.rx(1e4 * time, 2)
    echo.x(3)
    echo.delay(time, [2, 3], unit="s")
    echo.x(3)
    found = make_evolution(echo, None, [5, 2, 7, 0]).exposure()
    assert found == pytest.approx({5: 0, 2: 0.5, 7: 1, 0: -1})


def test_exposure_of_a_repeated_layer_counts_pulses_and_waiting():
    backend, block = FakeManilaV2(), QuantumCircuit(3)
    for wait in (960, 320):
        block.delay(wait, 0)
        block.x(0)
    block.x(1)
    block.x(1)
    pulse = backend.target["x"][0,].duration / backend.dt
    period = 1280 + 2 * pulse
    expected = {2: 640 / period, 0: 1 - 2 * pulse / period, 4: 1}
    assert make_evolution(block, backend, [2, 0, 4]).exposure() == pytest.approx(expected)
    assert make_evolution(twice(), None, [0, 1]).exposure() == {0: 1, 1: 1}


def test_unused_classical_bits_are_ignored():
    block = QuantumCircuit(2, 3).compose(twice("cx"))
    experiment = experiment_on([2, 1], FakeManilaV2(), evolution=block, num_settings=1)
    for circuits in (experiment.circuits(), experiment._transpiled_circuits()):
        assert {circuit.num_clbits for circuit in circuits} == {2}


def test_one_pulse_for_each_rotation_on_a_target_with_r_gates():
    backend = backend_with(RGate(Parameter("a"), Parameter("b")), DELAY)
    states = dict(zip("01+-rl", map(Pauli, ("Z", "-Z", "X", "-X", "Y", "-Y"))))
    circuits = experiment_on([0], backend, max_time=1e-5, num_times=2)._transpiled_circuits()
    for circuit in circuits:
        prep, basis = circuit.metadata["prep"], circuit.metadata["basis"]
        assert circuit.count_ops().get("r", 0) == (prep != "0") + (basis != "Z")
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        expected = np.trace(states[prep].to_matrix() @ Pauli(basis).to_matrix()) / 2
        assert state.expectation_value(Pauli("IZ")) == pytest.approx(expected, abs=1e-12)


def test_what_the_device_lacks_is_named():
    small = QuantumCircuit(2)
    small.rzz(-0.1, 0, 1)
    free = RZZGate(Parameter("a"))
    for backend, evolution, message in (
        (backend_with(*USUAL, DELAY, dead=[1]), None, "qubit 1 is not operational"),
        (backend_with(*USUAL), None, "no 'delay' on qubits"),
        (backend_with(*USUAL, rzz=RZZGate(0.5)), small, "rzz takes only other angles, got -0.1"),
        (backend_with(*USUAL, rzz=free, angle_bounds=[(0, 1.5)]), small, "rzz takes only"),
    ):
        with pytest.raises(ValueError, match=message):
            experiment_on([0, 1], backend, evolution=evolution, max_time=20).run()
    ibm = FakeManilaV2()
    ibm.target.add_instruction(free, {(0, 1): None})
    with pytest.raises(ValueError, match=r"angles in \(0, pi/2\], got -0.1"):
        experiment_on([0, 1], ibm, evolution=small, max_time=20).run()
