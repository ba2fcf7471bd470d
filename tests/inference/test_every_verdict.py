"""The smallest device or design that earns each verdict."""

import re
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.dynamics import strings
from qiskit_lindblad_learning.dynamics.program import Program
from qiskit_lindblad_learning.inference import fitting
from qiskit_lindblad_learning.inference.checks import judgement
from qiskit_lindblad_learning.inference.regions.freedom import Freedom
from qiskit_lindblad_learning.inference.regions.verdicts import Kind, Verdict
from qiskit_lindblad_learning.results.result import failed_result
from qiskit_lindblad_learning.results.rows import table as table_module
from qiskit_lindblad_learning.results.rows.reasons import reason
from tests.departures import mixture, scan, shifted, third_frequency
from tests.devices import chain, ising, row, transmons
from tests.reference import design, probabilities, simulate, with_counts

QUBIT, PAIR = transmons(1, 0), transmons(2, 0)
small = partial(simulate, seed=0, num_settings=54, shots=3000)


def many_frequencies():
    rng = np.random.default_rng(0)
    settings = design(1, 1e-4, rng, num_settings=54)
    models = [shifted(QUBIT, shift) for shift in (0, 17e3, -41e3)]
    chances = mixture(models, lambda _: (0.4, 0.3, 0.3))(settings, (0.01, 0.02))
    return with_counts(settings, chances, 3000, rng)


def two_lifetimes():
    rng = np.random.default_rng(0)
    settings = design(1, 2e-4, rng, num_settings=180)
    each = [
        probabilities(Lindbladian.from_device(1, t1=t1, t2=1e-4), settings, (0.01, 0.02))
        for t1 in (6e-5, 3e-4)
    ]
    return with_counts(settings, sum(each) / 2, 1000, rng)


def with_memory(change):
    """Each circuit's second half of the shots is taken after the ``change``."""
    rng = np.random.default_rng(0)
    settings = design(1, 7 / QUBIT.strength, rng, num_settings=54)
    halves = [probabilities(m, settings, (0.01, 0.02))[:, 1:] for m in (QUBIT, QUBIT + change)]
    ones = np.hstack([rng.random((len(settings), 500)) < half for half in halves])
    return [{**s, "memory": np.where(bits, "1", "0").tolist()} for s, bits in zip(settings, ones)]


def stalled(patch):
    """The last step starts far from the solution, and may not move."""
    original = fitting.fit_window
    patch(fitting, "fit_window", lambda w: original(replace(w, theta=0.92 * w.theta)))
    patch(judgement, "_is_long", lambda solution: False)
    return learn(small(QUBIT))


def cramped(patch):
    """With room for few strings, a chain of four spreads as a larger device would."""
    patch(strings, "_CLOSED_SIZE", 16)
    patch(judgement, "trusted", partial(judgement.trusted, max_strings=16))
    records = simulate(ising(4, 0), 0, span=8, num_times=4, coupling=chain(4))
    return learn(records, supports=chain(4), executor="serial")


