import json
import pickle
from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Pauli, SuperOp
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian, SlowNoise, to_noise_model
from qiskit_lindblad_learning.dynamics import averaging
from tests.reference import liouvillian

NOISE = SlowNoise({0: 2e3, 1: 3e3}, {1: 4e3}, {(0, 1): 0.6})
IDLE = Lindbladian.from_device(2, t1=2e-4, t2=3e-4, detuning=[3e3, -2e3], zz={(0, 1): 4e3})


def shifted(model, nodes=12):
    """The weights and models of a plain product quadrature over NOISE."""
    x, w = np.polynomial.hermite_e.hermegauss(nodes)
    for (a, u), (b, v), side in product(zip(x, w / w.sum()), zip(x, w / w.sum()), (1, -1)):
        shifts = [2e3 * a, 3e3 * (0.6 * a + 0.8 * b) + side * 4e3]
        yield u * v / 2, model + Lindbladian.from_device(2, detuning=shifts)


def mean_channel(model, time):
    base = liouvillian(model)
    fields = [liouvillian(Lindbladian({f"Z{q}": 1.0}, qubits=[0, 1])) for q in (0, 1)]
    total = 0
    for weight, each in shifted(Lindbladian(qubits=[0, 1])):
        moved = base + sum(each.h.get(f"Z{q}", 0) * fields[q] for q in (0, 1))
        total = total + weight * expm(time * moved)
    return SuperOp(total)


@pytest.mark.parametrize("h", [{}, {"X0": 2e4}, {"X0X1": 1e4, "Y0Y1": 1e4}], ids=str)
def test_expectation_is_the_mixture_over_frequencies(h):
    model = IDLE + Lindbladian(h)
    state = DensityMatrix.from_label("r+").evolve(mean_channel(model, 6e-5))
    noisy = model + Lindbladian(slow_noise=NOISE)
    for label in ("XY", "XX", "IX", "YZ"):
        expected = state.expectation_value(Pauli(label)).real
        assert noisy.expectation(label, "r+", 6e-5) == pytest.approx(expected, abs=2e-4)
    plain = model.expectation("YI", "r+", 6e-5)
    assert noisy.expectation("YI", "r+", 6e-5, slow_noise=False) == plain


def test_sampling_takes_over_where_the_grid_is_too_large(monkeypatch):
    model = IDLE + Lindbladian({"X0X1": 1e4, "Y0Y1": 1e4}, slow_noise=NOISE)
    on_grid = model.expectation("X1", "r+", 4e-5)
    monkeypatch.setattr(averaging, "_MAX_POINTS", 0)
    assert 0 < abs(model.expectation("X1", "r+", 4e-5) - on_grid) < 3e-3


def test_unit_and_noise_survive_saving_and_conversion():
    model = (IDLE + Lindbladian(slow_noise=NOISE)).in_unit("us")
    assert model.slow_noise.parity[1] == pytest.approx(4e-3)
    assert json.loads(json.dumps(model, cls=ExperimentEncoder), cls=ExperimentDecoder) == model
    assert pickle.loads(pickle.dumps(model)) == model != IDLE.in_unit("us")
    in_seconds = model.in_unit("s").expectation("X1", "+0", 3e-5)
    assert model.expectation("X1", "+0", 30) == pytest.approx(in_seconds)
    assert "per us" in str(model) and "parity_1" in str(model) and "slow noise" in repr(model)


def test_sums_convert_stated_units_and_lend_them_to_plain_models():
    micro, layer = (Lindbladian({"Z0": 1.0}, time_unit=unit) for unit in ("us", "layer"))
    assert (micro + Lindbladian({"Z0": 1e6}, time_unit="s")).h["Z0"] == pytest.approx(2)
    assert Lindbladian({"Z0": 1.0}) + layer == Lindbladian({"Z0": 2.0}, time_unit="layer")
    with pytest.warns(UserWarning, match="taken to be in 'us'"):
        assert micro + Lindbladian({"Z0": 1.0}) == Lindbladian({"Z0": 2.0}, time_unit="us")
    assert layer.to_channel(0.3) == Lindbladian({"Z0": 1.0}).to_channel(0.3)
    for refused in (lambda: micro + layer, lambda: to_noise_model(layer)):
        with pytest.raises(ValueError, match="length of one 'layer'"):
            refused()


def test_independent_sources_add_their_covariances():
    other = SlowNoise({0: 1e3, 2: 1e3}, correlation={(2, 0): -0.5})
    expected = NOISE.covariance(range(3)) + other.covariance(range(3))
    np.testing.assert_allclose((NOISE + other).covariance(range(3)), expected)


def test_impossible_correlations_are_repaired():
    def chain(value):
        return SlowNoise(dict.fromkeys(range(3), 2.0), None, {(0, 1): value, (1, 2): value})

    repaired = chain(0.73).covariance(range(3))
    assert np.linalg.eigvalsh(repaired)[0] > -1e-12
    np.testing.assert_allclose(repaired.diagonal(), 4)
    assert repaired[0, 1] / 4 == pytest.approx(0.73, abs=0.03)
    with pytest.warns(UserWarning, match="no distribution"):
        chain(1.0).covariance(range(3))


@pytest.mark.parametrize(
    "export",
    [
        to_noise_model,
        Lindbladian.to_operators,
        Lindbladian.to_qutip,
        lambda model: model.to_channel(1.0),
        lambda model: model.to_pauli_lindblad_map(1.0),
    ],
)
def test_exports_say_that_they_leave_it_out(export):
    with pytest.warns(UserWarning, match=r"slow frequency noise of qubits \[0, 1\]"):
        export(Lindbladian(gamma={("Z0", "Z0"): 1.0}, slow_noise=NOISE))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SlowNoise({0: -1.0}), "spread must be zero or positive"),
        (lambda: SlowNoise(parity=3e3), "parity must be a dictionary"),
        (lambda: SlowNoise({0: 1.0}, None, {(0, 1): 0.5}), "qubits that have a spread"),
        (lambda: SlowNoise({0: 1.0, 1: 1.0}, None, {(0, 1): 2}), "from -1 to 1"),
        (lambda: NOISE + NOISE, "one parity splitting"),
        (lambda: Lindbladian(qubits=[0], slow_noise=NOISE), "slow_noise must lie on"),
        (lambda: Lindbladian(time_unit=1e-6), "time_unit must be a string"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
