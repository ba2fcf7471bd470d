"""A layer's error in other tools' forms, against dense channels built from QuTiP's operators."""

import json
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    PTM,
    DensityMatrix,
    Operator,
    Pauli,
    QubitSparsePauli,
    SparsePauliOp,
    SuperOp,
    pauli_basis,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian
from qiskit_lindblad_learning.dynamics import prediction
from qiskit_lindblad_learning.model.export.layer_noise_model import to_layer_noise_model
from qiskit_lindblad_learning.model.layer_noise import LayerNoise
from qiskit_lindblad_learning.model.slow_noise import SlowNoise
from tests.devices import dense_model
from tests.reference import liouvillian


def per_layer(h=None, gamma=None, **options):
    return Lindbladian(h, gamma, time_unit="layer", **options)


def error_on(supports, size=0.01):
    """Every term on the supports, with angles of about `size` and rates of about its square."""
    model = dense_model(supports, 3)
    h = {label: 10 * size * value for label, value in model.h.items()}
    return per_layer(h, {key: 10 * size**2 * value for key, value in model.gamma.items()})


def exact(layer, error):
    return SuperOp(Operator(layer)).compose(SuperOp(expm(liouvillian(error))))


def three_qubits(angle=None):
    """A dressed gate on qubits 1 and 0, and a spectator."""
    layer = QuantumCircuit(3)
    layer.h(0)
    layer.cx(1, 0) if angle is None else layer.rzz(angle, 1, 0)
    layer.sx(1)
    layer.delay(40, 2, unit="ns")
    return layer


def fidelities(noise_map):
    paulis = pauli_basis(noise_map.num_qubits)
    return np.array([noise_map.pauli_fidelity(QubitSparsePauli(pauli)) for pauli in paulis])


@pytest.mark.filterwarnings("ignore:no twirl of this layer")
@pytest.mark.parametrize("angle", [None, 0.7])
@pytest.mark.parametrize("position", ["before", "after"])
def test_the_map_is_the_twirl_of_the_error(position, angle):
    layer, error = three_qubits(angle), error_on([(0, 1), (1, 2)], 0.003)
    undo, noisy = SuperOp(Operator(layer).adjoint()), exact(layer, error)
    alone = noisy.compose(undo) if position == "before" else undo.compose(noisy)
    found = fidelities(LayerNoise(layer, error).to_pauli_lindblad_map(position))
    np.testing.assert_allclose(1 - found, 1 - np.diag(PTM(alone).data).real, rtol=5e-3, atol=1e-12)


def test_a_coherent_angle_and_slow_noise_are_twirled_in_on_the_qubits_asked_for():
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    slow = SlowNoise(spread={2: 3e-3}, parity={2: 4e-3})
    noise = LayerNoise(layer, per_layer({"X5": 0.2}, qubits=[2, 5], slow_noise=slow), [5, 2])
    turn, shift = pytest.approx(-np.log(np.cos(0.4)) / 2), pytest.approx((np.pi * 5e-3) ** 2)
    after = noise.to_pauli_lindblad_map("after")
    assert (after.num_qubits, after.to_sparse_list()) == (6, [("X", [5], turn), ("Z", [2], shift)])
    with pytest.warns(UserWarning, match=r"samplomatic .* pass qubits=\[2, 5\]"):
        before = noise.to_pauli_lindblad_map("before", noise.physical_qubits)
    assert before.to_sparse_list() == [("XZ", [0, 1], turn), ("Z", [1], shift)]


def echo_layer(first, second):
    layer = QuantumCircuit(1)
    for wait in (first, second):
        layer.delay(wait, 0, "ns")
        layer.x(0)
    return layer


@pytest.mark.parametrize(("waits", "share"), [((750, 250), 0.5), ((500, 500), 0), ((0, 900), 1)])
def test_an_echo_within_the_layer_cancels_its_share_of_the_slow_noise(waits, share):
    noise = LayerNoise(echo_layer(*waits), per_layer(slow_noise=SlowNoise(spread={0: 6e-3})))
    angle = 2 * np.pi * 6e-3 * share
    assert noise.expectation("X0", "+", 50) == pytest.approx(np.exp(-((50 * angle) ** 2) / 2))
    rates = noise.to_pauli_lindblad_map("after").rates
    assert rates.sum() == pytest.approx(angle**2 / 4, abs=1e-15)


@pytest.mark.parametrize("walking", [False, True])
def test_slow_noise_under_a_drive_between_the_layers(walking, monkeypatch):
    monkeypatch.setattr(prediction, "_MAX_REPEATED_STRINGS", 1 if walking else 300)
    layer, between = QuantumCircuit(2), QuantumCircuit(2)
    layer.cz(0, 1)
    between.rx(0.2, 0)
    between.ry(0.5, 1)
    slow = SlowNoise(spread={0: 8e-3}, parity={1: 5e-3})
    noise = LayerNoise(layer, per_layer({"Z0Z1": 0.01}, slow_noise=slow))
    expected, (nodes, weights) = 0, np.polynomial.hermite_e.hermegauss(60)
    for (x, weight), side in product(zip(nodes, weights / weights.sum()), (1, -1)):
        h = {"Z0Z1": 0.01, "Z0": np.pi * 8e-3 * x, "Z1": np.pi * 5e-3 * side}
        step = exact(layer, per_layer(h)).compose(SuperOp(between))
        state = DensityMatrix.from_label("0+").evolve(step.power(60))
        expected += weight / 2 * state.expectation_value(Pauli("IX")).real
    assert abs(expected) > 0.1
    assert noise.expectation("X0", "0+", 60, between) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("gate", ["cz", "swap"])
