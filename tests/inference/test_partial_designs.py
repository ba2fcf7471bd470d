"""The Ramsey and T1 counts that laboratories already have."""

import re
from itertools import product

import numpy as np
import pytest

from qiskit_lindblad_learning import Lindbladian, learn
from tests.devices import compare, row
from tests.flaws import Flaws, assert_derived, derived
from tests.reference import flawed_probabilities, simulate, with_counts

QUBIT = Lindbladian.from_device(1, t1=1.2e-4, t2=9e-5, detuning=-31e3)
PAIR = Lindbladian.from_device(
    2, t1=[1.2e-4, 2e-4], t2=[9e-5, 1.5e-4], detuning=[-31e3, 18e3], zz={(0, 1): 12e3}
)
RAMSEY, X_ONLY, T1 = [("+", "X"), ("+", "Y")], [("+", "X")], [("1", "Z")]
BOTH = [
    *(("0+", "Z" + b) for b in "XY"),
    *(("1+", "Z" + b) for b in "XY"),
    *(("+0", b + "Z") for b in "XY"),
    ("11", "ZZ"),
]


def measured(model, kinds, flaws=None, seed=0, shots=2000):
    times = np.linspace(0, 1.8e-4, 46).tolist()
    settings = [{"time": t, "prep": p, "basis": b} for t, (p, b) in product(times, kinds)]
    chances = flawed_probabilities(model, settings, flaws or Flaws())
    return with_counts(settings, chances, shots, np.random.default_rng(seed))


def assert_honest(result, model, flaws=None):
    """No good row is wrong, and no reason blames the device or names an experiment's option."""
    table, terms = result.table, compare(result.table, model)
    assert not (terms.good & ~(terms.z.abs() < 4.5)).any(), terms[terms.good].to_string()
    assert not (terms.good & terms.significant & terms.absent).any()
    found = derived(table, model, flaws or Flaws())
    assert not (found.good & ~(found.z.abs() < 4.5)).any(), found[found.good].to_string()
    words = " ".join([*set(table.reason), str(result.summary)])
    forbidden = "no Lindbladian fits|outside the model|LinAlg|[Ss]ingular|num_times|num_settings"
    assert not re.search(forbidden, words), words
    return found.set_index(["name", "on"])


def good(found):
    return set(found.index.get_level_values(0)[found.good])


@pytest.mark.parametrize("flaws", [Flaws(), Flaws(1.5e3, 9e3, preparation=0.02, overrotation=0.02)])
def test_ramsey_and_t1_determine_an_idle_qubit(flaws):
    result = learn(measured(QUBIT, RAMSEY + T1, flaws), terms="idle")
    found = assert_honest(result, QUBIT, flaws)
    assert good(found) >= {"T1", "T2", "T2_echo", "detuning", "frequency_noise", "parity_splitting"}
    assert found.stderr["detuning"].max() < 60
    assert (found.stderr / found.truth)["T1"].max() < 0.1
    assert set(compare(result.table, QUBIT).name) == {
        "h_Z0",
        "gamma_X0_Y0",
        *(f"gamma_{p}0_{p}0" for p in "XYZ"),
    }


def test_ramsey_alone_gives_the_phase_and_no_t1():
    found = assert_honest(learn(measured(QUBIT, RAMSEY), terms="idle"), QUBIT)
    assert good(found) >= {"T2", "detuning"}
    assert "T1" not in good(found)


def test_t1_counts_alone_give_t1_and_no_phase():
    found = assert_honest(learn(measured(QUBIT, T1), terms="idle"), QUBIT)
    assert "T1" in good(found)
    assert not good(found) & {"T2", "T2_echo", "detuning", "frequency_noise", "parity_splitting"}


@pytest.mark.parametrize("flaws", [Flaws(), Flaws(parity=9e3)])
def test_x_alone_cannot_tell_the_sign_of_the_detuning(flaws):
    result = learn(measured(QUBIT, X_ONLY, flaws), terms="idle")
    found = assert_honest(result, QUBIT, flaws)
    assert "detuning" not in good(found)
    assert "both X and Y" in row(result.table, "detuning").reason
    assert flaws.parity or "T2" in good(found)


