"""What the model misses widens the errors of the rows that it can move, and of no others."""

import re
from functools import cache
from itertools import product

import numpy as np
import pytest
from qiskit.circuit.library import CZGate

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning import compare as compare_runs
from qiskit_lindblad_learning.inference.checks import judgement
from qiskit_lindblad_learning.inference.checks.judgement import fit_window
from qiskit_lindblad_learning.inference.forward.linearization import Linearization
from qiskit_lindblad_learning.inference.forward.prediction import trusted
from tests import departures
from tests.departures import KINDS, LAST, READOUT, Device, mixture, run, scan, scores, shifted
from tests.devices import compare, rms, row, transmons
from tests.flaws import Flaws
from tests.inference.test_layers import DECAY, layer_of, learned
from tests.inference.test_partial_designs import QUBIT, RAMSEY, measured
from tests.reference import design, flawed_probabilities, probabilities, simulate, with_counts

pair = cache(lambda kind: run(kind, 0))


def ordinary(model, rng):
    return Device(mixture([model], lambda _: [1]), [model])


def warnings_of(result):
    return " ".join(result.summary.warnings)


@pytest.mark.parametrize("kind", KINDS)
def test_a_pair_keeps_its_rows_and_they_are_right(kind):
    device, result = pair(kind)
    found = scores(device, result.table)
    assert found.good[found.row == "coefficient"].mean() > 0.97
    assert found.good[found.row.isin(["T1", "zz"])].all()
    assert found.z[found.good].abs().max() < 4.8, found[found.z.abs() > 4]
    assert rms(found.z[found.good]) > 0.4


@pytest.mark.parametrize(
    "kind", [departures.third_frequency, departures.defect, departures.bad_reset]
)
def test_a_scan_keeps_its_rows_and_its_goodness_of_fit_is_bad(kind):
    device, result = scan(kind, 0)
    found = scores(device, result.table).set_index("name")
    assert found.good[["T1(0,)", "T2(0,)", "detuning(0,)"]].all()
    assert found.z[found.good].abs().max() < 4.5, found
    assert row(result.table, "goodness_of_fit").quality == "bad"
    assert row(result.table, "T2").stderr < 0.1 * row(result.table, "T2").value.n


def test_a_misbehaving_phase_costs_t1_and_the_neighbour_nothing():
    table, plain = (pair(kind)[1].table for kind in (departures.third_frequency, ordinary))

    def ratio(name, qubit):
        return row(table, name, qubit).stderr / row(plain, name, qubit).stderr

    assert max(ratio("T1", 0), ratio("T1", 1), ratio("T2", 1)) < 1.25
    # The neighbour's frequency loses what the joint parities would have said of it.
    assert 2 * ratio("detuning", 1) < ratio("detuning", 0)


def test_a_readout_that_jitters_from_circuit_to_circuit_spares_the_neighbours_t1_and_readout():
    model, rng = transmons(2, 0), np.random.default_rng(0)
    settings = design(2, LAST, rng)
    steady = probabilities(model, settings, [(0.05, 0.05), (0.01, 0.02)])
    ends = [probabilities(model, settings, [e, (0.01, 0.02)]) for e in ((0.07, 0.03), (0.03, 0.07))]
    jittering = np.where(rng.random((len(settings), 1)) < 0.5, *ends)
    plain, table = (learn(with_counts(settings, c, 1000, rng)).table for c in (steady, jittering))
    assert row(table, "T1", 0).stderr > 1.5 * row(plain, "T1", 0).stderr
    assert row(table, "zz").quality == "good"
    for name in ("T1", "readout_error", "pulse_tilt"):
        assert row(table, name, 1).quality == "good"
        assert row(table, name, 1).stderr < 1.25 * row(plain, name, 1).stderr, name


def test_an_ordinary_device_pays_nothing_and_hears_of_nothing():
    model, ratios, z = transmons(1, 0), [], []
    for seed in range(25):
        result = learn(simulate(model, seed, num_settings=18, shots=9000))
        assert not result.summary.warnings
        exact = fit_window(result._model.window((0,)), doubting=False)
        (found,) = result._recovery.evidence.estimates
        ratios.append(np.sqrt(found.variance / exact.variance)[:12].max())
        z += compare(result.table, model).z.tolist()
    assert np.median(ratios) < 1.05
    assert 0.8 < rms(z) < 1.1


