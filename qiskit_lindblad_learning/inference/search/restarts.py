"""Other starts for the qubits that the model does not fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...algebra.layout import Terms, full_layout
from ...algebra.paulis import Support
from ...algebra.supports import clusters, num_coefficients
from ...dynamics.spectrum import COVARIANCE, SHAPE, VARIANCE
from ..fit.frequency_scan import fast_rotation
from ..fit.logarithm import hamiltonian_start
from ..fit.start import Start
from ..regions.freedom import Freedom
from ..regions.verdicts import Kind, Verdict
from ..regions.workers import Workers
from .contest import Proposal

# Bounds on a coefficient times the first time: what the sweeps find by themselves, and about twice
# the error of a logarithm.
_SLOW_ANGLE, _NOISE_ANGLE = 0.25, 0.02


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
