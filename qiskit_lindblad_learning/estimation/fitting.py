"""The region-by-region fit."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..model.layout import Layout, full_layout
from ..model.paulis import Support
from ..model.supports import closure, clusters, largest, num_coefficients
from .checks import structure
from .checks.probe import Finding, dispersion
from .combine.parts import judge_parts, masked_rotations, troubled_parts
from .combine.recovery import Evidence
from .fit.frequency_scan import fast_rotation
from .fit.full_step import fit_window
from .fit.sweeps import horizons, settle
from .regions import verdicts
from .regions.local import LocalEstimate
from .regions.window import ActiveModel, Window
from .regions.workers import Workers

# A coefficient is undetermined once its error could turn the state this far by the first node.
_MAX_ANGLE = 0.2
_MAX_SEARCH_ROUNDS = 5

# A qubit with more dispersion than this may be on the wrong branch of a fast rotation.
_MAX_MISFIT = 3.0

# An outside term is blamed only if it explains this much of the misfit on its qubits.
_MIN_SHARE = 0.03


def fit(
    model: ActiveModel, supports: list[Support], locality: int, search: bool, workers: Workers
) -> Evidence:
    """Fit every coefficient on ``supports``, and with ``search`` on the pairs found to interact."""
    found = _sparse_fit(model, supports, locality, search, workers)
    misfit = _misfit(model, workers)
    if (retry := _fast_start(model, misfit, locality, workers)).terms:
        second = _sparse_fit(retry, supports, locality, search, workers)
        if np.log(_misfit(retry, workers)).sum() < np.log(misfit).sum():
            model, found = retry, second
    supports, findings = found
    workers.stage("error bars")
    evidence = estimate_all(model, supports, fit_window, workers)

    workers.stage("testing the model")
    if findings is None:
        pairs = structure.candidate_pairs(model, supports, 1.0, workers)
        findings = structure.confirm(model, pairs, 1.0, workers)
    if locality > 1:
        findings |= structure.confirm(
            model, structure.candidate_triples(model, supports), 1.0, workers
        )
    findings = {qubits: found for qubits, found in findings.items() if found.share > _MIN_SHARE}
    for qubits in structure.strongest(findings):
        evidence.flags[qubits] = verdicts.beyond_model(qubits, findings[qubits].z, locality)
    return evidence


def estimate_all(
    model: ActiveModel,
    supports: list[Support],
    estimator: Callable[[Window], LocalEstimate],
    workers: Workers,
) -> Evidence:
    """Run ``estimator`` on every region, and on the further windows that sharpen the result."""
    regions, max_error = largest(supports), _MAX_ANGLE / model.data.first_time
    estimates = workers.estimate(estimator, map(model.window, regions))
    fits = {e.qubits: (e.chi_square, e.problem) for e in estimates}
    parts = workers.estimate(estimator, map(model.window, troubled_parts(estimates, max_error)))
    flags = judge_parts(model, estimates, parts, max_error)
    masked = masked_rotations(model, supports, parts)
    estimates += parts

    # Three qubits on their own are small enough for their whole likelihood, which holds the
    # information that pair marginals lose under strong coupling.
    triples = [c for c in clusters(regions) if len(c) == 3 and c not in fits]
    triples = [c for c in triples if not any(part.qubits[0] in c for part in parts)]
    windows = (model.window(c, regions=[r for r in regions if r[0] in c]) for c in triples)
    for whole in workers.estimate(estimator, windows):
        if not whole.problem:
            estimates = [e for e in estimates if e.qubits[0] not in whole.qubits] + [whole]

    _add_outside_aliases(model, supports, estimates)
    return Evidence(supports, estimates, max_error, fits, flags, masked)


def _sparse_fit(
    model: ActiveModel, given: list[Support], locality: int, search: bool, workers: Workers
) -> tuple[list[Support], dict[Support, Finding] | None]:
    """Build the sparse model. Return its supports, and what the last search left unexplained."""
    supports, findings = given, None
    evidence: dict[Support, float] = {}
    stages = horizons(model.data, locality)
    for number, horizon in enumerate(stages, 1):
        workers.stage(f"sparse fit, stage {number} of {len(stages)}")
        regions = largest(supports)
        evidence |= settle(model, regions, regions, horizon, workers)
        # Strong pairs must be caught before they wrap around, and weak ones need all the data.
        if not search or 1 < number < len(stages):
            continue
        for rounds_left in range(_MAX_SEARCH_ROUNDS, -1, -1):
            pairs = structure.candidate_pairs(model, supports, horizon, workers)
            findings = structure.confirm(model, pairs, horizon, workers)
            if not findings or not rounds_left:
                break
            new = structure.strongest(findings)
            supports, touched = closure([*supports, *new]), {q for pair in new for q in pair}
            regions = largest(supports)
            stale = [region for region in regions if touched.intersection(region)]
            evidence |= settle(model, regions, stale, horizon, workers)
    threshold = structure.discovery_threshold(len(model.data.qubits)) - 1
    unfounded = {pair for pair in set(supports) - set(given) if evidence.get(pair, 0) < threshold}
    for pair in unfounded:
        model.set(pair, np.zeros(num_coefficients(2)))
    return [support for support in supports if support not in unfounded], findings


def _fast_start(
    model: ActiveModel, misfit: np.ndarray, locality: int, workers: Workers
) -> ActiveModel:
    """Return a new model with only the fast rotations that the misfitting qubits seem to have."""
    qubits = [(qubit,) for qubit, value in zip(model.data.qubits, misfit) if value > _MAX_MISFIT]
    start = ActiveModel(model.data, model.preparation_error)
    scan = partial(fast_rotation, horizon=min(horizons(model.data, locality), default=0.0))
    rotations = workers.map(scan, map(start.window, qubits), lambda *_: None)
    for qubit, h in zip(qubits, rotations):
        if h is not None:
            theta = np.zeros(num_coefficients(1))
            theta[full_layout(1).coherent] = h
            start.set(qubit, theta)
    return start


def _misfit(model: ActiveModel, workers: Workers) -> np.ndarray:
    """Return the dispersion of each qubit's own outcomes."""
    windows = (model.window((qubit,)) for qubit in model.data.qubits)
    return np.array(workers.map(dispersion, windows, lambda *_: np.inf))


def _add_outside_aliases(
    model: ActiveModel, supports: list[Support], estimates: Sequence[LocalEstimate]
) -> None:
    """Complete each window's sums with the active terms around it, which it held fixed."""
    layout = Layout(supports)
    theta = layout.flatten(model.terms)
    everywhere = layout.aliases @ theta
    for estimate in estimates:
        spans = [layout.span[support] for support in estimate.layout.on(estimate.qubits)]
        index = np.r_[tuple(spans)]
        estimate.values[: len(index)] += everywhere[index] - estimate.layout.aliases @ theta[index]
