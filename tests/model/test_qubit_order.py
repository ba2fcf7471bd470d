"""Every prediction and export puts each term on its own qubit, however the qubits are listed.

The reference is dense, on qubits 0, 1 and 2. Those stand for the physical qubits 1, 2 and 4.
"""

import re
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import PTM, DensityMatrix, Pauli, SparsePauliOp, SuperOp
from scipy.linalg import expm

from qiskit_lindblad_learning import LayerNoise, Lindbladian, SlowNoise
from qiskit_lindblad_learning.model.export.layer_noise_model import to_layer_noise_model
from tests.model.test_layer_noise import error_on, exact, final_state, per_layer
from tests.reference import liouvillian

PHYSICAL, STATE = (1, 2, 4), "r1+"
LABELS = ["X0", "Z1", "Y2", "Y0Z1", "X1Z2", "Z0X1Y2"]
ERROR = error_on([(0, 1), (1, 2)], 0.03)

# Each is the other's inverse, and neither is a reversal.
orders = pytest.mark.parametrize("order", [(1, 2, 0), (2, 0, 1)], ids=str)


def physical(label):
    return re.sub("[0-9]", lambda digit: str(PHYSICAL[int(digit[0])]), label)


def placed(model, order=(0, 1, 2), **options):
    h = {physical(label): value for label, value in model.h.items()}
    gamma = {(physical(b), physical(c)): value for (b, c), value in model.gamma.items()}
    return per_layer(h, gamma, qubits=[PHYSICAL[q] for q in order], **options)


def dense(label, width=3):
    return SparsePauliOp.from_sparse_list([(label[::2], list(map(int, label[1::2])), 1)], width)


def reordered(circuit, order):
    """The same gates in a circuit whose qubit i is the reference's ``order[i]``."""
    return QuantumCircuit(3).compose(circuit, [order.index(q) for q in range(3)])


def gates():
    layer = QuantumCircuit(3)
    layer.h(0)
    layer.cx(1, 0)
    layer.sx(2)
    return layer


def noise_on(order, error=ERROR):
    return LayerNoise(reordered(gates(), order), placed(error), [PHYSICAL[q] for q in order])


@cache
def idled():
    return SuperOp(expm(2 * liouvillian(ERROR)))


def assert_predicts(predict, state, atol=1e-6):
    for label in LABELS:
        expected = state.expectation_value(dense(label)).real
        assert predict(physical(label)) == pytest.approx(expected, abs=atol), label
    wide = dense(physical("Y0Z1"), 5)
    for form in (wide, wide.paulis[0].to_label()):
        assert predict(form) == pytest.approx(predict(physical("Y0Z1")))


@orders
def test_a_prediction_of_idling(order):
    model, state = placed(ERROR, order), DensityMatrix.from_label(STATE).evolve(idled())
    assert_predicts(lambda label: model.expectation(label, STATE, 2), state)


@orders
def test_a_prediction_of_layers_with_gates_between(order):
    between = QuantumCircuit(3)
    between.cx(1, 2)
    between.ry(0.4, 0)
    step = exact(gates(), ERROR).compose(SuperOp(between))
    noise, then = noise_on(order), reordered(between, order)
    state = DensityMatrix.from_label(STATE).evolve(step.power(2))
    assert_predicts(lambda label: noise.expectation(label, STATE, 2, then), state)


@orders
def test_each_qubit_has_its_own_slow_noise_and_its_own_echo(order):
    layer, spreads, shares = QuantumCircuit(3), np.array([0.01, 0.02, 0.03]), [1, 0.6, -0.2]
    for qubit, share in enumerate(shares):
        for wait in (500 + 500 * share, 500 - 500 * share):
            layer.delay(round(wait), qubit, "ns")
            layer.x(qubit)
    model = placed(Lindbladian(), order, slow_noise=SlowNoise(dict(zip(PHYSICAL, spreads))))
    noise = LayerNoise(reordered(layer, order), model, [PHYSICAL[q] for q in order])
    for predict, seen in ((model.expectation, spreads), (noise.expectation, spreads * shares)):
        found = [predict(f"X{qubit}", "+++", 10) for qubit in PHYSICAL]
        assert found == pytest.approx(np.exp(-((20 * np.pi * seen) ** 2) / 2))


