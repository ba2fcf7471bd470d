"""Other starts for the qubits that the model does not fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...algebra.layout import Terms, full_layout, place_of
from ...algebra.paulis import BLOCH, Support
from ...algebra.supports import closure, clusters, neighbours, num_coefficients
from ...dynamics.spectrum import COVARIANCE, SHAPE, VARIANCE, Key
from ..fit.free_rotation import Rotation, free_rotation
from ..fit.frequency_scan import fast_rotation
from ..fit.logarithm import hamiltonian_start
from ..fit.refine import refine
from ..fit.start import Start
from ..forward.flaws.pulses import TILT
from ..forward.flaws.time_offset import OFFSET_Z, offset_flaws, shows_offset
from ..regions.freedom import Freedom
from ..regions.verdicts import TIE, Kind, Verdict
from ..regions.window import OFFSET, Window
from ..regions.workers import Workers
from ..regions.working import WorkingModel
from .contest import Proposal

# Bounds on a coefficient times the first time: what the sweeps find by themselves, and about twice
# the error of a logarithm.
_SLOW_ANGLE, _NOISE_ANGLE = 0.25, 0.02

# Each neighbour that a rotation may depend on halves the circuits of a scan.
_MAX_CONTROLS = 2

# An offset that changes no prediction, but is in the model and so is fitted.
_SEED = 1e-9


def fast_rotations(
    start: Start, supports: Sequence[Support], stages: Sequence[float], workers: Workers
) -> Iterator[Proposal]:
    """Propose rotations about any axis, for each cluster of ``supports``."""
    # Under a layer, the first depth is 1 and nothing has turned far by then.
    for own in () if start.model.program.period else _by_cluster(supports):
        for propose in (_by_logarithm, _by_scan):
            if terms := propose(start, own, stages[0], workers):
                yield _proposal(start, own, terms, stages, start.model.freedom, noisy=False)


def smaller_models(
    start: Start, supports: Sequence[Support], stages: Sequence[float]
) -> Iterator[Proposal]:
    """Propose the solutions of the models that this one contains, so that it never fits worse.

    Each is tried on all times at once too: a misfit at early times can lead the stages astray.
    """
    whole = start.model.freedom
    smaller = [replace(whole, slow_noise=False)] * whole.slow_noise
    smaller += [replace(whole, terms="idle")] * (not whole.restricted)
    for own in _by_cluster(supports):
        terms = {s: start.model.terms[s] for s in own if s in start.model.terms}
        tries = [(freedom, stages[-1:]) for freedom in smaller]
        if not start.explained.issuperset(set().union(*own)):
            tries += [(whole, []), *((freedom, stages) for freedom in smaller)]
        for freedom, through in tries:
            yield _proposal(start, own, terms, through, freedom, freedom.slow_noise)


def driven_rotations(
    start: Start, supports: Sequence[Support], qubits: Sequence[int], workers: Workers
) -> Iterator[Proposal]:
    """Propose rotations that depend on the neighbours' Z, from scans of many times."""
    model, near = start.model, neighbours(supports)
    unexplained = filter(model.readable, sorted(set(qubits) - start.explained))
    for qubit in () if model.program.period else unexplained:
        data, at = model.data, place_of(1)[1:, 0]
        z = {other: BLOCH[data.prep([other])[:, 0], 3] for other in sorted(near[qubit])}
        controls = [other for other in z if np.ptp(z[other]) == 2][:_MAX_CONTROLS]
        places = {(qubit,): at} | {
            tuple(sorted((qubit, other))): place_of(2)[
                np.arange(1, 4) + 12 if qubit < other else 4 * np.arange(1, 4) + 3, 0
            ]
            for other in controls
        }
        axes = np.any([model.freedom.allowed(s)[own] for s, own in places.items()], axis=0)
        window = model.window((qubit,))
        signs = np.column_stack([np.ones(len(data.times)), *(z[q] for q in controls)])[
            window.circuits
        ]
        states = np.unique(signs[signs.all(axis=1)], axis=0)
        windows = (window.only((signs == state).all(axis=1)) for state in states)
        each = workers.map(partial(free_rotation, axes=axes), windows)
        if not (found := {i: r for i, r in enumerate(each) if isinstance(r, Rotation)}):
            continue
        fields = np.linalg.lstsq(states[list(found)], [r.h for r in found.values()])[0]
        terms = {support: np.zeros(num_coefficients(len(support))) for support in places}
        for (support, own), h in zip(places.items(), fields):
            terms[support][own] = h
        proposal = _proposal(start, closure(places), terms, (), model.freedom, noisy=False)
        # The fastest rotation has the sharpest phase.
        _, offset, at_zero = max(found.values(), key=lambda r: float(r.h @ r.h))
        if offset and not model.program.from_experiment:
            proposal.patch.flaws.update(offset_flaws(proposal.patch.qubits, offset, at_zero))
        yield proposal