def test_slow_noise_is_averaged_to_its_closed_form(gate):
    """A swap takes the quadrature. The state spends half of its time on each qubit."""
    layer, depths = QuantumCircuit(2), np.array([20, 50, 100, 300])
    getattr(layer, gate)(0, 1)
    slow = SlowNoise(spread={0: 5e-3, 1: 3e-3}, parity={0: 2e-3})
    turns = 2 * np.pi * depths * (1 if gate == "cz" else 0.5)
    spread = 5e-3 if gate == "cz" else np.hypot(5e-3, 3e-3)
    expected = np.exp(-((spread * turns) ** 2) / 2) * np.cos(2e-3 * turns)
    found = LayerNoise(layer, per_layer(slow_noise=slow)).expectation("X0", "0+", depths)
    np.testing.assert_allclose(found, expected, atol=5e-4)


def test_a_prediction_reads_the_state_in_the_order_of_the_physical_qubits():
    layer = QuantumCircuit(3)
    layer.cx(0, 2)
    noise = LayerNoise(layer, per_layer({"Z4": 0.1}, qubits=[2, 4, 7]), [7, 4, 2])
    # Qubit 7 is in 1 and flips qubit 2. Qubit 4 starts in plus.
    found = [noise.expectation(label, "1+0", 1) for label in ("Z7", "Y4", "Z2")]
    assert found == pytest.approx([-1, np.sin(0.2), -1])
    assert [noise.expectation(label, "0+1", 1) for label in ("Z7", "Z2")] == pytest.approx([1, -1])


def test_stim_samples_the_twirled_error():
    stim = pytest.importorskip("stim")
    layer = three_qubits()
    noise = LayerNoise(layer, error_on([(0, 1), (1, 2)], 0.1))
    expected = fidelities(noise.to_pauli_lindblad_map("before"))
    for label, measure in (("IZX", "X0*Z1"), ("YIZ", "Z0*Y2")):
        parity = stim.Circuit(f"MPP {measure}")
        circuit = parity + noise.to_stim("before") + parity
        bits = circuit.compile_sampler(seed=0).sample(400_000)
        fidelity = expected[pauli_basis(3).to_labels().index(label)]
        assert 0.5 < fidelity < 0.95
        assert 1 - 2 * np.mean(bits[:, 0] ^ bits[:, 1]) == pytest.approx(fidelity, abs=0.004)


def final_state(circuit, prep, noise_model=None):
    whole = QuantumCircuit(circuit.num_qubits)
    whole.set_density_matrix(DensityMatrix.from_label(prep))
    whole.compose(circuit, inplace=True)
    whole.save_density_matrix()
    backend = AerSimulator(method="density_matrix", noise_model=noise_model)
    return backend.run(whole, shots=1).result().data()["density_matrix"].data


def test_aer_noise_on_a_dressed_gate_is_its_exact_channel():
    layer, error = three_qubits(), error_on([(0, 1)], 0.03) + per_layer(qubits=[2])
    found = final_state(layer, "0r+", to_layer_noise_model(LayerNoise(layer, error)))
    expected = DensityMatrix.from_label("0r+").evolve(exact(layer, error))
    np.testing.assert_allclose(found, expected.data, atol=1e-9)


def test_aer_noise_follows_a_symmetric_gate_both_ways_and_warns_of_the_rest():
    layer, turned = QuantumCircuit(3), QuantumCircuit(3)
    layer.cz(0, 1)
    turned.cz(1, 0)
    own = per_layer({"X2": 0.1, "Y0Z2": 0.05})
    others = per_layer({"Z1Z2": 0.02}, slow_noise=SlowNoise(spread={0: 1e-3}))
    with pytest.warns(UserWarning) as said:
        model = to_layer_noise_model(LayerNoise(layer, own + others, [2, 0, 1]))
    assert "largest is h_Z1Z2" in str(said[0].message)
    assert "slow frequency noise of qubits [0]" in str(said[1].message)
    for circuit in (layer, turned):
        placed = QuantumCircuit(3).compose(circuit, [2, 0, 1])
        expected = DensityMatrix.from_label("r0+").evolve(exact(placed, own))
        np.testing.assert_allclose(final_state(placed, "r0+", model), expected.data, atol=1e-9)


