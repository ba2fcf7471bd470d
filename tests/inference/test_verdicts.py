import numpy as np
import pytest

from qiskit_lindblad_learning import Lindbladian, learn
from tests.devices import chain, compare, derived_scores, row, transmons
from tests.flaws import Flaws, derived
from tests.reference import design, probabilities, simulate, simulate_flawed, with_counts

PAIRS = transmons(4, 0, edges=[(0, 1), (2, 3)])


def assert_only_bad(table, name, reason, spared="h_Z2Z3"):
    """The row is bad for this reason, another is spared, and no good row is wrong."""
    assert row(table, name).quality == "bad"
    assert reason in row(table, name).reason
    assert row(table, spared).quality == "good"
    found = compare(table, PAIRS)
    assert found.z[found.good].abs().max() < 4.8


def assert_t1(table, qubit, truth, records):
    """It is good and right, with the error that the circuits along Z alone would give."""
    found, information = row(table, "T1", qubit), 0.0
    for r in records:
        if r["basis"][-1 - qubit] == "Z":
            left = {"0": 0, "1": 1}.get(r["prep"][-1 - qubit], 0.5) * np.exp(-r["time"] / truth)
            ones, slope = 0.01 + 0.97 * left, 0.97 * left * r["time"] / truth**2
            information += sum(r["counts"].values()) * slope**2 / (ones * (1 - ones))
    assert found.quality == "good"
    assert abs(found.value.n - truth) < 4 * found.stderr
    # That bound takes the readout and the final state as known. Fitting them costs about 30%.
    assert 1 < found.stderr * information**0.5 < 1.5


def test_a_term_beyond_the_locality():
    records = simulate(PAIRS + Lindbladian({"Z0Z1Z2": 2e3}), 0)
    assert_only_bad(learn(records).table, "h_Z0Z1", "locality=3", spared="h_Z3")


def test_a_pair_outside_the_supports():
    table = learn(simulate(PAIRS, 0), supports=[(2, 3)]).table
    assert_only_bad(table, "gamma_Z0_Z0", "Add them to supports")


def test_an_unreadable_qubit():
    records = simulate(PAIRS, 0, readout=[(0.5, 0.48), *[(0.01, 0.02)] * 3])
    table = learn(records).table
    assert_only_bad(table, "h_Z0Z1", "qubit 0 is unreadable")
    assert row(table, "T1", 1).quality == "good"


@pytest.mark.parametrize("seed", range(3))
def test_an_unreadable_neighbours_relaxation_is_not_taken_for_dephasing(seed):
    model = Lindbladian.from_device(2, t1=2e-4, t2=2e-4, zz={(0, 1): 55e3})
    records = simulate(model, seed, span=7, shots=2000, readout=[(1, 0), (0.01, 0.02)])
    table = learn(records, slow_noise=False).table
    t2 = row(table, "T2_echo", 1)
    assert t2.quality == "good"
    assert abs(1 / t2.value.n - 5e3) < 4 * t2.stderr / t2.value.n**2 < 4e3


def test_a_fast_dephaser_keeps_its_t1():
    model = Lindbladian.from_device(2, t1=1e-4, t2=[5e-6, 1e-4])
    table = learn(records := simulate(model, 0, span=30)).table
    assert row(table, "h_Z0").quality == "bad"
    assert row(table, "T2", 1).quality == "good"
    assert_t1(table, 0, 1e-4, records)


@pytest.mark.parametrize("method", ["fit", "chebyshev"])
@pytest.mark.parametrize("t1", [4e-6, 3e-7])
def test_zz_with_a_qubit_that_relaxes_at_once_is_not_taken_for_detuning(t1, method):
    healthy = transmons(2, 0)
    model = healthy + Lindbladian.from_device([0], t1=t1)
    records = simulate(model, 0, span=7 * model.strength / healthy.strength)
    table = learn(records, method=method).table
    assert row(table, "detuning", 1).quality == "bad"
    if method == "fit":
        assert "qubit 0 relaxes" in row(table, "detuning", 1).reason
        assert_t1(table, 1, 1 / (4 * model.gamma["X1", "X1"].real), records)


def test_settings_that_miss_a_basis():
    records = [r for r in simulate(PAIRS, 0, coupling=chain(4)) if r["basis"][-1] == "Z"]
    assert_only_bad(learn(records, supports=chain(4)).table, "h_Z0", "does not determine")


def assert_good_t1(table, model):
    """The populations do not depend on any rotation about Z."""
    scores = [z for name, z in derived_scores(table, model) if name == "T1"]
    assert len(scores) == model.num_qubits
    assert np.abs(scores).max() < 4.5