def test_the_summary_says_where_how_far_and_at_what_cost():
    result = scan(departures.third_frequency, 0)[1]
    pattern = r"the phase of qubit 0 departs from the model by up to ([0-9.]+)\. "
    pattern += r"That widens the error of T2 from ([0-9.]+)% to ([0-9.]+)%"
    size, before, after = map(float, re.search(pattern, warnings_of(result)).groups())
    t2 = row(result.table, "T2")
    # A tenth of the signal is at the third frequency.
    assert 0.05 < size < 0.25
    assert before < after == pytest.approx(100 * t2.stderr / t2.value.n, rel=0.05)
    assert not re.search("unreadable|too fast|explains|relaxation", warnings_of(result))


@pytest.mark.parametrize(
    ("kind", "pattern", "truth"),
    [
        (
            departures.drifting_t1,
            r"relaxation of qubit 0 drifted.*1/T1 by ([0-9.]+) /s",
            lambda a, b: 4 * (b.gamma["X0", "X0"] - a.gamma["X0", "X0"]).real,
        ),
        (
            departures.stepping_frequency,
            r"phase of qubit 0 drifted.*frequency by ([0-9.]+) kHz",
            lambda a, b: (b.h["Z0"] - a.h["Z0"]) / np.pi / 1e3,
        ),
    ],
)
def test_a_drift_is_told_with_its_size(kind, pattern, truth):
    device, result = pair(kind)
    told = float(re.search(pattern, warnings_of(result)).group(1))
    # A cubic overshoots a sudden step by a third.
    assert 0.8 < told / truth(*device.models) < 1.5
    assert "qubit 1" not in warnings_of(result)


def test_a_drifting_t1_is_the_mean_of_the_run():
    device, result = pair(departures.drifting_t1)
    first, last = (4 * model.gamma["X0", "X0"].real for model in device.models)
    found = row(result.table, "T1", 0)
    assert abs(1 / found.value.n - (first + last) / 2) < 0.08 * (last - first)
    assert found.stderr / found.value.n**2 < (last - first) / 4


def test_a_misfit_on_one_qubit_ties_it_to_no_other():
    device, result = run(departures.third_frequency, 1, n=4)
    found = scores(device, result.table)
    assert found.good[~found.name.str.contains("0")].all()
    assert found.z[found.good].abs().max() < 4.8
    assert "interact" not in warnings_of(result)


@pytest.mark.parametrize("spread", [1e3, 2e3])
def test_slow_noise_that_is_not_fitted_is_named_and_widens_the_dephasing(spread):
    model = transmons(1, 0)
    settings = design(1, LAST, rng := np.random.default_rng(0), num_settings=54)
    chances = flawed_probabilities(model, settings, Flaws(spread=spread))
    result = learn(with_counts(settings, chances, 3000, rng), slow_noise=False)
    assert "slow noise on 0 explains it" in warnings_of(result)
    assert "slow_noise=True" in warnings_of(result)
    assert "frequency_noise" not in set(result.table.name)
    found = compare(result.table, model)
    assert found.good.all()
    assert found.z.abs().max() < 4


def test_a_term_that_was_left_out_is_named_and_the_others_stay_right():
    model = QUBIT + Lindbladian({"X0": 1.5e3})
    result = learn(simulate(model, 0, num_settings=54, shots=3000), terms="idle")
    assert re.search("h_X0 explains it.*Allow more terms", warnings_of(result))
    assert row(result.table, "goodness_of_fit").quality == "bad"
    found = compare(result.table, model)
    assert found.good.all()
    assert found.z.abs().max() < 4


def test_an_unequal_pair_of_frequencies_is_no_unreadable_qubit():
    model, rng = Lindbladian.from_device(1, t1=2e-5, t2=1.2e-5), np.random.default_rng(0)
    fringes = product(np.arange(20, 10_000, 100) * 1e-9, ["+X", "+Y"])
    relaxing = product(np.linspace(2e-8, 8e-5, 40), ["1Z"])
    settings = [{"time": t, "prep": p, "basis": b} for t, (p, b) in [*fringes, *relaxing]]
    chances = mixture([shifted(model, 1e6), shifted(model, 1.3e6)], lambda _: (0.72, 0.28))
    result = learn(with_counts(settings, chances(settings, READOUT), 1000, rng), terms="idle")
    t1 = row(result.table, "T1")
    assert t1.quality == "good"
    assert abs(t1.value.n - 2e-5) < 4 * t1.stderr < 4e-6
    assert "the phase of qubit 0 departs" in warnings_of(result)
    assert "unreadable" not in str(result.summary)


