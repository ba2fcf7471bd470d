"""A layer's exports are right in the tool that takes them, or warn that they are not."""

import json
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CZGate, RZZGate, UnitaryGate, iSwapGate
from qiskit.quantum_info import (
    PTM,
    Operator,
    Pauli,
    QubitSparsePauli,
    pauli_basis,
    random_clifford,
)
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_lindblad_learning import LayerNoise, SlowNoise, to_layer_noise_model
from tests.model.test_layer_noise import error_on, per_layer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def layer_of(gate):
    layer = QuantumCircuit(2)
    layer.append(gate, [0, 1])
    return layer


def saved(noise):
    return json.loads(json.dumps(noise, cls=ExperimentEncoder), cls=ExperimentDecoder)


def test_a_map_in_ascending_order_gives_no_warning():
    noise = LayerNoise(layer_of(CZGate()), per_layer(gamma={("X3", "X3"): 0.1}), [3, 2])
    found = noise.to_pauli_lindblad_map("after", sorted(noise.physical_qubits))
    assert found.to_sparse_list() == [("X", [1], 0.1)]
    assert noise.to_circuit(noise.physical_qubits).num_qubits == 2


@pytest.mark.parametrize("gates", ["rzz", "dressed", "t", "cp"])
def test_the_terms_named_are_those_that_the_best_twirl_leaves(gates):
    layer = layer_of(RZZGate(0.3)) if gates in ("rzz", "dressed") else QuantumCircuit(2)
    {
        "rzz": layer.barrier,
        "dressed": lambda: layer.h(0),
        "t": lambda: layer.t(1),
        "cp": lambda: layer.cp(0.4, 0, 1),
    }[gates]()
    rows = np.abs(PTM(Operator(layer)).data).max(axis=1)
    twirl = [pauli for pauli, most in zip(pauli_basis(2), rows) if np.isclose(most, 1)]
    left = 0
    for pauli in pauli_basis(2)[1:]:
        noise = LayerNoise(layer, per_layer({pauli.to_label(): 0.02}))
        if all(pauli.commutes(other) for other in twirl):
            left += 1
            with pytest.warns(UserWarning, match=f"of h_{next(iter(noise.lindbladian.h))},"):
                noise.to_pauli_lindblad_map("before")
        else:
            noise.to_pauli_lindblad_map("before")
    assert left == (3 if gates == "cp" else 1)


def test_crosstalk_slow_noise_and_relaxation_can_escape_a_twirl_too():
    layer = QuantumCircuit(2)
    layer.t([0, 1])
    gamma = {("X0", "X0"): 1e-3, ("Y0", "Y0"): 1e-3, ("X0", "Y0"): -1e-3j}
    error = per_layer({"Z0Z1": 0.02, "X0": 0.02}, gamma, slow_noise=SlowNoise(spread={1: 1e-3}))
    with pytest.warns(UserWarning, match="of h_Z0Z1, qubit 1's slow noise, gamma_X0_Y0, since"):
        LayerNoise(layer, error).to_pauli_lindblad_map("after")


def test_clifford_gates_and_terms_that_the_noise_hides_give_no_warning():
    for gate in (RZZGate(1.5708), iSwapGate(), UnitaryGate(random_clifford(2, seed=1).to_matrix())):
        LayerNoise(layer_of(gate), error_on([(0, 1)])).to_pauli_lindblad_map("after")
    hidden = per_layer({"Z0Z1": 1e-4}, {("X0", "X0"): 1e-2})
    LayerNoise(layer_of(RZZGate(0.3)), hidden).to_pauli_lindblad_map("after")


@pytest.mark.parametrize("position", ["before", "after"])
def test_stim_channels_have_the_fidelities_of_the_map(position):
    stim = pytest.importorskip("stim")
    layer = QuantumCircuit(4)
    layer.cx(2, 0)
    rates = {"X0": 0.3, "Y0Z2": 0.2, "Z0X2": 0.1, "Z2": 0.05, "Y1": 0.15, "X1": 0.02}
    rates |= {"Z1X2": 0.07, "X1Z3": 0.04, "X0Y1Z3": 0.11}
    noise = LayerNoise(layer, per_layer(gamma={(p, p): rate for p, rate in rates.items()}))
    order, noise_map = [2, 0, 3, 1], noise.to_pauli_lindblad_map(position)
    circuit = noise.to_stim(position, order, channels=True)
    assert {step.name for step in circuit} == {"E", "PAULI_CHANNEL_1", "PAULI_CHANNEL_2"}
    # Stim's own analysis says how often the noise flips each Pauli.
    for pauli in pauli_basis(4)[1:]:
        letters = pauli.to_label()[::-1]
        on = [f"{p}{order.index(q)}" for q, p in enumerate(letters) if p != "I"]
        parity, fidelity = stim.Circuit(f"MPP {'*'.join(on)}"), 1.0
        whole = parity + circuit + parity + stim.Circuit("DETECTOR rec[-1] rec[-2]")
        for error in whole.detector_error_model(approximate_disjoint_errors=True):
            fidelity *= 1 - 2 * error.args_copy()[0] if error.type == "error" else 1
        assert fidelity == pytest.approx(noise_map.pauli_fidelity(QubitSparsePauli(pauli)))


def test_uniform_rates_give_stims_depolarising_channel():
    pytest.importorskip("stim")
    labels = ["".join(letters) for letters in product("IXYZ", repeat=2)][1:]
    noise = LayerNoise(layer_of(CZGate()), per_layer(gamma={(p, p): 0.01 for p in labels}))
    (channel,) = noise.to_stim("after", channels=True)
    assert channel.name == "PAULI_CHANNEL_2"
    assert channel.gate_args_copy() == pytest.approx([-np.expm1(-0.16) / 16] * 15)


FLIPS = per_layer(gamma={("X0", "X0"): 0.2})


def flipped(model, layer):
    backend = AerSimulator(method="density_matrix", noise_model=model)
    circuit = transpile(layer, backend, optimization_level=0)
    circuit.save_expectation_value(Pauli("IZ"), [0, 1])
    return backend.run(circuit, shots=1).result().data()["expectation_value"]


@pytest.mark.parametrize("make", [CZGate, lambda label=None: UnitaryGate(iSwapGate(), label)])
def test_aer_noise_follows_a_labelled_gate_after_saving(make):
    noise = saved(LayerNoise(layer_of(make(label="mine")), FLIPS))
    assert noise.layer.data[0].label == "mine"
    model = to_layer_noise_model(noise)
    for gate in (make(label="mine"), make()):
        assert flipped(model, layer_of(gate)) == pytest.approx(np.exp(-0.4))


def test_a_label_tells_two_equal_gates_apart():
    layer = layer_of(CZGate())
    layer.cz(0, 1, label="second")
    assert flipped(to_layer_noise_model(LayerNoise(layer, FLIPS)), layer) == pytest.approx(
        np.exp(-0.4)
    )


@pytest.mark.parametrize("own", [False, True])
def test_a_gate_that_aer_lacks_warns_and_the_advice_works(own):
    gate = layer_of(CZGate()).to_gate() if own else iSwapGate()
    noise = LayerNoise(layer_of(gate), FLIPS)
    assert saved(noise) == noise
    with pytest.warns(UserWarning, match=f"Aer lacks .* label='{gate.name}'"):
        model = to_layer_noise_model(saved(noise))
    circuit = QuantumCircuit(2)
    circuit.unitary(Operator(gate), [0, 1], label=gate.name)
    assert flipped(model, circuit) == pytest.approx(np.exp(-0.4))
