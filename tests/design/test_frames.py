import numpy as np
import pytest
from qiskit.circuit.library import CPhaseGate, CZGate, RZZGate, XXPlusYYGate
from qiskit.quantum_info import PTM, Operator, Pauli, SuperOp, pauli_basis
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm

from qiskit_lindblad_learning.design.frames import draw_frames, layer_depths
from qiskit_lindblad_learning.design.resonance import QUARTER_TURNS, frame_angles, information

QUARTERS = np.array([(a, b) for a in QUARTER_TURNS for b in QUARTER_TURNS])


def median_error(gate, frames):
    """For a million shots."""
    mean = np.mean([information(Operator(gate).data, angles) for angles in frames], axis=0)
    return np.median(np.diag(np.linalg.inv(1e6 * mean))) ** 0.5


def test_the_information_agrees_with_repeating_the_channel():
    gate, angles, step = XXPlusYYGate(0.9, 0.2), np.array([0.3, -1.1]), 1e-7
    frame = Operator(np.kron(*(np.diag([1, np.exp(1j * a)]) for a in angles[::-1])))
    seen = np.array([3.0 ** -np.count_nonzero(p.x | p.z) for p in pauli_basis(2)])

    def repeated(label, size, depth):
        error = Operator(expm(-1j * size * Pauli(label).to_matrix()))
        return PTM(SuperOp(frame @ error @ Operator(gate)).power(depth)).data.real

    for label, index in (("IX", 1), ("ZZ", 15), ("YX", 9)):
        expected = 0.0
        for depth in (1, 12, 45, 84, 129):
            slope = (repeated(label, step, depth) - repeated(label, -step, depth)) / (2 * step)
            expected += seen @ slope**2 @ seen * np.exp(-8e-3 * depth) / 6
        found = np.diag(information(gate.to_matrix(), angles))[16 * (index - 1)]
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("gate", [RZZGate(1.0), CPhaseGate(1.3), XXPlusYYGate(np.pi / 2)])
def test_a_fractional_gate_is_learned_about_as_sharply_as_a_cz(gate):
    chosen = frame_angles(Operator(gate).data).reshape(16, 2)
    assert median_error(gate, chosen) < 1.15 * median_error(CZGate(), QUARTERS)
    assert median_error(gate, chosen) < median_error(gate, QUARTERS) / 2


def test_every_pair_of_a_square_lattice_sees_all_quarter_turns():
    edges = list(CouplingMap.from_grid(6, 6))
    frames = draw_frames(range(36), [], edges, [], np.random.default_rng(0))
    for a, b in edges:
        assert sorted(zip(frames[a], frames[b])) == pytest.approx(np.unique(QUARTERS, axis=0))


def test_depths_are_distinct_and_of_both_parities():
    for last in range(1, 140):
        for count in range(2, 20):
            depths = layer_depths(last, count)
            assert (depths[0], depths[-1], len(depths)) == (0, last, min(count, last + 1))
            assert np.all(np.diff(depths) > 0)
            if len(depths) > 3:
                assert depths[1] == 1
                assert len(set(depths[2:] % 2)) == 2
