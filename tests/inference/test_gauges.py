"""What no counts can tell shows in the error bars, at its own size and only where it acts."""

import numpy as np
import pytest
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import PTM, Chi, Operator, Statevector, pauli_basis
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian, learn
from tests.devices import compare, row, transmons
from tests.flaws import Flaws
from tests.inference.test_layers import ERROR, layer_of, learned
from tests.reference import design, probabilities, transfer_generator, with_counts

# Each qubit's preparation error may be anywhere from zero to its smaller readout error.
READOUT = [(0.02, 0.03), (0.04, 0.01)]


def stretched(model, gate):
    """By row, how far the real and imaginary parts move, as an rms over those preparations."""
    generator, ideal, squares = transfer_generator(model), PTM(Operator(gate)).data.real, 0
    for qubit, errors in enumerate(READOUT):
        stretch = np.diag(np.arange(16) >> 2 * qubit & 3 > 0).astype(float)
        change = stretch @ generator - generator @ stretch + stretch - ideal @ stretch @ ideal.T
        gamma = Chi(PTM(change)).data / 4 * 2 * min(errors) / 3**0.5
        squares += np.array([gamma.real, gamma.imag]) ** 2
    labels = [
        "".join(f"{p}{q}" for q, p in enumerate(word[::-1]) if p != "I")
        for word in pauli_basis(2).to_labels()
    ]
    places = list(enumerate(labels))[1:]
    return {f"gamma_{b}_{c}": squares[:, i, j] ** 0.5 for i, b in places for j, c in places}


def assert_errors_are_those_of_the_gauge(table, moves):
    """The shots are so many that the rows which move most have hardly any other error."""
    errors = table.set_index("name").loc[list(moves), ["stderr", "stderr_imag"]].to_numpy(float)
    moves = np.array(list(moves.values()))
    large = moves > 0.3 * moves.max()
    assert errors[large] == pytest.approx(moves[large], rel=0.1)
    assert np.nanmedian(errors[moves < 1e-6 * moves.max()]) < 0.1 * moves.max()


def test_a_preparation_error_under_a_gate():
    gate = CXGate()
    table = learned(layer_of(gate), ERROR, Flaws(readout=READOUT), depth=33, shots=20_000).table
    assert_errors_are_those_of_the_gauge(table, stretched(ERROR, gate))


def test_a_preparation_error_under_a_coupling():
    model, rng = transmons(2, 1, zz=(80e3, 90e3)), np.random.default_rng(0)
    settings = design(2, 7 / model.strength, rng)
    table = learn(with_counts(settings, probabilities(model, settings, READOUT), 10**6, rng)).table
    assert_errors_are_those_of_the_gauge(table, stretched(model, np.eye(4)))


def test_pulses_that_differ_from_setting_to_setting_leave_the_axes_open():
    """An axis that is off by an angle turns that share of the detuning into a drive."""
    model = Lindbladian.from_device(1, t1=2e-4, t2=1.5e-4, detuning=2e4)
    generator, rng, angle = transfer_generator(model), np.random.default_rng(0), 0.01
    settings = design(1, 7 / model.strength, rng, num_settings=18)

    def vector(letter, size):
        ideal = [Statevector.from_label(letter).expectation_value(p).real for p in pauli_basis(1)]
        moved = ideal[1:] + size * rng.normal(size=3)
        return np.append(1, moved / np.linalg.norm(moved))

    def table_with(size):
        states = {letter: vector(letter, size) for letter in "+-rl01"}
        axes = {basis: vector(letter, size) for basis, letter in zip("XYZ", "+r0")}
        zeros = [
            axes[s["basis"]] @ expm(s["time"] * generator) @ states[s["prep"]] / 2 for s in settings
        ]
        chances = 0.01 + 0.98 * np.column_stack([zeros, 1 - np.array(zeros)])
        return learn(with_counts(settings, chances, 10**6, rng), preparation_error=0).table

    regular, irregular = table_with(0), table_with(angle)
    for name in ("h_X0", "h_Y0"):
        assert row(regular, name).stderr < 0.1 * angle * model.h["Z0"]
        assert 0.3 < row(irregular, name).stderr / (angle * model.h["Z0"]) < 2
    found = compare(irregular, model)
    assert found.good.all()
    assert found.z.abs().max() < 4.8
