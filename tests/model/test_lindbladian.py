import numpy as np
import pytest
import qutip
from qiskit.quantum_info import SparsePauliOp

from qiskit_lindblad_learning import Lindbladian
from tests.devices import chain, dense_model, ising, transmons
from tests.reference import liouvillian, pauli, transfer_generator


@pytest.mark.parametrize("supports", [[(0,)], [(0, 1)], [(0, 2), (1, 2)], [(0, 1, 2)]])
def test_generator_matches_qutip(supports):
    model = dense_model(supports, seed=len(supports))
    np.testing.assert_allclose(model.generator(), transfer_generator(model), atol=1e-12)


def test_generator_of_some_qubits_follows_their_order():
    model = Lindbladian({"X2Z7": 1.0, "Y7Y9": 5.0}, {("X7", "Y7"): 0.5j})
    alone = Lindbladian({"X1Z0": 1.0}, {("X0", "Y0"): 0.5j})
    np.testing.assert_allclose(model.generator([7, 2]), transfer_generator(alone), atol=1e-12)


def test_jump_operators_with_a_trace_match_qutip():
    rng = np.random.default_rng(0)
    jumps = rng.normal(size=(2, 4, 4, 2)) @ [1, 1j]
    hamiltonian = SparsePauliOp(["XZ", "IY", "II"], [0.3, -0.7, 2.0])
    model = Lindbladian.from_operators(hamiltonian, [jumps[0], (0.25, jumps[1])])
    collapse = [qutip.Qobj(jumps[0]), qutip.Qobj(jumps[1] / 2)]
    expected = qutip.liouvillian(qutip.Qobj(hamiltonian.to_matrix()), collapse).full()
    np.testing.assert_allclose(liouvillian(model), expected, atol=1e-12)


def test_device_figures_follow_their_closed_forms():
    model = Lindbladian.from_device(2, t1={0: 80e-6}, t2={0: 50e-6}, detuning=[3e3, 0])
    times = np.array([70e-6, 0, 20e-6])
    np.testing.assert_allclose(model.expectation("Z0", "01", times), 1 - 2 * np.exp(-times / 80e-6))
    np.testing.assert_allclose(
        model.expectation("Y0", "0+", times),
        np.exp(-times / 50e-6) * np.sin(2 * np.pi * 3e3 * times),
        atol=1e-12,
    )
    assert model.gamma["X0", "Y0"] == pytest.approx(-1j / (4 * 80e-6))


def test_locality_degree_and_strength():
    model = ising(4, seed=0)
    assert (model.locality, model.dissipative_degree) == (2, 4)
    # No one-qubit observable moves faster than the strength.
    adjoint = liouvillian(model).conj().T
    for label in (f"{letter}{qubit}" for letter in "XYZ" for qubit in range(4)):
        moved = (adjoint @ pauli(label, 4).full().ravel("F")).reshape(16, 16)
        assert np.linalg.norm(moved, 2) <= model.strength


def test_labels_may_be_dense_or_in_any_order():
    assert Lindbladian({"ZIX": 1.0}) == Lindbladian({"Z2X0": 1.0})
    assert Lindbladian({"IIX": 1.0}).qubits == (0, 1, 2)


@pytest.mark.parametrize("model", [dense_model(chain(3), 1), ising(4, 2)])
def test_expectation_matches_qutip(model):
    n, times = model.num_qubits, np.array([0, 0.5, 3]) / model.strength
    kets = {"0": [1, 0], "1": [0, 1], "+": [1, 1], "r": [1, 1j]}
    state = "r1+0"[:n]
    rho = qutip.ket2dm(qutip.tensor([qutip.Qobj(kets[letter]).unit() for letter in state]))
    hamiltonian, collapse = model.to_qutip()
    tight = {"atol": 1e-11, "rtol": 1e-10}
    exact = qutip.mesolve(
        hamiltonian, rho, times, collapse, e_ops=[pauli("X1Z2", n)], options=tight
    )
    np.testing.assert_allclose(model.expectation("X1Z2", state, times), exact.expect[0], atol=1e-6)


def test_expectation_on_a_long_chain_is_local():
    model = Lindbladian.from_device(500, zz=dict.fromkeys(chain(500), 1e4))
    angle = np.pi * 1e4 * 2e-5
    assert model.expectation("X250", "+" * 500, 2e-5) == pytest.approx(np.cos(angle) ** 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Lindbladian({"Q0": 1}), "letters I, X, Y, Z.*'Q0'"),
        (lambda: Lindbladian({"X0Y0": 1}), "each qubit once"),
        (lambda: Lindbladian({"II": 1}), "act on some qubit"),
        (lambda: Lindbladian({"X0": 1j}), "must be real"),
        (lambda: Lindbladian({"X0": np.nan}), "finite"),
        (lambda: Lindbladian({"X3": 1}, qubits=[0, 1]), r"qubits \[0, 1\], got \[3\]"),
        (lambda: Lindbladian(gamma={"X0": 1}), "pair of Pauli labels"),
        (lambda: Lindbladian(gamma={("X", "Y"): 1j, ("Y", "X"): 1j}), "Hermitian"),
        (lambda: Lindbladian.from_device(1, t1=1, t2=3), "at most twice t1"),
        (lambda: Lindbladian.from_device(2, t1=[1, 2, 3]), "t1 must have 2 entries"),
        (lambda: Lindbladian.from_device(2, t1=-1), "t1 must be positive"),
        (lambda: Lindbladian.from_device(2, zz={(0, 5): 1}), "zz must be two of"),
        (lambda: Lindbladian.from_operators(jump_operators=[(-1, "X")]), "rate"),
        (lambda: transmons(7, 0).generator(), "at most 6 qubits"),
        (lambda: transmons(2, 0).expectation("X0", "0", 1.0), "state must have 2 letters"),
        (lambda: transmons(2, 0).expectation("X0", "00", -1.0), "time must be"),
        (lambda: transmons(2, 0).expectation("X4", "00", 1.0), "observable must lie"),
        (lambda: Lindbladian(gamma={("X", "X"): -1}).to_operators(), "positive semidefinite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
