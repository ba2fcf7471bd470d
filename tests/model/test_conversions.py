import numpy as np
import pytest
import qutip
from qiskit.quantum_info import PTM, Pauli, QubitSparsePauli, pauli_basis
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian
from qiskit_lindblad_learning.algebra.positivity import nearest_positive
from tests.devices import chain, correlated_dephasing, dense_model, transmons
from tests.reference import liouvillian


@pytest.mark.parametrize("seed", range(3))
def test_operators_and_back(seed):
    model = dense_model(chain(3), seed)
    again = Lindbladian.from_operators(*model.to_operators())
    np.testing.assert_allclose(liouvillian(again), liouvillian(model), atol=1e-10)


def test_relaxation_comes_back_as_a_lowering_operator():
    ((rate, jump),) = Lindbladian.from_device(1, t1=1e-4).to_operators()[1]
    np.testing.assert_allclose(rate**0.5 * jump.to_matrix(), [[0, 100], [0, 0]], atol=1e-9)


def test_channel():
    model = dense_model(chain(3), 1)
    channel = model.to_channel(0.3)
    np.testing.assert_allclose(channel.data, expm(0.3 * liouvillian(model)), atol=1e-12)
    assert channel.is_cptp()
    with pytest.warns(UserWarning, match=r"leaves out the terms on \[\(1, 2\)\]"):
        model.to_channel(0.3, [0, 1])


def test_qutip():
    model = dense_model(chain(3), 2)
    exported = qutip.liouvillian(*model.to_qutip()).full()
    np.testing.assert_allclose(exported, liouvillian(model), atol=1e-10)


def test_pauli_lindblad_map_has_the_twirled_fidelities():
    model = transmons(2, 0) + correlated_dephasing(0, 1)
    with pytest.warns(UserWarning, match="twirling drops 3 Hamiltonian and 3 off-diagonal"):
        twirled = model.to_pauli_lindblad_map(1e-7)
    fidelities = [twirled.pauli_fidelity(QubitSparsePauli(Pauli(p))) for p in pauli_basis(2)]
    decay = 1 - PTM(model.to_channel(1e-7)).data.diagonal().real
    np.testing.assert_allclose(1 - np.array(fidelities), decay, rtol=0.02, atol=1e-12)


def test_nearest_positive_clips_eigenvalues_under_equal_weights():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(4, 4, 2)) @ [1, 1j]
    matrix += matrix.conj().T
    errors = np.where(np.eye(4), 2**0.5, 1) * (1 + 1j)
    values, vectors = np.linalg.eigh(matrix)
    clipped = vectors * values.clip(min=0) @ vectors.conj().T
    np.testing.assert_allclose(nearest_positive(matrix, errors, [range(4)])[0], clipped, atol=1e-4)


def test_overlapping_blocks_share_their_diagonal():
    # Each 2 x 2 block is positive, but the whole is not.
    target = np.array([[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]], complex)
    nearest, _ = nearest_positive(target, np.full((3, 3), 0.1 + 0.1j), [[0, 1], [1, 2]])
    assert np.linalg.eigvalsh(nearest)[0] == pytest.approx(0, abs=1e-6)
    assert nearest[0, 2] == 0
    assert np.abs(nearest - target).max() < 0.2
