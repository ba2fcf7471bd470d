"""A row is bad if it reads a doubtful value, and the rows that read none stay good.

Real fits are given the doubt afterwards, so that it is known exactly where it lies.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit.circuit.library import CZGate

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.inference.combine.recovery import Recovery
from qiskit_lindblad_learning.inference.regions.local import Rival
from qiskit_lindblad_learning.inference.regions.verdicts import Kind, Mark, Scope, Verdict
from qiskit_lindblad_learning.results.result import LearningResult
from tests.devices import row, transmons
from tests.flaws import Flaws
from tests.inference.test_layers import ERROR, layer_of, learned
from tests.reference import design, flawed_probabilities, with_counts

DOUBT = Verdict(Kind.AMBIGUOUS, detail="this doubt")
BROKEN = replace(DOUBT, kind=Kind.CRASHED)
PAIR, FLAWS = transmons(2, 0), Flaws(spread=1e3, parity=3e3)


@cache
def pair(other=None):
    """The fit of the expected counts, or of those of a device that differs in one way."""
    model, flaws = {
        None: (PAIR, FLAWS),
        "frequencies": (PAIR + Lindbladian({"Z0": 3e3, "Z0Z1": 2e3}), FLAWS),
        "relaxation": (PAIR + Lindbladian.from_device([0], t1=2e-4), FLAWS),
        "alias": (PAIR + Lindbladian(gamma={("X0Z1", "X0Z1"): 1e3}), FLAWS),
        "flaws": (PAIR, replace(FLAWS, parity=[6e3, 3e3], readout=[(0.05, 0.02), (0.01, 0.02)])),
    }[other]
    settings = design(2, 1e-4, np.random.default_rng(0))
    return learn(with_counts(settings, flawed_probabilities(model, settings, flaws), 5000))


@cache
def gate():
    return learned(layer_of(CZGate()), ERROR, depth=33, shots=5000)


def table_with(result, marks=(), **fields):
    """The rows if the only window had these fields."""
    before = result._recovery
    (estimate,) = before.evidence.estimates
    evidence = replace(before.evidence, estimates=[replace(estimate, **fields)], marks=marks)
    return LearningResult(Recovery(evidence, before.program, before.freedom)).table


def beside(result, other, z=0.0):
    (estimate,) = other._recovery.evidence.estimates
    return table_with(result, rivals=(Rival(estimate, z, DOUBT),))


def doubted(table):
    return table.reason.str.contains(DOUBT.detail)


@pytest.mark.parametrize("result", [pair, gate])
def test_every_kind_of_row_takes_the_verdict_of_its_window(result):
    assert (result().table.quality == "good").all()
    table = table_with(result(), problem=BROKEN)
    assert set(table.name[~doubted(table)]) <= {"goodness_of_fit"}


def test_a_verdict_on_a_qubit_reaches_all_its_rows_and_no_others():
    table = table_with(pair(), [Mark((0,), Scope.WITHIN, BROKEN)])
    assert list(doubted(table)) == [on == (0,) for on in table.components]


def test_a_verdict_on_rotations_reaches_the_frequency_and_spares_the_decay():
    table = table_with(pair(), [Mark((1,), Scope.ROTATIONS, DOUBT)])
    assert set(table.name[doubted(table)]) == {"h_X1", "h_Y1", "h_Z1", "detuning"}
    assert set(table.components[doubted(table)]) == {(1,)}


@pytest.mark.parametrize(
    ("other", "names"),
    [
        ("frequencies", {"h_Z0", "detuning", "h_Z0Z1", "zz"}),
        ("relaxation", {"gamma_X0_X0", "gamma_X0_Y0", "T1", "T2", "T2_echo"}),
        # To qubit 0 alone, the pair's term looks like its own gamma_X0_X0.
        ("alias", {"gamma_X0Z1_X0Z1", "gamma_X0_X0", "T1"}),
        ("flaws", {"T2", "frequency_noise", "parity_splitting", "readout_error_0"}),
    ],
)
def test_a_tie_costs_the_rows_on_which_the_solutions_differ(other, names):
    # A doubtful thermal population has no row.
    table, ours, theirs = (
        each[each.name != "thermal_population"].reset_index()
        for each in (beside(pair(), pair(other)), pair().table, pair(other).table)
    )
    assert names <= set(table.name[doubted(table)])
    gaps = (ours.value.map(plain) - theirs.value.map(plain)).map(abs)
    z = gaps / np.hypot(ours.stderr, theirs.stderr)
    assert doubted(table)[z > 5].all()
    # The wander has no rival's value of its own, and goes with the readout.
    spared = (z < 1) & ~table.name.isin([*names, "frequency_wander"])
    assert spared.mean() > 0.9
    assert other == "alias" or (table.quality[spared] == "good").all()
    assert row(table, "T1", 1).quality == row(table, "detuning", 1).quality == "good"


def plain(value):
    return getattr(value, "nominal_value", value)


def test_a_solution_that_nearly_ties_widens_the_error_in_place_of_a_verdict():
    close, far = (row(beside(pair(), pair("frequencies"), z), "zz") for z in (3.5, 4.5))
    assert (close.quality, far.quality) == ("bad", "good")
    # The other solution is as many errors away as the counts put it.
    assert far.stderr == pytest.approx(2 * 2e3 / np.pi / 4.5, rel=0.02)


def test_an_infidelity_takes_the_verdict_of_the_terms_that_it_sums():
    error = ERROR + Lindbladian(gamma={("Z0Z1", "Z0Z1"): 2e-3})
    table = beside(gate(), learned(layer_of(CZGate()), error, depth=33, shots=5000))
    assert DOUBT.detail in row(table, "infidelity").reason
    assert row(table, "coherent_infidelity").quality == "good"
