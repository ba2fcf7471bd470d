"""Layers that measure some of their qubits."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Kraus, Pauli, SuperOp
from qiskit.transpiler import InstructionProperties
from scipy.linalg import expm

from qiskit_lindblad_learning import (
    LayerNoise,
    Lindbladian,
    LindbladianSimulator,
    learn,
    to_layer_noise_model,
)
from qiskit_lindblad_learning.experiment.circuits.templates import Templates
from qiskit_lindblad_learning.visualization import plot_device
from tests.devices import chain, compare, row
from tests.experiment.running import experiment_on, rows_of
from tests.experiment.test_device_runs import reloaded
from tests.flaws import Flaws
from tests.reference import conjugation, flawed_probabilities, liouvillian, with_counts

DEPHASED = SuperOp(Kraus([np.diag([1, 1, 0, 0]), np.diag([0, 0, 1, 1])])).data  # on qubit 1


def measuring(width, qubit):
    layer = QuantumCircuit(width, 1)
    layer.measure(qubit, 0)
    return layer


def assert_close(found, truth, precision):
    assert found.quality == "good"
    assert abs(found.value.n - truth) < 4 * found.stderr < 4 * precision * abs(truth)


def test_what_outlasts_a_measurement_is_learned_and_the_rest_says_that_it_is_erased():
    lasting = Lindbladian.from_device(2, t1=[300, 100]) + Lindbladian(
        {"Z0": 0.015, "Z0Z1": 8e-3, "X0Z1": 5e-3}, {("Z0", "Z0"): 3e-3, ("X1", "X1"): 2e-3}
    )
    hidden = Lindbladian({"Z1": 0.3}, {("Z1", "Z1"): 0.05, ("Z0Z1", "Z0Z1"): 1e-3})
    rng, settings = np.random.default_rng(1), []
    for depth, _ in product((0, 1, 6, 19, 40), range(200)):
        prep, basis = ("".join(rng.choice(list(letters), 2)) for letters in ("01+-rl", "XYZ"))
        turn = np.pi / 2 * rng.integers(4)
        settings.append({"time": depth, "prep": prep, "basis": basis, "frame": turn})

    def evolve(generators, depth, turn):
        frame = conjugation(np.diag(np.exp(0.5j * turn * np.array([-1, 1, -1, 1]))))
        return np.linalg.matrix_power(frame @ expm(generators) @ DEPHASED, int(depth))

    chances = flawed_probabilities(lasting + hidden, settings, Flaws(), evolve)
    records = with_counts(settings, chances, 1000, rng)
    for record in records:
        record["angles"] = [record.pop("frame"), 0.0]
    result = learn(records, layer=measuring(2, 1))
    table = result.table

    # Beside a measured qubit, a random ZZ is plain dephasing.
    found = compare(table, lasting + Lindbladian(gamma={("Z0", "Z0"): 1e-3}))
    assert found.good.sum() > 25 and found[found.good].z.abs().max() < 4
    assert {"h_Z0", "h_Z0Z1", "h_X0Z1", "gamma_Z0_Z0"} < {*found.name[found.significant]}
    bad = table[table.quality == "bad"]
    assert bad.reason.str.contains("measurement erases").all()
    assert {"h_Z1", "h_X1", "gamma_Z1_Z1", "gamma_Z0Z1_Z0Z1", "gamma_X1_X1", "T2"} < {*bad.name}
    assert np.isnan(row(table, "h_Z1").value.n) and row(table, "gamma_X1_Y1").stderr == np.inf

    # In a column-stacked matrix, 0 is the population of 00, and 10 and 15 those with qubit 1 in 1.
    step = expm(liouvillian(lasting + hidden)).real
    up, down = step[[10, 15], 0].sum(), step[[0, 5], 10].sum()
    assert_close(row(table, "flip_from_0"), up, 0.05)
    assert_close(row(table, "flip_from_1"), down, 0.02)
    assert_close(row(table, "infidelity", 1), (up + down) / 2, 0.02)
    assert_close(row(table, "T1", 0), 300, 0.05)
    assert "every row is good, apart from" in result.summary.title
    assert not result.summary.warnings


@pytest.fixture(scope="module")
def beside():
    """Qubit 3 is measured between a CZ and an echo, and the qubits are given out of order."""
    kick = Lindbladian({"Z2": -0.01, "Z4": 0.015}, {("Z4", "Z4"): 4e-3}, time_unit="layer")
    kick += Lindbladian.from_device([3], t1=80, time_unit="layer")
    backend = LindbladianSimulator(
        Lindbladian.from_device(5, detuning={4: 2e4}),
        coupling_map=chain(5),
        gate_durations={"measure": 1e-6},
        gate_errors={
            ("measure", (3,)): kick,
            ("cz", (1, 2)): Lindbladian({"Z1Z2": 0.01}, time_unit="layer"),
        },
        readout_error=(0.01, 0.02),
        seed_simulator=1,
    )
    layer = measuring(4, 0)
    layer.cz(3, 1)
    for _ in range(2):
        layer.delay(500, 2)
        layer.x(2)
    experiment = experiment_on([3, 1, 4, 2], backend, layer=layer, num_settings=81, exchanges=False)
    experiment.set_experiment_options(supports="coupling")
    experiment.analysis.set_options(executor="serial", terms="idle")
    return reloaded(experiment.run(shots=2000).block_for_results())


def test_a_measurement_beside_a_gate_and_an_echo(beside):
    table = rows_of(beside)
    assert_close(row(table, "flip_from_1", 3), 1 - np.exp(-1 / 80), 0.03)
    # The echo removes the detuning, which would add 0.06, and leaves the measurement's sudden kick.
    for name, truth in ("h_Z4", 0.015), ("h_Z2", -0.01), ("h_Z1Z2", 0.01), ("gamma_Z4_Z4", 4e-3):
        assert_close(row(table, name), truth, 0.06)
    lines = [line for line in beside.artifacts("summary").data.findings if "Measuring" in line]
    assert len(lines) == 2 and lines[0].startswith("Measuring 3 flips it from 1 to 0 with a chance")
    words = lines[1].split()
    assert words[:5] == ["Measuring", "3", "turns", "4", "by"]
    assert float(words[5]) == pytest.approx(0.03, rel=0.05)
    marks = {each.get_gid(): each for each in plot_device(table).axes[0].collections}
    assert not len(marks["bad qubits"].get_offsets()) and not marks["bad pairs"].get_segments()


def test_saved_data_gives_the_same_rows_again(beside):
    again, table = learn(beside, terms="idle", executor="serial").table, rows_of(beside)
    assert row(again, "flip_from_1").value.n == pytest.approx(row(table, "flip_from_1").value.n)
    assert list(again.reason) == list(table.reason)


@pytest.mark.filterwarnings("error")
def test_the_learned_model_is_exported_on_physical_qubits(beside):
    noise = beside.artifacts("layer_noise").data
    assert noise.layer.count_ops()["measure"] == noise.to_circuit().count_ops()["measure"] == 1
    rates = {(p, *on): r for p, on, r in noise.to_pauli_lindblad_map("after").to_sparse_list()}
    assert rates["X", 3] + rates["Y", 3] == pytest.approx(1 / 160, rel=0.05)
    assert rates["Z", 4] == pytest.approx(4e-3 + 0.015**2, rel=0.15)
    assert ("Z", 3) not in rates and "X3" in str(noise.to_stim("after"))
    with pytest.warns(UserWarning, match=r"leaves out"):
        assert "measure" not in to_layer_noise_model(noise).noise_instructions


def test_predictions_and_the_circuit_agree_with_density_matrices():
    error = Lindbladian.from_device(2, t1=[90, 30], time_unit="layer") + Lindbladian(
        {"Z0": 0.02, "Z0Z1": 0.05, "X1": 0.04}, time_unit="layer"
    )
    noise, turn = LayerNoise(measuring(2, 0), error, [1, 0]), QuantumCircuit(2)
    turn.ry(0.3, [0, 1])
    step = SuperOp(expm(liouvillian(error)) @ DEPHASED)
    state = DensityMatrix.from_label("+r").evolve(step.compose(SuperOp(turn)).power(7))
    for ours, theirs in ("X0", "IX"), ("Y0Z1", "ZY"), ("X1", "XI"):
        expected = state.expectation_value(Pauli(theirs)).real
        assert noise.expectation(ours, "+r", 7, between=turn) == pytest.approx(expected, abs=1e-4)
    circuit = noise.to_circuit()
    first = circuit.data.pop(0)
    assert (first.name, first.qubits) == ("measure", (circuit.qubits[1],))
    np.testing.assert_allclose(SuperOp(circuit).data @ DEPHASED, step.data, atol=1e-3)


def test_the_devices_own_instruction_runs_and_each_qubit_writes_its_own_bit():
    backend = GenericBackendV2(3, seed=0)
    own = {(2,): InstructionProperties(duration=1600 * backend.dt, error=0.01)}
    backend.target.add_instruction(Instruction("measure_2", 1, 1, []), own)
    layer = measuring(3, 0)
    layer.measure(2, 0)
    experiment = experiment_on([2, 0, 1], backend, layer=layer, max_time=2, num_settings=1)
    for circuits in experiment._transpiled_circuits(), Templates(*experiment._labels()).bound():
        deepest = max(circuits, key=lambda circuit: circuit.metadata["time"])
        found = [
            (step.name, *(deepest.find_bit(bit).index for bit in step.qubits + step.clbits))
            for step in deepest.data
            if step.clbits
        ]
        assert sorted(found[:-3]) == 2 * [("measure", 1, 4)] + 2 * [("measure_2", 2, 3)]
        assert found[-3:] == [("measure", 2, 0), ("measure", 0, 1), ("measure", 1, 2)]
    # A local backend lists that instruction and cannot run it.
    assert experiment.run(analysis=None, shots=5).block_for_results().data()


def test_an_unknown_preparation_error_does_not_blur_a_gate_beside_a_measurement():
    device = Lindbladian.from_device(3, t1=1e-4, t2=1e-4)
    backend = LindbladianSimulator(device, gate_durations={"measure": 1e-6}, readout_error=0.02)
    layer = measuring(3, 2)
    layer.cx(0, 1)
    experiment = experiment_on(range(3), backend, layer=layer, num_settings=81, exchanges=False)
    errors = experiment.forecast().table
    assert "h_Z2" not in {*errors.name}
    assert len(own := errors.stderr[errors.name == "infidelity"]) == 2 and own.max() < 5e-4
