"""The sizes of error bars and thresholds, which right values alone would not reveal."""

import numpy as np
import pytest
from scipy.special import ndtri

from qiskit_lindblad_learning import (
    Lindbladian,
    LindbladianLearningExperiment,
    LindbladianSimulator,
    learn,
)
from tests.devices import chain, row, transmons
from tests.reference import design, probabilities, simulate, with_counts


def test_two_windows_on_the_same_shots_are_no_sharper_than_one():
    """Four equal qubits that do not interact. The inner two each lie in two windows."""
    model = Lindbladian.from_device(4, t1=1.5e-4, t2=1.2e-4)
    records = simulate(model, 0, span=3, num_times=4, coupling=chain(4))
    table = learn(records, supports=chain(4)).table
    for name in ("T1", "T2", "readout_error"):
        errors = table.stderr[table.name == name].to_numpy()
        # Counting the shots twice would give 0.71.
        assert errors[1:3].mean() / errors[[0, 3]].mean() == pytest.approx(1, abs=0.1), name


@pytest.mark.parametrize("margin", [-0.3, 0.3])
def test_a_term_is_significant_at_one_false_alarm_in_a_hundred_runs(margin):
    model = transmons(1, 0)
    settings = design(1, 7 / model.strength, np.random.default_rng(0), num_settings=54)

    def without_shot_noise(h):
        chances = probabilities(model + Lindbladian({"X0": h}), settings, (0.01, 0.02))
        return learn(with_counts(settings, chances, 3000))

    # One qubit has 12 coefficients, and each can pass with either sign.
    z = margin - ndtri(0.01 / 24)
    result = without_shot_noise(z * row(without_shot_noise(0).table, "h_X0").stderr)
    found = row(result.table, "h_X0")
    assert found.value.n / found.stderr == pytest.approx(z, abs=0.1)
    assert found.significant == ("X0" in result.lindbladian.h) == (margin > 0)


def test_the_forecast_gives_the_errors_of_the_fit():
    model = transmons(2, 0)
    backend = LindbladianSimulator(model, readout_error=0.02)
    experiment = LindbladianLearningExperiment([0, 1], backend, seed=0)
    forecast = experiment.forecast(model=model)
    settings = [circuit.metadata for circuit in experiment.circuits()]
    chances = probabilities(model, settings, 0.02)
    shots = forecast.shots // forecast.circuits
    table = learn(with_counts(settings, chances, shots, np.random.default_rng(0))).table
    both = table.merge(forecast.table, on=["name", "components"])
    terms = both[both.name.str.match("h_|gamma_")]
    for column in ("stderr", "stderr_imag"):
        ratio = (terms[f"{column}_y"] / terms[f"{column}_x"]).dropna()
        assert len(ratio) > 200
        assert ratio.median() == pytest.approx(1, abs=0.04), column
        assert np.quantile(np.abs(ratio - 1), 0.95) < 0.12, column


def test_single_random_shots_give_the_errors_of_the_shadow_formula():
    """As in a plan. Each entry has a variance of 9 / N, and h_X is (L_ZY - L_YZ) / 4."""
    model, count = Lindbladian({"X0": 5e5}), 4000
    options = {"num_times": 3, "num_settings": count, "balanced": False}
    records = simulate(model, 0, span=0.2, shots=1, readout=(0, 0), **options)
    found = row(learn(records, method="chebyshev").table, "h_X0")
    # The slope at 0 of a parabola through 0, T / 2 and T.
    weights = np.array([-3, 4, -1]) / (0.2 / model.strength)
    expected = 3 * np.linalg.norm(weights) / count**0.5 * 2**0.5 / 4
    assert found.stderr == pytest.approx(expected, rel=0.1)
    assert abs(found.value.n - 5e5) < 4 * expected