def test_the_circuit_keeps_crosstalk_and_spectators():
    layer, error = three_qubits(0.7), error_on([(0, 1), (1, 2)])
    found = final_state(LayerNoise(layer, error).to_circuit(), "l+r")
    expected = DensityMatrix.from_label("l+r").evolve(exact(layer, error))
    np.testing.assert_allclose(found, expected.data, atol=2e-5)
    without = DensityMatrix.from_label("l+r").evolve(exact(layer, error_on([(0, 1), (2,)])))
    assert np.abs(without.data - expected.data).max() > 2e-3


def test_noise_shared_along_a_long_chain_gives_channels_on_pairs():
    width, layer = 7, QuantumCircuit(7)
    layer.cz([0, 2, 4], [1, 3, 5])
    gamma = {(f"Z{q}", f"Z{q}"): 0.02 for q in range(width)}
    gamma |= {(f"Z{q}", f"Z{q + 1}"): 0.009 for q in range(width - 1)}
    circuit = LayerNoise(layer, per_layer(gamma=gamma)).to_circuit()
    assert max(len(step.qubits) for step in circuit.data) == 2
    corner = final_state(circuit, "+" * width)[0, -1] * 2**width
    assert corner == pytest.approx(-np.exp(-2 * (7 * 0.02 + 12 * 0.009)))


def test_a_deep_circuit_is_predicted():
    layer, between, error = three_qubits(0.7), QuantumCircuit(3), error_on([(0, 1), (1, 2)])
    between.ry(0.3, [0, 1, 2])
    between.cz(1, 2)
    step = exact(layer, error).compose(Operator(between))
    observable, depths = SparsePauliOp(["IXZ", "YII", "III"], [1, -0.5, 2]), [40, 0, 3]
    expected = [
        DensityMatrix.from_label("l+r").evolve(step.power(depth)).expectation_value(observable)
        for depth in depths
    ]
    found = LayerNoise(layer, error).expectation(observable, "l+r", depths, between)
    np.testing.assert_allclose(found, np.real(expected), atol=1e-5)


def test_a_prediction_on_a_wide_layer_with_crosstalk_and_slow_noise():
    layer, depths = QuantumCircuit(100), np.array([10, 30, 60])
    layer.cz(range(0, 100, 2), range(1, 100, 2))
    slow = SlowNoise(spread=dict.fromkeys(range(100), 3e-3), parity={51: 2e-3})
    error = per_layer({f"Z{q}Z{q + 1}": 4e-3 for q in range(99)}, slow_noise=slow)
    turns = 2 * np.pi * depths
    expected = (
        np.cos(8e-3 * depths) ** 2 * np.exp(-((3e-3 * turns) ** 2) / 2) * np.cos(2e-3 * turns)
    )
    found = LayerNoise(layer, error).expectation("X51", "+" * 100, depths)
    np.testing.assert_allclose(found, expected, atol=3e-3)


def test_a_prediction_that_spreads_too_far_is_refused():
    layer, between = QuantumCircuit(40), QuantumCircuit(40)
    layer.rzz(0.9, range(0, 40, 2), range(1, 40, 2))
    between.rxx(0.9, range(1, 39, 2), range(2, 40, 2))
    between.ry(0.8, range(40))
    with pytest.raises(ValueError, match="spreads over too many"):
        LayerNoise(layer, per_layer({"Z0": 0.01})).expectation("X20", "0" * 40, 30, between)


def test_saving_keeps_the_gates_the_delays_and_the_error():
    layer = three_qubits(0.7)
    layer.unitary(random_unitary(2, seed=1), 2)
    noise = LayerNoise(layer, error_on([(1, 4)]), [4, 1, 2])
    again = json.loads(json.dumps(noise, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert again == noise
    assert Operator(again.layer) == Operator(layer)
    assert again.layer.data[3].operation.unit == "ns"
    assert again.expectation(Pauli("XIIII"), "+r0", 5) == noise.expectation("X4", "+r0", 5)


def test_bad_input_is_named():
    layer = three_qubits()
    noise, unphysical = (LayerNoise(layer, per_layer(gamma={("X", "X"): x})) for x in (1e-3, -1e-3))
    for attempt, message in (
        (lambda: LayerNoise(layer, Lindbladian({"Z0": 1})), "time_unit='layer'"),
        (lambda: LayerNoise(layer, per_layer({"Z3": 1})), r"must lie on the qubits \[0, 1, 2\]"),
        (lambda: noise.to_pauli_lindblad_map("behind"), "position"),
        (lambda: noise.to_pauli_lindblad_map("after", [0, 1]), "all of the layer's qubits"),
        (lambda: noise.expectation("X0", "00", 1), "state must have 3"),
        (lambda: noise.expectation("X0", "000", 1.5), "depth"),
        (lambda: noise.expectation("X0", "000", 1, "h"), "between"),
        (unphysical.to_circuit, "completely positive"),
        (lambda: to_layer_noise_model(unphysical), "completely positive"),
        (lambda: LayerNoise(layer, per_layer({"Z0": 1})).to_pauli_lindblad_map("after"), "pi/4"),
    ):
        with pytest.raises(ValueError, match=message):
            attempt()
