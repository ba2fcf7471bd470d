"""How far the counts and the priors together rule out another solution."""

from dataclasses import replace

import pytest

from qiskit_lindblad_learning import learn
from qiskit_lindblad_learning.algebra.layout import place_of
from qiskit_lindblad_learning.inference.checks.ties import ties
from qiskit_lindblad_learning.inference.regions.verdicts import Kind, Verdict
from qiskit_lindblad_learning.inference.regions.workers import start_workers
from qiskit_lindblad_learning.inference.search.contest import Contender, Outcome, Proposal, contest
from tests.inference.test_partial_designs import QUBIT, X_ONLY, measured

ON, Z, DOUBT = (0,), place_of(1)[3, 0], Verdict(Kind.AMBIGUOUS)


@pytest.fixture(scope="module")
def mirrored():
    """A fit to X alone, its estimates, and the opposite detuning, which fits exactly as well."""
    result = learn(measured(QUBIT, X_ONLY), terms="idle")
    terms = result._model.terms[ON].copy()
    terms[Z] *= -1
    mirror = result._model.updated({ON: terms}).patch([ON])
    return result._model, result._recovery.evidence.estimates, mirror


@pytest.mark.parametrize("price", [20, -20])
def test_the_likelier_of_two_equal_fits_wins_by_its_odds_wherever_the_fit_starts(mirrored, price):
    model, estimates, mirror = mirrored
    with start_workers("serial", [ON], progress=False) as workers:
        outcome = contest(
            Outcome(model, [], {}), [ON], [Proposal(mirror, DOUBT, price)], 1, workers
        )
    (tie,) = ties(outcome, estimates)
    won, lost = (each.terms[ON][Z] / model.terms[ON][Z] for each in (outcome.model, tie.model))
    assert (won, lost) == pytest.approx((price / 20, -price / 20), rel=0.01)
    assert tie.z**2 == pytest.approx(20, abs=1)


@pytest.mark.parametrize(("noise", "expected"), [(1, []), (4, [3]), (9, [2])])
def test_where_the_model_misfits_a_rival_must_lose_by_more(mirrored, noise, expected):
    model, (estimate,), mirror = mirrored
    outcome = Outcome(model, [Contender(mirror, {0}, DOUBT, 0.0, {ON: 136.0})], {ON: 100.0})
    found = ties(outcome, [replace(estimate, noise=noise)])
    assert [tie.z for tie in found] == pytest.approx(expected)
