"""Frequency noise that is constant within a shot, or within a circuit."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.algebra.nodes import lobatto_nodes
from qiskit_lindblad_learning.dynamics.program import Evolve, Program
from qiskit_lindblad_learning.inference.fit.fringe_fit import Solution
from qiskit_lindblad_learning.inference.fit.fringes import Fringes
from qiskit_lindblad_learning.inference.options import Options
from qiskit_lindblad_learning.learning import analyse
from qiskit_lindblad_learning.results.rows.coherence import Dephasing
from qiskit_lindblad_learning.results.rows.envelope import envelope
from tests import reference
from tests.devices import assert_recovered, compare, correlated_dephasing, exchange, row, transmons
from tests.flaws import Flaws, assert_derived, derived
from tests.reference import design, flawed_probabilities, simulate_flawed, with_counts

PAIR = transmons(2, 0)
NOISY = Flaws(spread=[2.5e3, 1.5e3], parity=[0, 8e3])


@pytest.fixture(scope="module")
def noisy():
    return learn(simulate_flawed(PAIR, NOISY, 0))


def test_the_mixture_of_the_reference_has_the_closed_form():
    model, flaws = Lindbladian.from_device(1, t1=2e-4, t2=1e-4), Flaws(4e3, 7e3, readout=(0, 0))
    t = np.linspace(0, 2e-4, 9)
    settings = [{"time": time, "prep": "+", "basis": "X"} for time in t]
    envelope = np.exp(-t / 1e-4 - (2 * np.pi * 4e3 * t) ** 2 / 2) * np.cos(2 * np.pi * 7e3 * t)
    seen = flawed_probabilities(model, settings, flaws) @ [1, -1]
    np.testing.assert_allclose(seen, envelope, atol=1e-5)


def test_slow_noise_is_fitted_beside_the_lindbladian(noisy):
    assert_recovered(noisy.table, PAIR)
    found = assert_derived(noisy.table, PAIR, NOISY)
    relative = found.stderr / found.truth
    assert relative["T2"].max() < 0.015
    assert relative["T2_echo"].max() < 0.25
    assert relative["frequency_noise"].max() < 0.06
    assert relative["parity_splitting"][(1,)] < 0.01
    beat = re.search(r"qubit 1 beats at ([0-9.]+)", str(noisy.summary))
    assert float(beat[1]) == pytest.approx(8, abs=0.2)
    assert "qubit 0 beats" not in str(noisy.summary)


def test_the_model_predicts_free_decay(noisy):
    times = np.linspace(1e-5, 1.2e-4, 8)
    for prep, basis, observable, signs in (
        ("0+", "ZX", "IX", [1, -1, 1, -1]),
        ("+0", "XZ", "XI", [1, 1, -1, -1]),
    ):
        settings = [{"time": time, "prep": prep, "basis": basis} for time in times]
        ideal = Flaws(NOISY.spread, NOISY.parity, readout=(0, 0))
        expected = flawed_probabilities(PAIR, settings, ideal) @ signs
        found = [noisy.lindbladian.expectation(observable, prep, time) for time in times]
        np.testing.assert_allclose(found, expected, atol=0.015)


def test_swapped_qubits_give_swapped_rows(noisy):
    swapped = [
        {
            **{key: r[key][::-1] for key in ("prep", "basis")},
            "time": r["time"],
            "counts": {key[::-1]: count for key, count in r["counts"].items()},
        }
        for r in simulate_flawed(PAIR, NOISY, 0)
    ]
    table = learn(swapped, qubits=[1, 0]).table
    for scores in (partial(compare, model=PAIR), partial(derived, model=PAIR, flaws=NOISY)):
        pd.testing.assert_frame_equal(scores(table), scores(noisy.table))


@pytest.mark.parametrize(("spread", "seed"), [(8e3, 0), (6.5e3, 2)])
def test_a_fast_gaussian_decay_is_not_taken_for_a_beat(spread, seed):
    """A cosine with its zero on the last node that holds a phase fits nearly as well."""
    flaws = Flaws(spread=[spread, 0])
    result = learn(simulate_flawed(PAIR, flaws, seed))
    assert_derived(result.table, PAIR, flaws, spare=["parity_splitting", "T2_echo"])
    assert "beats at" not in str(result.summary)


def test_a_splitting_that_short_times_cannot_show_has_a_wide_error():
    model, flaws = transmons(1, 0), Flaws(spread=2.4e3, parity=6.8e3)
    for seed in range(3):
        records = simulate_flawed(model, flaws, seed, 4e-6, 3000, num_settings=54)
        found = derived(learn(records).table, model, flaws)
        assert found.z[found.good].abs().max() < 4


@pytest.mark.parametrize("seed", range(5))
def test_a_qubit_that_shows_nothing_gets_wide_errors(seed):
    rng, scales = np.random.default_rng(seed), np.array([3e4, 6e5, 4e-4])
    correlation = np.eye(3) + 1e-9 * (noise := rng.normal(size=(3, 3))) @ noise.T
    covariance = correlation * np.outer(scales, scales)
    blind = Dephasing(1e-9 * scales * rng.normal(size=3), covariance, (0.0, covariance[2, 2]))
    _, shift, _ = envelope(*blind.without_prior())
    assert 0.1 < shift[1] / scales[1] ** 0.5 < 1


def test_a_beat_that_hides_between_the_nodes_is_no_rival():
    times = lobatto_nodes(1.0, 12)
    fringes = Fringes(times, *np.ones((3, 12)), np.zeros((12, 0)), np.zeros((0, 2)))
    beats = [Solution(0.0, np.zeros(0), 4.0, 0.0, angle / times[1], [], 0.0) for angle in (3, 6.5)]
    assert list(map(fringes.aliased, beats)) == [False, True]


def test_a_quiet_device_gets_no_slow_noise():
    result = learn(simulate_flawed(PAIR, Flaws(), 1))
    assert_derived(result.table, PAIR, Flaws())
    assert result.lindbladian.slow_noise is None
    assert "beats" not in str(result.summary)


@pytest.mark.parametrize(
    ("extra", "flaws"),
    [
        (exchange(0, 1, 1.5e4), Flaws(spread=[3e3, 0], parity=[0, 5e3])),
        (Lindbladian({"X0": 4e4}), Flaws(spread=[3e3, 0], parity=[5e3, 0])),
    ],
    ids=["exchange", "drive"],
)
def test_slow_noise_where_it_is_no_envelope(extra, flaws):
    table = learn(simulate_flawed(PAIR + extra, flaws, 0)).table
    assert_recovered(table, PAIR + extra)
    found = assert_derived(table, PAIR + extra, flaws)
    assert found.stderr["frequency_noise"][(0,)] < 300


def test_an_echo_cancels_slow_noise():
    """X on both qubits, twice in each microsecond, leaves the part of the model that X keeps."""
    flip, rng = reference.conjugation(np.eye(4)[::-1]), np.random.default_rng(0)

    def echo(generators, time, frame):
        quarter = expm(generators * 0.25e-6)
        cycle = quarter @ flip @ quarter @ quarter @ flip @ quarter
        return np.linalg.matrix_power(cycle, round(time * 1e6))

    settings = design(2, np.array([0, 14, 52, 98, 136, 150]) * 1e-6, rng)
    flaws = Flaws(spread=[3e3, 0], parity=[0, 8e3])
    records = with_counts(settings, flawed_probabilities(PAIR, settings, flaws, echo), 500, rng)
    program = Program((Evolve(exposure={0: 0.0, 1: 0.0}),), from_experiment=True)
    result = analyse(records, 2, "auto", None, None, program, Options())
    diagonal = {(b, c): value for (b, c), value in PAIR.gamma.items() if b == c}
    kept = Lindbladian({"Z0Z1": PAIR.h["Z0Z1"]}, diagonal)
    assert_recovered(result.table, kept)
    found = assert_derived(result.table, kept, Flaws())
    assert (found.stderr / found.truth)["T2_echo"].max() < 0.02
    assert "frequency_noise" not in set(result.table.name)
    assert result.lindbladian.slow_noise is None


def test_a_partial_echo_reports_the_noise_of_the_qubit_itself():
    """For a quarter of the time the qubit is flipped, so half of each shift adds to its phase."""
    model, seen = transmons(1, 0), Flaws(spread=1e3, parity=4e3)
    records = simulate_flawed(model, seen, 0, 1.5e-4, 3000, num_settings=54)
    result = analyse(
        records, 1, "auto", None, None, Program((Evolve(exposure={0: 0.5}),)), Options()
    )
    found = derived(result.table, model, Flaws(spread=2e3, parity=8e3)).set_index("name")
    assert found.z[["frequency_noise", "parity_splitting"]].abs().max() < 4
    assert result.lindbladian.slow_noise.parity[0] == pytest.approx(8e3, rel=0.03)


@pytest.mark.parametrize("correlation", [1, -0.6])
def test_shared_slow_noise_is_not_correlated_dephasing(correlation):
    flaws = Flaws(spread=[2e3, 2.5e3], correlation={(0, 1): correlation})
    result = learn(simulate_flawed(PAIR, flaws, 0))
    assert_recovered(result.table, PAIR)
    shared = assert_derived(result.table, PAIR, flaws).loc["shared_frequency_noise"].iloc[0]
    assert shared.stderr < abs(shared.truth) / 4
    assert ("Z0", "Z1") not in result.lindbladian.gamma
    assert result.lindbladian.slow_noise.correlation[0, 1] == pytest.approx(correlation, abs=0.3)


@pytest.mark.parametrize("spread", [0, 1.5e3])
def test_correlated_dephasing_is_not_shared_slow_noise(spread):
    model, flaws = PAIR + correlated_dephasing(0, 1, 1.5e3), Flaws(spread=spread)
    result = learn(simulate_flawed(model, flaws, 0))
    assert_recovered(result.table, model)
    assert_derived(result.table, model, flaws)
    assert row(result.table, "gamma_Z0_Z1").significant
    assert not (result.lindbladian.slow_noise and result.lindbladian.slow_noise.correlation)


@pytest.mark.parametrize(
    ("detuning", "parity"), [(1e5, 15e3), (-1e5, 0), (-83e3, 11e3), (57e3, 3e3), (15e3, 15e3)]
)
def test_large_detunings_and_splittings(detuning, parity):
    model = PAIR + Lindbladian({"Z0": np.pi * detuning - PAIR.h["Z0"], "Z1": -detuning})
    flaws = Flaws(spread=[1e3, 0], parity=[parity, 2e3])
    table = learn(simulate_flawed(model, flaws, 0, max_time=1e-4, num_times=8, shots=400)).table
    assert_recovered(table, model)
    assert_derived(table, model, flaws)


WANDERS = {
    "independent": lambda rng, count: rng.normal(size=count),
    "linear": lambda rng, count: np.linspace(-1, 1, count),
    "walk": lambda rng, count: rng.normal(size=count).cumsum(),
}


@pytest.mark.parametrize("kind", WANDERS)
def test_wander_widens_only_what_it_touches(kind):
    def wander(rng, count):
        path = WANDERS[kind](rng, count)
        return np.outer((path - path.mean()) / path.std(), [1e3, 0])

    flaws, options = Flaws(spread=1e3), {"max_time": 1e-4}
    still = learn(simulate_flawed(PAIR, flaws, 0, **options)).table
    table = learn(simulate_flawed(PAIR, flaws, 0, wander=wander, **options)).table
    assert_recovered(table, PAIR)
    for name, qubit in (("T1", 0), ("T1", 1), ("detuning", 1), ("T2", 1)):
        assert row(table, name, qubit).quality == "good"
        assert row(table, name, qubit).stderr < 1.25 * row(still, name, qubit).stderr
    assert row(table, "detuning", 0).stderr > 1.3 * row(still, "detuning", 0).stderr
    seen = row(table, "frequency_wander", 0)
    assert abs(seen.value.n - 1e3) < 4 * seen.stderr < 400
    assert row(table, "frequency_wander", 1).value.n < 200


@pytest.mark.parametrize("fault", ["jumps", "three frequencies"])
def test_a_misbehaving_phase_spares_t1_and_the_neighbours(fault):
    def jumps(rng, count):
        return np.outer(rng.normal(size=count), [2e4, 0, 0])

    model, rng = transmons(3, 0), np.random.default_rng(0)
    settings = design(3, 7 / model.strength, rng)
    if fault == "jumps":
        chances = flawed_probabilities(model, settings, Flaws(), wander=jumps(rng, len(settings)))
    else:
        parts = ((0.5, 0.0), (0.3, 5e4), (0.2, -1.3e5))
        chances = sum(
            share * flawed_probabilities(model + Lindbladian({"Z0": h}), settings, Flaws())
            for share, h in parts
        )
    table = learn(with_counts(settings, chances, 500, rng), coupling=[(0, 1), (1, 2)]).table
    found = derived(table, model, Flaws())
    spared = found[(found.name == "T1") | found.on.map(lambda on: 0 not in on)]
    assert spared.good.all(), spared[~spared.good].to_string()
    assert spared.z.abs().max() < 4.5, spared.to_string()
    assert row(table, "T2", 0).quality == "bad"
    terms = compare(table, model)
    elsewhere = terms[~terms.name.str.contains("0")]
    assert elsewhere.good.all()
    assert elsewhere.z.abs().max() < 4.8


def test_the_endpoint_rule_does_not_take_slow_noise_for_t2():
    model, flaws = transmons(1, 0), Flaws(spread=4e3)
    records = simulate_flawed(model, flaws, 0, 4e-5, 30_000, num_times=4, num_settings=18)
    found = derived(learn(records, method="chebyshev").table, model, flaws).set_index("name")
    assert found.good["T1"]
    assert found.z[found.good].abs().max() < 4.5
