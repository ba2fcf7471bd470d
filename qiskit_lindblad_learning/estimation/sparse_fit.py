"""Building the sparse model of a whole dataset: a start, sweeps, and the search for more pairs."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..model.layout import Terms, full_layout
from ..model.paulis import Support
from ..model.supports import closure, clusters, largest, num_coefficients
from .checks import structure
from .checks.probe import Finding, dispersion
from .fit.frequency_scan import fast_rotation
from .fit.logarithm import hamiltonian_start
from .fit.start import Start
from .fit.sweeps import horizons, settle
from .regions.verdicts import Verdict
from .regions.workers import Workers
from .regions.working import WorkingModel

# Each round adds the strongest new pair of every qubit, and no device has more couplers on one.
_MAX_SEARCH_ROUNDS = 5

# A qubit with more dispersion than this may be on the wrong branch of a fast rotation.
_MAX_MISFIT = 2.0

# Bounds on a coefficient times the first time: what the sweeps find by themselves, and about twice
# the error of a logarithm.
_SLOW_ANGLE, _NOISE_ANGLE = 0.25, 0.02


class SparseFit(NamedTuple):
    """The model and its supports."""

    model: WorkingModel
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
    evidence: dict[Support, float] = {}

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
        evidence |= found
        if horizon == last:
            model = _with_fast_rotations(model, supports, start, stages, workers)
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
            evidence |= found
    skipped = [triple for triple in given if len(triple) == 3 and triple not in supports]
    if shown := list(structure.confirm(model, skipped, last, workers)[0]):
        model = settle(model, largest(closure([*supports, *shown])), shown, last, workers)[0]
    threshold = structure.discovery_threshold(len(qubits)) - 1
    unfounded = {pair for pair in set(supports) - known if evidence.get(pair, 0) < threshold}
    model = model.without(unfounded)
    return SparseFit(
        model,
        closure(known | set(supports) - unfounded),
        {pair: found for pair, found in findings[0].items() if pair not in known},
        findings[1],
    )


def resettled(sparse: SparseFit, regions: Sequence[Support], workers: Workers) -> SparseFit:
    """Return the fit after a sweep that starts from ``regions``."""
    return sparse._replace(
        model=settle(sparse.model, largest(sparse.supports), regions, 1.0, workers)[0]
    )


def _settle_around(
    model: WorkingModel,
    supports: list[Support],
    qubits: Sequence[int],
    horizon: float,
    workers: Workers,
) -> tuple[WorkingModel, dict[Support, float]]:
    regions, chosen = largest(supports), set(qubits)
    return settle(model, regions, [r for r in regions if chosen.intersection(r)], horizon, workers)


def _with_fast_rotations(
    model: WorkingModel,
    supports: list[Support],
    start: Start,
    stages: list[float],
    workers: Workers,
) -> WorkingModel:
    """Start misfitting qubits again from rotations about any axis, and keep what fits better."""
    doubtful = [support for support in supports if not start.explained.issuperset(support)]
    qubits = sorted(set().union(*doubtful))
    misfit = dict(zip(qubits, _misfit(model, qubits, stages[-1], workers)))
    troubled = {qubit for qubit in qubits if misfit[qubit] > _MAX_MISFIT}
    ties = [support for support in supports if troubled.issuperset(support)]
    # Under a layer, the first depth is 1 and nothing has turned far by then.
    for cluster in clusters(ties) if model.protocol.gates is None else ():
        own = [support for support in ties if support[0] in cluster]
        before = [misfit[qubit] for qubit in cluster]
        for propose in (_by_logarithm, _by_scan):
            if max(before) < _MAX_MISFIT or not (terms := propose(start, own, stages[0], workers)):
                continue
            retry = model.without(own).updated(
                {s: v * model.freedom.allowed(s) for s, v in terms.items()}
            )
            for horizon in stages:
                retry = _settle_around(retry, supports, cluster, horizon, workers)[0]
            after = _misfit(retry, cluster, stages[-1], workers)
            if np.log(after).sum() < np.log(before).sum():
                model, before = retry, after
    return model


def _by_logarithm(start: Start, supports: list[Support], horizon: float, workers: Workers) -> Terms:
    pairs = [support for support in supports if len(support) == 2]
    terms: Terms = {}
    for pair, theta in zip(pairs, workers.map(hamiltonian_start, map(start.model.window, pairs))):
        if isinstance(theta, np.ndarray) and np.abs(theta).max() * horizon > _SLOW_ANGLE:
            # What turns less than this by the first time is as likely noise, and is found later.
            theta = theta * (np.abs(theta) * start.model.data.first_time > _NOISE_ANGLE)
            layout = full_layout(2)
            terms |= {s: theta[span] for s, span in zip(layout.on(pair), layout.span.values())}
    return terms


def _by_scan(start: Start, supports: list[Support], horizon: float, workers: Workers) -> Terms:
    singles = [support for support in supports if len(support) == 1]
    scanned = [single for single in singles if single[0] not in start.explained]
    found = workers.map(partial(fast_rotation, horizon=horizon), map(start.model.window, scanned))
    terms: Terms = {}
    for single, h in zip(scanned, found):
        if isinstance(h, np.ndarray):
            terms[single] = np.zeros(num_coefficients(1))
            terms[single][full_layout(1).coherent] = h
    kept = {single: start.model.terms[single] for single in singles if single in start.model.terms}
    return terms and kept | terms


def _misfit(
    model: WorkingModel, qubits: Sequence[int], horizon: float, workers: Workers
) -> list[float]:
    """Return the dispersion of each qubit's own outcomes."""
    found = workers.map(dispersion, (model.window((qubit,), horizon) for qubit in qubits))
    return [np.inf if isinstance(value, Verdict) else value for value in found]