def broken(patch):
    patch(judgement, "solve", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    return learn(small(QUBIT))


def relaxing_at_once(_):
    model = PAIR + Lindbladian.from_device([0], t1=3e-7)
    return learn(simulate(model, 0, span=7 * model.strength / PAIR.strength))


def two_circuits(_):
    counts = [{"0": 20, "1": 980}, {"0": 600, "1": 400}]
    records = [{"time": t, "prep": "1", "basis": "Z", "counts": c} for t, c in enumerate(counts)]
    return learn(records, terms="idle")


def measured_again_and_again(_):
    layer, rng, records = QuantumCircuit(1, 1), np.random.default_rng(0), []
    layer.measure(0, 0)
    for depth, (prep, z), basis in product((1, 5, 20, 60), (("0", 1), ("1", -1), ("+", 0)), "XYZ"):
        ones = rng.binomial(2000, 0.5 - 0.48 * (basis == "Z") * (1 + (z - 1) * 0.99**depth))
        counts = {"0": 2000 - ones, "1": ones}
        records.append({"time": depth, "prep": prep, "basis": basis, "counts": counts})
    return learn(records, layer=layer)


def lindbladian(t1=1e-4, t2=None, **gamma):
    rates = {(label, label): rate for label, rate in gamma.items()}
    return Lindbladian.from_device(1, t1=t1, t2=t2) + Lindbladian(gamma=rates)


FAST = QUBIT + Lindbladian({"Z0": 5e4})
SCENARIOS = {
    Kind.MISFIT: ("h_Z0", lambda _: learn(many_frequencies())),
    Kind.DEPARTS: ("goodness_of_fit", lambda _: learn(two_lifetimes())),
    Kind.LOOSENED: ("T2_echo", lambda _: scan(third_frequency, 1)[1]),
    Kind.BEYOND_SUPPORTS: ("h_Z0", lambda _: learn(simulate(PAIR, 0), supports=[(0,), (1,)])),
    Kind.BEYOND_LOCALITY: ("h_Z0", lambda _: learn(simulate(PAIR, 0), 1)),
    Kind.BEYOND_TERMS: ("h_Z0", lambda _: learn(small(QUBIT), terms=["h_Z0", "gamma_Z0_Z0"])),
    Kind.NOT_CONVERGED: ("h_Z0", stalled),
    Kind.NOT_POSITIVE: (
        "gamma_Z0_Z0",
        lambda _: learn(small(lindbladian(Z0=-2e3), span=1, readout=(0.1, 0.1))),
    ),
    Kind.UNREADABLE: ("T1", lambda _: learn(small(QUBIT, readout=(0.5, 0.48)))),
    Kind.EXCHANGED: ("T1", lambda _: learn(small(QUBIT, readout=(0.97, 0.98)))),
    Kind.MASKED: ("h_Z1", relaxing_at_once),
    Kind.AMBIGUOUS: ("h_Z0", lambda _: learn(simulate(transmons(2, 1), 1, num_times=2))),
    Kind.TRUNCATED: ("h_Z1Z2", cramped),
    Kind.UNDETERMINED: ("h_Z0", lambda _: learn([r for r in small(QUBIT) if r["basis"] == "Z"])),
    Kind.ERASED: ("h_Z0", measured_again_and_again),
    Kind.UNTESTED: ("goodness_of_fit", two_circuits),
    Kind.UNRESOLVED: ("T1", lambda _: learn(small(Lindbladian({"Z0": 1e4}), span=3))),
    Kind.BIASED: (
        "h_Z0",
        lambda _: learn(small(FAST, span=0.4, shots=1e8, num_times=2), method="chebyshev"),
    ),
    Kind.TOO_FAST: ("h_Z0", lambda _: learn(small(FAST, span=30), method="chebyshev")),
    Kind.NUMERICAL: ("h_Z0", broken),
    Kind.CRASHED: ("h_Z0", lambda _: failed_result([(0,)], "it raised", "s")),
}


@pytest.mark.parametrize("kind", Kind, ids=lambda kind: kind.name)
def test_the_verdict_is_given(kind, monkeypatch):
    monkeypatch.setattr(table_module, "reason", lambda found, *_: found.kind.name if found else "")
    name, scenario = SCENARIOS[kind]
    table = scenario(monkeypatch.setattr).table
    rows = table[table.name == name]
    assert set(zip(rows.quality, rows.reason)) == {("bad", kind.name)}


@pytest.mark.parametrize("freedom", [Freedom(), Freedom("idle", slow_noise=False)])
def test_each_has_its_own_words_and_names_only_options_of_the_call(freedom):
    verdicts = [Verdict(kind, 7.0, (0, 1), "it raised") for kind in Kind]
    plain = [reason(verdict, Program(), freedom) for verdict in verdicts]
    assert len(set(plain) - {""}) == len(Kind)
    text = " ".join(plain)
    assert not re.search("num_times|num_settings|evolution,|Raise max_time", text)
    assert ("slow_noise=True" in text) != freedom.slow_noise
    assert ("no Lindbladian fits" in text) != freedom.restricted
    assert "num_times" in reason(Verdict(Kind.TRUNCATED), Program(from_experiment=True), freedom)


def test_drift_within_the_circuits_shows_in_the_memory_alone():
    records = with_memory(lindbladian(t1=5e-4))
    shuffled = [
        {**r, "memory": np.random.default_rng(i).permutation(r["memory"])}
        for i, r in enumerate(records)
    ]
    result = learn(records)
    assert "relaxation of qubit 0 drifted" in str(result.summary)
    assert "drifted" not in str(learn(shuffled).summary)
    found, rate = row(result.table, "T1"), 4 * QUBIT.gamma["X0", "X0"].real
    assert found.quality == "good"
    # The rate is the mean of the two halves'.
    assert abs(1 / found.value.n - rate - 1e3) < 200
    assert set(learn(with_memory(Lindbladian())).table.quality) == {"good"}


def test_a_frequency_that_steps_within_the_circuits_spares_t1():
    table = learn(with_memory(Lindbladian({"Z0": np.pi * 1e3}))).table
    assert row(table, "T1").quality == "good"
    found = row(table, "detuning")
    assert found.quality == "good"
    assert abs(found.value.n - QUBIT.h["Z0"] / np.pi - 500) < 150
    # Three standard errors reach both frequencies.
    assert 400 < 3 * found.stderr < 750
