"""Stim takes probabilities, which differ from rates once the noise is strong."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian
from qiskit_lindblad_learning.model.layer_noise import LayerNoise
from tests.reference import liouvillian


@pytest.mark.parametrize("terms", [{"gamma": {("X0", "X0"): 0.3}}, {"h": {"X0": 0.5}}])
def test_a_strong_error_flips_as_often_as_its_channel(terms):
    error = Lindbladian(**terms, time_unit="layer")
    layer = QuantumCircuit(1)
    layer.z(0)
    (instruction,) = LayerNoise(layer, error).to_stim("after")
    flipped = expm(liouvillian(error))[3, 0].real
    assert instruction.gate_args_copy() == pytest.approx([flipped])
    assert np.all([target.is_x_target for target in instruction.targets_copy()])
