"""The likelihood fit on a whole dataset."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..algebra.layout import Layout
from ..algebra.paulis import Support
from ..algebra.supports import closure, clusters, largest
from .checks import structure
from .checks.judgement import fit_window
from .checks.populations import fit_populations
from .checks.ties import rival_estimates, ties, unanchored
from .combine import parts as splitting
from .combine.recovery import Evidence
from .fit.start import Start, idle_start
from .fit.sweeps import settle
from .regions.freedom import Freedom
from .regions.local import LocalEstimate, Rival
from .regions.verdicts import Kind, Mark, Scope, Verdict
from .regions.window import Window
from .regions.workers import Workers
from .regions.working import WorkingModel
from .search.alternatives import alternatives
from .search.contest import Outcome, contest
from .sparse_fit import SparseFit, sparse_fit

# A coefficient is undetermined once its error could turn the state this far by the first node.
_MAX_ANGLE = 0.2

# An outside term is blamed only if it explains this much of the misfit on its qubits.
_MIN_SHARE = 0.03

# A second is seldom needed, and a third changes nothing.
_MAX_CONTESTS = 3


def fit(
    model: WorkingModel, supports: list[Support], locality: int, search: bool, workers: Workers
) -> Evidence:
    """Fit every coefficient on ``supports``, and with ``search`` on the pairs found to interact."""
    workers.stage("frequencies")
    start = idle_start(model, supports, workers, search and not model.freedom.restricted)
    sparse = sparse_fit(start, supports, search, workers)
    workers.stage("other solutions")
    regions, outcome = largest(sparse.supports), _contested(sparse, start, workers)
    model = outcome.model
    workers.stage("error bars")
    found = estimate(fit_window, regions, model.window, workers)
    # A term that the screening missed has now moved its region, and so its neighbours' too.
    if missed := [
        e.qubits for e in found if e.moved and e.qubits not in model.terms and len(e.qubits) == 2
    ]:
        model, touched = settle(model, regions, missed, 1.0, workers)[0], set().union(*missed)
        stale = [e.qubits for e in found if touched.intersection(e.qubits)]
        fresh = dict(zip(stale, estimate(fit_window, stale, model.window, workers)))
        found = [fresh.get(e.qubits, e) for e in found]
    evidence = _gather(model, sparse.supports, found, fit_window, workers)
    estimates, tied = list(evidence.estimates), ties(outcome._replace(model=model), found)
    for index, tie, rival in rival_estimates(tied, evidence.estimates, workers):
        (rival,) = _with_outside_aliases(tie.model, sparse.supports, [rival])
        rivals = (*estimates[index].rivals, Rival(rival, tie.z, tie.verdict))
        estimates[index] = replace(estimates[index], rivals=rivals)
    workers.stage("testing the model")
    marks = [
        *evidence.marks,
        *unanchored(model, tied, regions),
        *_beyond(_tamed(model, found), sparse, locality, workers),
    ]
    troubled = {
        e.qubits[0]
        for e in estimates
        if len(e.qubits) == 1 and splitting.is_troubled(e, evidence.max_error)
    }
    troubled.update(q for mark in marks if mark.scope is Scope.WITHIN for q in mark.qubits)
    # A gate exchanges populations, or ties them to phases.
    troubled -= model.program.gate_on.keys()
    alone = [(qubit,) for qubit in sorted(troubled) if model.readable(qubit)]
    populations = estimate(fit_populations, alone, model.window, workers)
    return replace(
        evidence,
        estimates=estimates,
        marks=marks,
        populations={e.qubits[0]: e for e in populations},
    )


def _contested(sparse: SparseFit, start: Start, workers: Workers) -> Outcome:
    """Try the solutions that may fit as well. A better one has alternatives of its own."""
    outcome, regions = sparse.outcome, largest(sparse.supports)
    changed = frozenset(outcome.model.data.qubits)
    for _ in range(_MAX_CONTESTS):
        every = alternatives(outcome.model, start, regions)
        proposals = [each for each in every if each.patch.qubits & changed]
        # Qubits that nothing ties together say no more in one window than in their own.
        held = {*outcome.model.terms, *(s for each in proposals for s in each.patch.supports)}
        tied = [
            s
            for s in sparse.supports
            if len(s) == 1 or s in held or not start.explained.issuperset(s)
        ]
        outcome = contest(outcome, largest(tied), proposals, 1.0, workers)
        start = start._replace(rivals={})
        if not (changed := outcome.changed):
            break
    return outcome


def estimate(
    estimator: Callable[[Window], LocalEstimate],
    regions: Sequence[Support],
    cut: Callable[[Support], Window],
    workers: Workers,
) -> list[LocalEstimate]:
    """Return each region's estimate, marked as missing where its numbers broke down."""
    found = zip(regions, workers.map(estimator, map(cut, regions)))
    return [LocalEstimate.missing(r, e) if isinstance(e, Verdict) else e for r, e in found]