def time_offsets(
    model: WorkingModel, supports: Sequence[Support], qubits: Sequence[int], workers: Workers
) -> Iterator[Proposal]:
    """Propose an offset for each cluster in which one of ``qubits`` fits better with one."""
    if model.program.period or model.program.from_experiment:
        return
    found = dict(zip(qubits, workers.map(_offset, (model.window((q,)) for q in qubits))))
    for cluster in clusters(supports):
        if steps := [step for q in cluster if isinstance(step := found.get(q), tuple)]:
            # It takes over the phase that the pulses' tilt stood for.
            level: dict[Key, float] = {(TILT, (qubit,)): 0.0 for qubit in cluster}
            late = model.updated({}, level | offset_flaws(cluster, *max(steps)[1:]))
            # It has proved itself already, and need not win by the margin of another branch too.
            yield Proposal(late.patch(zip(cluster)), Verdict(Kind.AMBIGUOUS), OFFSET_Z**2 - TIE)


def _offset(window: Window) -> tuple[float, float, bool] | None:
    """Return what an offset gains in chi-square, its size, and whether time 0 has it too."""
    rates, (qubit,) = np.linalg.eigvals(window.own_generator), window.qubits
    couplings = (np.abs(entries.values).max() for entries in window.outside.values())
    speed = max([rates.imag.max(), *couplings])
    decay = window.flaw(VARIANCE, qubit) ** 0.5 - rates.real.min()
    if window.late_qubit is not None or not shows_offset(speed, decay):
        return None
    plain, found = refine(window), []
    for at_zero in {False, not window.times[0]}:
        step = refine(window.at(window.theta, offset_flaws([qubit], _SEED, at_zero)))
        offset, gain = (
            step.flaws.get((OFFSET, (qubit,))),
            (plain.cost - step.cost) / step.dispersion,
        )
        if offset and gain > OFFSET_Z**2 and shows_offset(speed, decay, offset):
            found.append((gain, offset, at_zero))
    return max(found, default=None)


def _by_cluster(supports: Sequence[Support]) -> list[list[Support]]:
    return [[s for s in supports if s[0] in cluster] for cluster in clusters(supports)]


def _proposal(
    start: Start,
    supports: list[Support],
    terms: Terms,
    stages: Sequence[float],
    freedom: Freedom,
    noisy: bool,
) -> Proposal:
    """Nothing of the fit so far stays on the supports: it may have run away.

    With ``noisy``, the slow noise that the fringes gave does.
    """
    patch = start.model.patch(supports)
    flaws = {
        k: v for k, v in patch.flaws.items() if noisy or k[0] not in (VARIANCE, SHAPE, COVARIANCE)
    }
    terms = {support: values * freedom.allowed(support) for support, values in terms.items()}
    patch = patch._replace(terms=terms, flaws=flaws)
    return Proposal(patch, Verdict(Kind.AMBIGUOUS), 0.0, tuple(stages), freedom)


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