def test_x_alone_cannot_tell_a_beat_from_a_detuning():
    model = Lindbladian.from_device(1, t1=1.2e-4, t2=9e-5)
    table = learn(measured(model, X_ONLY, Flaws(parity=9e3)), terms="idle").table
    for name in ("detuning", "frequency_noise", "parity_splitting"):
        assert row(table, name).quality == "bad"


def test_conditional_ramsey_gives_zz():
    flaws = Flaws(parity=[4e3, 0])
    found = assert_honest(learn(measured(PAIR, BOTH, flaws), terms="idle"), PAIR, flaws)
    assert found.good[["T1", "T2", "detuning", "zz"]].all()
    assert found.stderr["zz"].max() < 100


def test_a_neighbour_that_stays_in_0_hides_zz_in_the_detuning():
    found = assert_honest(learn(measured(PAIR, BOTH[:2]), terms="idle"), PAIR)
    assert not good(found) & {"zz", "detuning"}


@pytest.mark.parametrize("kinds", [[("++", "XX")], [("++", "XX"), ("++", "YY"), ("11", "ZZ")]])
def test_simultaneous_ramsey_cannot_tell_the_sign_of_zz_for_sure(kinds):
    assert_honest(learn(measured(PAIR, kinds), terms="idle"), PAIR)


@pytest.mark.parametrize(
    ("model", "kinds"),
    [
        (QUBIT, RAMSEY),
        (QUBIT, X_ONLY),
        (QUBIT, T1),
        (PAIR, BOTH),
        (PAIR + Lindbladian.from_device([2], t1=1e-4), [("+++", b * 3) for b in "XYZ"]),
    ],
)
@pytest.mark.parametrize("method", ["fit", "chebyshev"])
def test_with_every_term_free_the_advice_is_to_choose_some(model, kinds, method):
    result = learn(measured(model, kinds), method=method)
    assert_honest(result, model)
    assert row(result.table, "h_X0").quality == "bad"
    assert result.table.reason.str.contains("terms='idle'").any()


def test_a_list_of_terms_gets_just_those_rows():
    model = Lindbladian({"Z0": 1e5}, {("Z0", "Z0"): 4e3})
    result = learn(measured(model, RAMSEY), terms=["h_Z0", "gamma_Z0_Z0"])
    assert_honest(result, model)
    terms = compare(result.table, model)
    assert list(terms.name) == ["h_Z0", "gamma_Z0_Z0"]
    assert (terms.good & terms.significant).all()


def test_complete_counts_show_that_relaxation_was_left_out():
    records = simulate(QUBIT, 0, num_settings=54, shots=3000)
    result = learn(records, terms=["h_Z0", "gamma_Z0_Z0"])
    assert "Allow more terms" in row(result.table, "gamma_Z0_Z0").reason


def test_idle_terms_are_sharper_on_complete_counts():
    records = simulate(PAIR, 0, span=14, num_times=8)
    idle, full = (learn(records, terms=terms).table for terms in ("idle", "all"))
    assert_derived(idle, PAIR, Flaws())
    assert row(idle, "gamma_X0_X0").stderr < 0.5 * row(full, "gamma_X0_X0").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "idel"}, "terms must be 'all', 'pauli', 'idle' or a list"),
        ({"terms": []}, "terms must be"),
        ({"terms": ["T1"]}, "got 'T1' in the list"),
        ({"terms": ["h_Z4"]}, r"must lie on the qubits \[0\], got \[4\]"),
        ({"terms": "idle", "method": "chebyshev"}, "terms must be 'all' with"),
        ({"slow_noise": "yes"}, "slow_noise must be True or False"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        learn(measured(QUBIT, T1), **options)


def test_a_coarse_grid_of_times_is_warned_of():
    records = measured(QUBIT, RAMSEY + T1)
    fine, coarse = (
        " ".join(learn(some, terms="idle").summary.warnings)
        for some in (records, [r for r in records if round(r["time"] / 4e-6) % 2 == 0])
    )
    assert "multiples of 125 kHz" in coarse
    assert "multiples" not in fine