def estimate_all(
    model: WorkingModel,
    supports: list[Support],
    estimator: Callable[[Window], LocalEstimate],
    workers: Workers,
) -> Evidence:
    """Run ``estimator`` on a model that is known."""
    found = estimate(estimator, largest(supports), model.window, workers)
    return _gather(model, supports, found, estimator, workers)


def _gather(
    model: WorkingModel,
    supports: list[Support],
    estimates: list[LocalEstimate],
    estimator: Callable[[Window], LocalEstimate],
    workers: Workers,
) -> Evidence:
    """Add to the regions' ``estimates`` those of the further windows that sharpen the result."""
    regions, max_error = largest(supports), _MAX_ANGLE / model.data.first_time
    # Three qubits on their own are small enough for their whole likelihood, which holds the
    # information that pair marginals lose under strong coupling.
    triples = [
        cluster for cluster in clusters(regions) if len(cluster) == 3 and cluster not in regions
    ]
    fits = {e.qubits: (e.chi_square, e.problem or e.objection) for e in estimates}
    parts = estimate(
        estimator,
        splitting.troubled_parts(estimates, model, max_error),
        model.window,
        workers,
    )
    marks = splitting.spoiled_regions(estimates, [*estimates, *parts], model.program, max_error)
    marks += splitting.masked_rotations(model, supports, parts, workers)
    estimates = estimates + parts

    def whole(triple: Support) -> Window:
        return model.window(triple, regions=[region for region in regions if region[0] in triple])

    healthy = [triple for triple in triples if not any(part.qubits[0] in triple for part in parts)]
    for joint in estimate(estimator, healthy, whole, workers):
        if not joint.problem:
            estimates = [e for e in estimates if e.qubits[0] not in joint.qubits] + [joint]
    estimates = list(_with_outside_aliases(model, supports, estimates))
    return Evidence(supports, estimates, max_error, fits, marks, model=model)


def _tamed(model: WorkingModel, estimates: Sequence[LocalEstimate]) -> WorkingModel:
    """Keep only the usual terms of a fit that describes nothing. The others would just be slow."""
    failed = {e.qubits for e in estimates if e.problem and e.problem.kind is Kind.MISFIT}
    sound = closure(e.qubits for e in estimates if e.qubits not in failed)
    usual = Freedom("idle")
    wild = set(closure(failed)).difference(sound) & model.terms.keys()
    return model.updated({s: model.terms[s] * usual.allowed(s) for s in wild})


def _beyond(
    model: WorkingModel, sparse: SparseFit, locality: int, workers: Workers
) -> Iterator[Mark]:
    """Yield the pairs and triples that interact though they were not fitted."""
    supports, findings, broken = sparse.supports, sparse.findings, sparse.broken
    if locality > 1:
        more = structure.confirm(model, structure.candidate_triples(model, supports), 1.0, workers)
        findings, broken = findings | more[0], broken | more[1]
    yield from (Mark(qubits, Scope.WITHIN, verdict) for qubits, verdict in broken.items())
    findings = {qubits: found for qubits, found in findings.items() if found.share > _MIN_SHARE}
    for qubits in structure.strongest(findings):
        if not isinstance(model.freedom.terms, str):
            kind = Kind.BEYOND_TERMS
        elif not findings[qubits].complete:
            kind = Kind.UNDETERMINED
        else:
            kind = Kind.BEYOND_LOCALITY if len(qubits) > locality else Kind.BEYOND_SUPPORTS
        yield Mark(qubits, Scope.WITHIN, Verdict(kind, findings[qubits].z, qubits))


def _with_outside_aliases(
    model: WorkingModel, supports: list[Support], estimates: Iterable[LocalEstimate]
) -> Iterator[LocalEstimate]:
    """Complete each window's sums with the active terms around it, which it held fixed."""
    layout = Layout(supports)
    theta = layout.flatten(model.terms)
    everywhere = layout.aliases @ theta
    for found in estimates:
        index = np.r_[tuple(layout.span[support] for support in found.layout.on(found.qubits))]
        outside = everywhere[index] - found.layout.aliases @ theta[index]
        yield replace(found, values=found.values + np.pad(outside, (0, len(found.keys))))
