"""Models drawn from the uncertainty of a result."""

import numpy as np
import pytest
from scipy import optimize, sparse

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator
from qiskit_lindblad_learning.algebra.positive_fit import Cone, positive_fit
from qiskit_lindblad_learning.results.result import failed_result
from tests.benchmarks import draws
from tests.devices import rms, row
from tests.experiment.running import experiment_on


@pytest.fixture(scope="module")
def result():
    return draws.idle_result(0)


def one_qubit(model, seed=0, shots=None, **options):
    backend = LindbladianSimulator(model, readout_error=0.02, seed_simulator=seed)
    experiment = experiment_on([0], backend, max_time=8e-5, num_settings=18, seed=seed)
    experiment.analysis.set_options(preparation_error=0.0, **options)
    if shots:
        experiment.set_run_options(shots=shots)
    return experiment.analysis.learn(experiment.run(analysis=None).block_for_results())


def coherence(model, time):
    """The closed form of a qubit's envelope, without the small terms that are not diagonal."""
    noise = model.slow_noise
    flips = [value.real for (b, c), value in model.gamma.items() if b == c and b in ("X0", "Y0")]
    rate = sum(flips) + 2 * model.gamma.get(("Z0", "Z0"), 0).real
    spread, parity = (noise.spread.get(0, 0), noise.parity.get(0, 0)) if noise else (0, 0)
    angle = 2 * np.pi * time
    return np.exp(-rate * time - (angle * spread) ** 2 / 2) * np.cos(angle * parity)


def test_the_spread_of_a_prediction_covers_the_truth():
    noise = draws.SlowNoise(spread={0: 2e3})
    truth = Lindbladian.from_device(1, t1=1e-4, t2=1.2e-4, detuning=5e3)
    truth += Lindbladian(slow_noise=noise)

    def predict(model):
        values = [model.expectation(*p, 4e-5, slow_noise=False) for p in ("Z1", "X+", "X0")]
        return [*values, coherence(model, 4e-5)]

    found = [draws.scores(one_qubit(truth, s).draw(25, s), truth, predict) for s in range(10)]
    z = np.array(found)[:, 0]
    assert 0.7 < rms(z) < 1.35
    assert np.abs(z.mean(axis=0)).max() < 1.2


def test_draws_are_physical_and_keep_what_is_sharp(result):
    models = result.draw(200, seed=0)
    assert all(m.is_completely_positive and m.time_unit == "s" for m in models[:20])
    generators = np.array([model.generator() for model in models])
    for values, name, qubits in (
        (-1 / generators[:, 3, 3], "T1", [0]),
        # The dephasing rate alone is loose, and the slow noise makes up for it.
        (
            [optimize.brentq(lambda t, m=m: coherence(m, t) - 1 / np.e, 0, 2e-4) for m in models],
            "T2",
            [0],
        ),
        ([2 * m.h["Z0Z1"] / np.pi for m in models], "zz", [0, 1]),
    ):
        found = row(result.table, name, *qubits)
        assert np.std(values) == pytest.approx(found.stderr, rel=0.2)
        assert np.mean(values) == pytest.approx(found.value.n, abs=0.6 * found.stderr)


def test_a_gate_keeps_its_sums_sharp():
    models = draws.layer_result(0).draw(30, seed=0)
    z, spread = draws.scores(models, draws.CZ_ERROR, draws.layer_predictions)
    assert models[0].time_unit == "layer"
    assert all(model.is_completely_positive for model in models)
    assert np.abs(z).max() < 4
    assert spread[0] < 0.02 * draws.layer_predictions(draws.CZ_ERROR)[0]


def test_seeds_and_further_terms(result):
    assert result.draw(2, seed=1) == result.draw(2, seed=1) != result.draw(2, seed=2)
    assert ("Z0Z1", "Z0Z1") not in result.draw(1, seed=0)[0].gamma
    models = result.draw(20, seed=0, terms=["gamma_Z0Z1_Z0Z1"])
    assert any(model.gamma.get(("Z0Z1", "Z0Z1"), 0).real > 1 for model in models)
    assert all(model.is_completely_positive for model in models)


@pytest.mark.parametrize("options", [{"terms": "idle"}, {"method": "chebyshev"}])
def test_other_analyses_can_be_drawn_from(options):
    # Only a sharp T1 has the spread of its draws as its error. A loose one's covers a long tail.
    found = one_qubit(Lindbladian.from_device(1, t1=2e-4, t2=1.5e-4), shots=100_000, **options)
    models = found.draw(100, seed=0)
    t1 = [-1 / model.generator()[3, 3] for model in models]
    assert all(model.is_completely_positive for model in models)
    assert np.std(t1) == pytest.approx(row(found.table, "T1").stderr, rel=0.4)


def test_bad_input_and_bad_rows_are_named(result):
    with pytest.raises(ValueError, match="count must be"):
        result.draw(0)
    with pytest.raises(ValueError, match=r"terms must name.*\['T1'\]"):
        result.draw(terms=["T1"])
    with pytest.raises(ValueError, match="no models can be drawn"):
        failed_result([(0,)], "it broke.", "s").draw()
    with pytest.warns(UserWarning, match=r"qubits \[0\] are not good"):
        (model,) = one_qubit(Lindbladian.from_device(1, t1=1e-4, t2=1e-6)).draw(1)
    assert model.is_completely_positive


def test_the_positive_fit_matches_a_bounded_solver():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(5, 3)) * [1, 30, 0.1] + 3 * rng.normal(size=(5, 1))
    goals = 5 * rng.normal(size=(5, 8))
    rows = sparse.eye_array(3, format="csr")
    found = positive_fit(design, goals, [Cone(rows[[k]], np.array([k])) for k in range(3)])
    expected = np.transpose([optimize.nnls(design, goal)[0] for goal in goals.T])
    assert np.abs(design @ (found - expected)).max() < 0.1