def test_a_coherence_that_revives_is_still_the_phase():
    """Two beats: the model follows the first collapse, and has nothing left at the revival."""
    model, flaws = shifted(QUBIT, 55e3), Flaws(parity=5e3)
    parts = [
        measured(shifted(model, side * 33e3), RAMSEY, flaws, seed)
        for seed, side in enumerate((1, -1))
    ]
    records = [
        {**a, "counts": {bit: a["counts"][bit] + b["counts"][bit] for bit in "01"}}
        for a, b in zip(*parts)
    ]
    result = learn(records, terms="idle")
    found = row(result.table, "detuning")
    assert found.quality == "good"
    assert abs(found.value.n - 24e3) < 4 * found.stderr < 8e3
    assert "the phase of qubit 0 departs" in warnings_of(result)


def test_a_wander_of_radians_is_measured_and_costs_no_row():
    model, rng = transmons(2, 0), np.random.default_rng(0)
    settings = design(2, 1e-4, rng)
    shifts = np.outer(rng.normal(size=len(settings)), [3e3, 0])
    chances = flawed_probabilities(model, settings, Flaws(), wander=shifts)
    table = learn(with_counts(settings, chances, 500, rng)).table
    found, seen = compare(table, model), row(table, "frequency_wander", 0)
    assert found.good.all()
    assert found.z.abs().max() < 4.8
    assert abs(seen.value.n - 3e3) < 4 * seen.stderr < 1200


def test_draws_and_comparisons_carry_the_widened_errors():
    (device, result), plain = scan(departures.defect, 0), scan(ordinary, 0)[1]
    t1 = row(result.table, "T1")
    assert (
        t1.stderr / t1.value.n > 3 * row(plain.table, "T1").stderr / row(plain.table, "T1").value.n
    )
    drawn = [-1 / model.generator()[3, 3] for model in result.draw(100, seed=0)]
    assert np.std(drawn) == pytest.approx(t1.stderr, rel=0.35)
    settings = departures.scan_settings(rng := np.random.default_rng(1))
    again = with_counts(settings, device.chances(settings, READOUT), 4000, rng)
    assert not compare_runs(result, learn(again, terms="idle")).changed.any()


def test_a_gate_whose_phase_drifts_keeps_its_rows():
    layer, error = layer_of(CZGate()), DECAY + Lindbladian({"Z0Z1": 5e-3})
    ends = [error + Lindbladian({"Z0Z1": side * 1.2e-3}) for side in (-1, 1)]
    result = learned(layer, ends)
    found = compare(result.table, error)
    assert found.good.all()
    assert found.z.abs().max() < 4.8
    assert "the joint evolution of qubits 0 and 1 drifted" in warnings_of(result)
    assert row(result.table, "infidelity", 0, 1).quality == "good"


def test_a_gate_that_fits_nothing_spares_its_neighbour():
    error = DECAY + Lindbladian({"Z0Z1": 5e-3}) + Lindbladian.from_device([2], t1=2000, t2=1000)
    ends = [error, error + Lindbladian({"Z0Z1": 0.03})]
    table = learned(layer_of(CZGate(), (0, 1), 3), ends).table
    found = compare(table, error)
    healthy = found[~found.name.str.contains("[01]")]
    assert healthy.good.all()
    assert healthy.z.abs().max() < 4.8
    assert row(table, "T1", 2).quality == "good"
    assert row(table, "goodness_of_fit", 0, 1).quality == "bad"


def test_a_refit_that_trusts_fewer_times_goes_on_with_those(monkeypatch):
    refitted = judgement._refitted

    def shortened(*arguments):
        window = refitted(*arguments).window
        return Linearization(trusted(window.until(0.95 * window.times[-1])), last=True)

    monkeypatch.setattr(judgement, "_refitted", shortened)
    device, result = scan(departures.third_frequency, 0)
    found = scores(device, result.table).set_index("name")
    assert found.good["detuning(0,)"]
    assert found.z[found.good].abs().max() < 4.5
