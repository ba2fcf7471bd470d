"""Building the sparse model of a whole dataset: a start, sweeps, and the search for more pairs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ..algebra.paulis import Support
from ..algebra.supports import closure, largest
from .checks import structure
from .checks.probe import Finding
from .fit.refine import Step
from .fit.start import Start
from .fit.sweeps import horizons, settle
from .forward.flaws.pulses import TILT
from .forward.residuals import dispersion
from .regions.verdicts import Verdict
from .regions.workers import Workers
from .regions.working import WorkingModel
from .search.contest import Outcome, Proposal, contest
from .search.restarts import driven_rotations, fast_rotations, smaller_models, time_offsets

# Each round adds the strongest new pair of every qubit, and no device has more couplers on one.
_MAX_SEARCH_ROUNDS = 5

# A qubit with more dispersion than this may be on the wrong branch. In the outcomes of a triple,
# that much of one qubit shows as the second figure.
_MAX_MISFIT, _SUSPECT = 2.0, 1.15

# In rad: twice the width of its prior.
_USUAL_TILT = 0.08


class SparseFit(NamedTuple):
    """The model and its supports."""

    #: The model, with the other solutions that were found.
    outcome: Outcome
    supports: list[Support]
    #: The pairs outside the supports that interact, and those whose test broke down.
    findings: dict[Support, Finding]
    broken: dict[Support, Verdict]


def sparse_fit(
    start: Start, given: list[Support], search: bool, workers: Workers, last: float = 1.0
) -> SparseFit:
    """Fit the times up to ``last`` on the supports, and with ``search`` on interacting pairs."""
    model, qubits = start.model, start.model.data.qubits
    stages = [
        *(h for h in horizons(model.data, max(2 * search, *map(len, given))) if h < last),
        last,
    ]
    unexplained = tuple(qubit for qubit in qubits if qubit not in start.explained)
    # Most sets of ordinary qubits hold nothing, and testing them is far quicker than a sweep.
    supports = closure(
        s
        for s in [*given, *model.terms]
        if len(s) == 1 or s in model.terms or not start.explained.issuperset(s)
    )
    findings: tuple[dict[Support, Finding], dict[Support, Verdict]] = {}, {}
    steps: dict[Support, Step] = {}
    outcome = Outcome(model, [], {})

    def welcome(pair: Support) -> bool:
        # Settings that cannot tell the terms apart would only fill a new pair with guesses.
        return pair in known or (
            search and (findings[0][pair].complete or model.freedom.restricted)
        )

    known = set(given)
    for number, horizon in enumerate(stages, 1):
        workers.stage(f"sparse fit, stage {number} of {len(stages)}")
        among = qubits if horizon == last else unexplained
        model, found = _settle_around(model, supports, among, horizon, workers)
        steps |= found
        if horizon == last:
            outcome = _restarted(Outcome(model, [], {}), found, supports, start, stages, workers)
            model = outcome.model
        # Strong pairs must be caught before they wrap around, and weak ones need all the data.
        elif not search or number > 1:
            continue
        for rounds_left in range(_MAX_SEARCH_ROUNDS, -1, -1):
            pairs = structure.candidate_pairs(model, supports, among, horizon, workers)
            findings = structure.confirm(model, pairs, horizon, workers)
            new = [pair for pair in structure.strongest(findings[0]) if welcome(pair)]
            if not (new := new or list(known & findings[0].keys())) or not rounds_left:
                break
            supports, among = closure([*supports, *new]), tuple(sorted(set().union(*pairs)))
            model, found = _settle_around(model, supports, [*set().union(*new)], horizon, workers)
            steps |= found
    skipped = [triple for triple in given if len(triple) == 3 and triple not in supports]
    if shown := list(structure.confirm(model, skipped, last, workers)[0]):
        model = settle(model, largest(closure([*supports, *shown])), shown, last, workers)[0]
    threshold = structure.discovery_threshold(len(qubits)) - 1
    founded = {pair for pair, step in steps.items() if step.evidence >= threshold}
    unfounded = set(supports) - known - founded
    return SparseFit(
        outcome._replace(model=model.without(unfounded)),
        closure(known | set(supports) - unfounded),
        {pair: found for pair, found in findings[0].items() if pair not in known},
        findings[1],
    )


def _settle_around(
    model: WorkingModel,
    supports: list[Support],
    qubits: Sequence[int],
    horizon: float,
    workers: Workers,
) -> tuple[WorkingModel, dict[Support, Step]]:
    regions, chosen = largest(supports), set(qubits)
    return settle(model, regions, [r for r in regions if chosen.intersection(r)], horizon, workers)


def _restarted(
    outcome: Outcome,
    steps: Mapping[Support, Step],
    supports: list[Support],
    start: Start,
    stages: list[float],
    workers: Workers,
) -> Outcome:
    """Give the qubits that misfit other starts, for as long as they do."""
    doubtful = [support for support in supports if not start.explained.issuperset(support)]
    doubtful += [region for region, step in steps.items() if step.dispersion > _SUSPECT]
    qubits = sorted(set().union(*doubtful))
    # Pulse errors take up a phase that is the same at all times, until they are too large to.
    turned = [q for q in start.model.data.qubits if abs(outcome.model.flaw(TILT, q)) > _USUAL_TILT]
    suspects = sorted({*qubits, *turned})

    # Few settings let a wrong solution fit well, as a fast transient does in place of an offset.
    loose = [q for q in qubits if not start.model.window((q,)).complete]

    def contested(proposals: Iterable[Proposal]) -> Outcome:
        return contest(outcome, largest(supports), proposals, stages[-1], workers)

    def within(qubits: Sequence[int]) -> list[Support]:
        return [support for support in supports if set(qubits).issuperset(support)]

    qubits = _misfitting(outcome.model, qubits, stages[-1], workers)
    outcome = contested(fast_rotations(start, within(qubits), stages, workers))
    qubits = _misfitting(outcome.model, qubits, stages[-1], workers)
    outcome = contested(driven_rotations(start, supports, [*qubits, *loose], workers))
    qubits = _misfitting(outcome.model, qubits, stages[-1], workers)
    outcome = contested(smaller_models(start, within(qubits), stages))
    return contested(time_offsets(outcome.model, supports, suspects, workers))


def _misfitting(
    model: WorkingModel, qubits: Sequence[int], horizon: float, workers: Workers
) -> list[int]:
    """Return the qubits whose own outcomes the model misses."""
    found = workers.map(dispersion, (model.window((qubit,), horizon) for qubit in qubits))
    return [q for q, each in zip(qubits, found) if isinstance(each, Verdict) or each > _MAX_MISFIT]