# By seed: two pairs with strong ZZ, and one with weak.
ZZ = [(40e3, 90e3), (40e3, 90e3), (2e3, 8e3)]

# By method and span, the least that each of those pairs must keep: nine tenths of its terms, its
# T1, or nothing. The endpoint rule has no goodness of fit, and can miss a whole turn before the
# first node.
KEPT = {
    ("fit", 40): {0: "terms", 1: "terms", 2: "terms"},
    ("fit", 100): {0: "T1", 1: "T1", 2: "T1"},
    ("fit", 250): {2: "T1"},
    ("fit", 600): {0: "T1", 2: None},
    ("chebyshev", 10): {0: None, 1: None, 2: "terms"},
    ("chebyshev", 20): {0: None, 1: None, 2: "T1"},
    ("chebyshev", 40): {0: None, 1: None, 2: None},
}


@pytest.mark.parametrize(("method", "span"), KEPT)
def test_rotations_too_fast_are_learned_or_flagged(method, span):
    for seed, kept in KEPT[method, span].items():
        model = transmons(2, seed, ZZ[seed])
        table = learn(simulate(model, seed, span=span), method=method).table
        found = compare(table, model)
        assert not (found.good & (found.z.abs() > 5)).any()
        if kept:
            assert_good_t1(table, model)
        if kept == "terms":
            assert found.good.mean() > 0.9


def test_a_negative_rate():
    model = Lindbladian.from_device(1, t1=1e-4) + Lindbladian(gamma={("Z0", "Z0"): -1e3})
    result = learn(simulate(model, 0, span=1, readout=(0.1, 0.1)))
    assert "completely positive" in row(result.table, "gamma_Z0_Z0").reason
    assert result.lindbladian.is_completely_positive


@pytest.mark.parametrize("seed", range(6))
def test_one_late_time_is_ambiguous(seed):
    model = transmons(2, seed)
    result = learn(simulate(model, seed, num_times=2))
    found = compare(result.table, model)
    assert not (found.good & ((found.kind == "h") | (found.z.abs() > 5))).any()
    assert_good_t1(result.table, model)
    assert "with one time after 0" in result.summary.warnings[0]


@pytest.mark.parametrize("method", ["fit", "chebyshev"])
@pytest.mark.parametrize("fault", ["stuck", "random", "only t = 0", "one record"])
def test_useless_data_gives_bad_rows(fault, method):
    model, rng = transmons(2, 0), np.random.default_rng(0)
    records = simulate(model, 0, num_settings=100)
    records = {
        "stuck": [{**r, "counts": {"00": 500}} for r in records],
        "random": with_counts(records, rng.dirichlet([1] * 4, len(records)), 500, rng),
        "only t = 0": [r for r in records if r["time"] == 0],
        "one record": records[1:2],
    }[fault]
    result = learn(records, method=method)
    assert not compare(result.table, model).good.any()
    assert result.lindbladian.is_completely_positive


def test_mild_misfit_in_sorted_records_widens_the_errors():
    model, rng = transmons(1, 0), np.random.default_rng(0)
    settings = design(1, 7 / model.strength, rng, num_settings=180)
    settings.sort(key=lambda setting: (setting["prep"], setting["time"]))
    chances = probabilities(model, settings, (0.05, 0.05))
    clean = with_counts(settings, chances, 1600, rng)
    overstated = with_counts(settings, rng.multinomial(1000, chances) / 1000, 1600)
    sharp, wide = (learn(records).table for records in (clean, overstated))
    assert (wide.quality == "good").all()
    assert row(wide, "goodness_of_fit").value == pytest.approx(1.6, abs=0.25)
    assert row(wide, "h_Z0").stderr / row(sharp, "h_Z0").stderr == pytest.approx(1.6**0.5, abs=0.1)


@pytest.mark.parametrize("flaws", [Flaws(), Flaws(spread=1e3, parity=6e3)], ids=["plain", "noisy"])
@pytest.mark.parametrize("seed", range(4))
def test_one_late_time_leaves_the_decay_of_the_phase_in_doubt_too(seed, flaws):
    model = transmons(2, seed)
    found = derived(learn(simulate_flawed(model, flaws, seed, num_times=2)).table, model, flaws)
    assert not found.good[found.name.isin(["T2", "frequency_noise", "parity_splitting"])].any()
    assert found.z[found.good].abs().max() < 4.5
    assert found.good[found.name == "T1"].any()