@orders
def test_the_channel_and_the_generator_follow_the_qubits_asked_for(order):
    qubits = [PHYSICAL[q] for q in order]
    expected = SuperOp(np.eye(64)).compose(idled(), [order.index(q) for q in range(3)])
    assert placed(ERROR).to_channel(2, qubits) == expected
    found = expm(2 * placed(ERROR).generator(qubits))
    np.testing.assert_allclose(found, PTM(expected).data.real, atol=1e-9)


def test_operators_and_the_twirl_of_idling_are_on_physical_qubits():
    model = placed(Lindbladian({"X0Z2": 0.3}, {("Y0Z1", "Y0Z1"): 0.1}), (2, 0, 1))
    hamiltonian, ((rate, jump),) = model.to_operators()
    assert hamiltonian.equiv(SparsePauliOp("ZIIXI", 0.3))
    assert (rate, jump.paulis.to_labels()) == (pytest.approx(0.1), ["IIZYI"])
    with pytest.warns(UserWarning, match="twirling drops"):
        assert model.to_pauli_lindblad_map(2).to_sparse_list() == [("YZ", [1, 2], 0.2)]
    hamiltonian, (collapse,) = model.to_qutip()
    np.testing.assert_allclose(hamiltonian.full(), 0.3 * Pauli("ZIX").to_matrix())
    np.testing.assert_allclose(abs(collapse.full()), 0.1**0.5 * abs(Pauli("IZY").to_matrix()))


@orders
@pytest.mark.parametrize("position", ["before", "after"])
@pytest.mark.parametrize("qubits", [None, (4, 1, 2)])
@pytest.mark.filterwarnings("ignore:the map.s qubits are in the order")
def test_the_twirl_of_a_layer(order, position, qubits):
    rates = {"Z0": 1e-3, "X1Z2": 2e-3, "Y0X2": 3e-3}
    noise = noise_on(order, Lindbladian(gamma={(a, a): rate for a, rate in rates.items()}))
    place, expected = [(qubits or range(5)).index(q) for q in PHYSICAL], {}
    for label, rate in rates.items():
        pauli = dense(label).paulis[0]
        pauli = pauli.evolve(gates(), frame="h") if position == "before" else pauli
        letters = pauli.to_label().lstrip("-")[::-1]
        expected[frozenset(each for each in zip(letters, place) if each[0] != "I")] = rate
    terms = noise.to_pauli_lindblad_map(position, qubits).to_sparse_list()
    assert {frozenset(zip(word, on)): rate for word, on, rate in terms} == pytest.approx(expected)
    pytest.importorskip("stim")
    assert set(expected) == {
        frozenset((target.pauli_type, target.value) for target in error.targets_copy())
        for error in noise.to_stim(position, qubits)
    }


@orders
def test_the_circuit_and_the_noise_model_of_a_layer(order):
    error = error_on([(0, 1)], 0.03) + per_layer({"Y2": 0.2})
    noise = noise_on(order, error)
    expected = DensityMatrix.from_label(STATE).evolve(exact(gates(), error))
    found = DensityMatrix.from_label(STATE).evolve(noise.to_circuit(PHYSICAL))
    np.testing.assert_allclose(found.data, expected.data, atol=1e-9)
    wide, zeros = "r01+0", DensityMatrix.from_label("0" * 2)
    ideal = QuantumCircuit(5).compose(gates(), PHYSICAL)
    # The two qubits that the layer leaves alone, 0 and 3, are moved to the top.
    axes = [4 - q for q in (3, 0, 4, 2, 1)]
    for state in (
        final_state(noise.to_circuit(), wide),
        final_state(ideal, wide, to_layer_noise_model(noise)),
    ):
        moved = state.reshape([2] * 10).transpose([*axes, *(5 + a for a in axes)]).reshape(32, 32)
        np.testing.assert_allclose(moved, zeros.tensor(expected).data, atol=1e-9)
