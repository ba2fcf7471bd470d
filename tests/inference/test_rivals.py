"""Other solutions: rows on which they agree are good, and the model stays true to its counts."""

import json
import warnings
from itertools import product

import numpy as np
import pytest
from qiskit.circuit.library import DCXGate, iSwapGate
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_lindblad_learning import Lindbladian, learn
from tests.devices import compare, row, transmons
from tests.flaws import Flaws, derived
from tests.inference.test_layers import DECAY, layer_of, learned
from tests.inference.test_partial_designs import BOTH, PAIR, QUBIT, RAMSEY, T1, X_ONLY, measured
from tests.reference import probabilities, simulate, simulate_flawed, with_counts


def assert_right(found, truth, precision):
    assert found.quality == "good", found.reason
    assert abs(found.value.n - truth) < 4 * found.stderr < 4 * precision * abs(truth)


@pytest.mark.parametrize(("fringe", "t2"), [(1e5, 6e-5), (8e6, 4e-7)])
def test_t2_is_good_where_only_the_sign_of_the_frequency_is_open(fringe, t2):
    model = Lindbladian.from_device(1, t1=2 * t2, t2=t2, detuning=fringe)
    settings = [{"time": t, "prep": "+", "basis": "X"} for t in np.linspace(0, 2 * t2, 80)]
    chances = probabilities(model, settings, (0.02, 0.02))
    table = learn(
        with_counts(settings, chances, 1000, np.random.default_rng(0)), terms="idle"
    ).table
    assert_right(row(table, "T2"), t2, 0.05)
    assert "both X and Y" in row(table, "detuning").reason


def test_t2_is_bad_where_a_usual_beat_would_give_the_same_fringes():
    model = Lindbladian.from_device(1, t1=1.2e-4, t2=9e-5)
    table = learn(measured(model, X_ONLY + T1, Flaws(parity=9e3)), terms="idle").table
    assert row(table, "T2").quality == "bad"
    assert_right(row(table, "T2_echo"), 9e-5, 0.4)
    assert_right(row(table, "T1"), 1.2e-4, 0.1)


def test_a_neighbour_in_0_is_named_and_costs_only_the_frequencies():
    table = learn(measured(PAIR, BOTH[:2]), terms="idle").table
    for name in ("h_Z0Z1", "h_Z0"):
        assert "qubit 1 always stays in 0" in row(table, name).reason
    assert_right(row(table, "T2", 0), 9e-5, 0.3)


@pytest.mark.parametrize("drive", [1e4, 3e4])
def test_a_drive_that_few_settings_hide_is_not_taken_for_detuning(drive):
    model = QUBIT + Lindbladian({"X0": drive})
    result = learn(measured(model, RAMSEY + T1))
    found = compare(result.table, model)
    assert not (found.good & (found.z.abs() > 4.5)).any()
    assert row(result.table, "readout_error_1").quality == "good"
    assert row(result.table, "goodness_of_fit").value < 1.4


@pytest.mark.parametrize(
    ("gate", "qubits"), [(iSwapGate(), (0, 1)), (DCXGate(), (0, 1)), (DCXGate(), (1, 0))]
)
def test_noise_that_a_gate_moves_is_never_put_on_the_wrong_qubit(gate, qubits):
    flaws = Flaws(parity=[0, 2e-3])
    table = learned(layer_of(gate, qubits), DECAY, flaws).table
    found = derived(table, DECAY, flaws)
    noise = found[found.name.isin(["parity_splitting", "frequency_noise"])]
    assert not (noise.good & (noise.z.abs() > 4.5)).any(), noise.to_string()
    assert all("exchanges qubits 0 and 1" in reason for reason in noise.reason[~noise.good])
    terms = compare(table, DECAY)
    assert terms.good.mean() > 0.95
    assert terms.z[terms.good].abs().max() < 4.8


def test_a_phase_that_rests_on_the_first_time_costs_only_the_frequency():
    model = Lindbladian.from_device(1, t1=1e-4, t2=5e-6)
    table = learn(simulate(model, 0, span=30, num_settings=54, shots=3000)).table
    assert "another solution" in row(table, "detuning").reason
    assert_right(row(table, "T1"), 1e-4, 0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_model_never_fits_worse_than_one_that_it_contains(seed):
    """A pair from plus under strong ZZ, on a clock that is late and jitters."""
    model = Lindbladian.from_device(
        2, t1=1.5e-4, t2=4e-5, detuning=[39e3, 29e3], zz={(0, 1): -63e3}
    )
    rng, times = np.random.default_rng(seed), np.linspace(0, 25.6e-6, 10)
    real = dict(zip(times, times * rng.normal(1, 0.01, 10) + 7e-7 * (times > 0)))
    settings = [
        {"time": t, "prep": "++", "basis": a + b} for t, a, b in product(times, "XYZ", "XYZ")
    ]
    chances = probabilities(model, [{**s, "time": real[s["time"]]} for s in settings], (0.02, 0.02))
    records = with_counts(settings, chances, 2700, rng)
    whole, smaller = (learn(records, terms="idle", slow_noise=slow).table for slow in (True, False))
    assert row(whole, "goodness_of_fit").value < 1.1 * row(smaller, "goodness_of_fit").value
    assert_right(row(whole, "zz"), -63e3, 0.1)


def test_a_beat_of_a_few_turns_is_not_taken_for_a_fast_decay():
    model = transmons(2, 0) + Lindbladian({"Z0": 1.75e5})
    flaws = Flaws(spread=[3.5e3, 0], parity=[6.2e3, 0])
    for seed in range(3):
        table = learn(simulate_flawed(model, flaws, seed, max_time=1e-4)).table
        assert_right(row(table, "parity_splitting", 0), 6.2e3, 0.05)
        assert row(table, "goodness_of_fit").quality == "good"


def quietly(model, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return model.expectation(*arguments)


def test_the_model_of_a_t1_scan_relaxes_as_its_counts_do_and_warns_of_the_rest():
    truth, times = Lindbladian.from_device(1, t1=4e-5), np.linspace(0, 1.8e-4, 7)
    model = learn(measured(truth, T1), terms="idle").lindbladian
    assert model.is_completely_positive
    assert quietly(model, "Z0", "1", times) == pytest.approx(
        1 - 2 * np.exp(-times / 4e-5), abs=0.05
    )
    saved = json.loads(json.dumps(model, cls=ExperimentEncoder), cls=ExperimentDecoder)
    for each, time in (
        (model, 4e-5),
        (saved, 4e-5),
        (model.in_unit("us"), 40),
        (model + Lindbladian(), 4e-5),
    ):
        with pytest.warns(UserWarning, match="X0 depends on terms that the counts left open"):
            each.expectation("X0", "+", time)


@pytest.mark.parametrize("kinds", [X_ONLY, RAMSEY, RAMSEY + T1])
@pytest.mark.parametrize("terms", ["idle", "all"])
def test_the_model_reproduces_its_own_fringes(kinds, terms):
    model, times = (
        learn(measured(QUBIT, kinds), terms=terms).lindbladian,
        np.linspace(0, 1.8e-4, 19),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error" if terms == "idle" else "ignore", UserWarning)
        found = model.expectation("X0", "+", times)
    assert found == pytest.approx(QUBIT.expectation("X0", "+", times), abs=0.04)


def test_a_prediction_that_depends_on_an_open_sign_warns():
    model = learn(measured(QUBIT, X_ONLY), terms="idle").lindbladian
    with pytest.warns(UserWarning, match="left open"):
        model.expectation("Y0", "+", 8e-6)
