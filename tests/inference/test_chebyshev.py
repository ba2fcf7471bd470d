import numpy as np
import pandas as pd
import pytest

from qiskit_lindblad_learning import Lindbladian, learn
from tests.devices import chain, compare, dense_model, ising, rms, row, transmons
from tests.reference import design, probabilities, simulate, with_counts


@pytest.mark.parametrize(
    ("supports", "span", "num_times"),
    [([(0,), (1,)], 0.25, 5), (chain(2), 0.25, 5), ([(0, 1, 2)], 1e-6, 2)],
)
def test_without_shot_noise_every_coefficient_is_exact(supports, span, num_times):
    model = dense_model(supports, 0)
    n, k = model.num_qubits, model.locality
    settings = design(n, span / model.strength, np.random.default_rng(0), num_times, 18**n, n)
    records = with_counts(settings, probabilities(model, settings, (0.02, 0.05)), 1e14)
    table = learn(records, k, method="chebyshev").table
    assert compare(table, model).error.abs().max() < 1e-6 * model.strength
    assert row(table, "readout_error_1", 0).value.n == pytest.approx(0.05, abs=1e-6)


@pytest.mark.parametrize(
    ("balanced", "num_settings", "shots"), [(True, 324, 2000), (False, 250, 2000), (False, 4000, 1)]
)
def test_error_bars_cover(balanced, num_settings, shots):
    model, found = ising(3, 0), []
    for seed in range(3):
        options = {"num_times": 3, "num_settings": num_settings, "balanced": balanced}
        records = simulate(model, seed, span=0.5, shots=shots, **options)
        found.append(compare(learn(records, method="chebyshev").table, model))
    found = pd.concat(found)
    assert found.good.mean() > 0.95
    assert 0.85 < rms(found.z[found.good]) < 1.12


def test_a_dominant_bias_is_reported_and_bad():
    model = transmons(1, 0) + Lindbladian({"Z0": 5e4})
    records = simulate(model, 0, span=0.4, shots=1e8, num_times=2, num_settings=18)
    table = learn(records, method="chebyshev").table
    found = compare(table, model).set_index("name")
    assert not found.good["h_Z0"]
    assert "bias" in row(table, "h_Z0").reason
    assert 0.7 < row(table, "h_Z0").bias / abs(found.error["h_Z0"]) < 2.5
    assert found.z[found.good].abs().max() < 4


def test_other_times_get_a_low_degree_over_the_early_ones():
    model = transmons(1, 1) + Lindbladian({"Y0": 1e5})
    records = simulate(
        model, 1, span=[0, *np.geomspace(0.02, 40, 25)], shots=30_000, num_settings=18
    )
    found = row(learn(records, method="chebyshev").table, "h_Y0")
    assert found.quality == "good"
    assert abs(found.value.n - 1e5) < 4 * found.stderr < 4e4


def test_thresholding_zeroes_absent_terms_and_auto_follows_the_factors():
    model = ising(2, 0)
    records = simulate(model, 0, span=1, shots=1e9, readout=(0, 0.02))

    def found(**options):
        return compare(learn(records, method="chebyshev", **options).table, model)

    peeled = found(dealias="threshold", dissipative_degree=4)
    assert not peeled.error[peeled.absent & (peeled.kind == "gamma")].any()
    assert peeled.error.abs().max() < 1e-3 * model.strength
    pd.testing.assert_frame_equal(found(dissipative_degree=4), found(dealias="dense"))
    pd.testing.assert_frame_equal(
        found(dissipative_degree=0), found(dealias="threshold", dissipative_degree=0)
    )


def test_a_perfect_readout_does_not_stall_the_fit_at_its_bound():
    model = Lindbladian({"X0": 5e5, "X1": 5e5, "Z0Z1": 3e5}, {("Z0X1", "Z0X1"): 5e4})
    model += Lindbladian.from_device(2, t1=1e-5, t2=2e-5)
    records = simulate(model, 0, span=0.25, shots=10**10, readout=(0, 0), num_times=12)
    assert row(learn(records, method="chebyshev").table, "goodness_of_fit").value < 1.1
