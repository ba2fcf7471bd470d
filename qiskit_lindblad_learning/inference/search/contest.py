"""One loop for every other solution that is proposed.

A fit reaches only the optimum nearest to its start. So each proposal is refined with the real
likelihood. One that fits clearly better replaces the model, one that ran away is dropped, and the
others are kept for the last step to see which of them tie.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra.layout import place_of
from ...algebra.paulis import Support
from ...algebra.supports import closure, num_coefficients
from ...dynamics.spectrum import SHAPE, VARIANCE
from ..fit.refine import Step
from ..fit.sweeps import settle
from ..forward.residuals import dispersion
from ..regions.freedom import Freedom
from ..regions.verdicts import TIE, Verdict
from ..regions.workers import Workers
from ..regions.working import Patch, WorkingModel

# Steps that stop early leave a coefficient off by up to this, in rad by the last time.
_SAME = 0.25

# A rival that leaves this many times the model's chi-square could not tie, whatever the misfit.
_HOPELESS = 5.0


class Proposal(NamedTuple):
    """A start: the model with some of its terms and flaws replaced."""

    patch: Patch
    #: What to say of the values on which it disagrees, should it tie.
    verdict: Verdict
    #: How much less likely it is beforehand, as a chi-square.
    price: float = 0.0
    #: The growing last times through which a rough start must first be taken.
    stages: tuple[float, ...] = ()
    #: The smaller model to fit on the way, if any.
    freedom: Freedom | None = None
    #: Whether it needs no refining to fit as well as it ever will, as a mirror image does.
    exact: bool = False


class Contender(NamedTuple):
    """A solution that was not taken."""

    patch: Patch
    #: The qubits on which it differs.
    qubits: set[int]
    verdict: Verdict
    price: float
    #: Its cost in each region that it touches, as a chi-square.
    costs: Mapping[Support, float]


class Outcome(NamedTuple):
    """The best model, and the others."""

    model: WorkingModel
    contenders: list[Contender]
    #: The model's own cost in each region that was contested.
    costs: dict[Support, float]
    #: The qubits on which the last contest found a better solution.
    changed: frozenset[int] = frozenset()


def contest(
    before: Outcome,
    regions: Sequence[Support],
    proposals: Iterable[Proposal],
    last: float,
    workers: Workers,
) -> Outcome:
    """Refine each proposal on the times up to ``last``, in the ``regions`` that it touches."""
    model, contenders, costs = before.model, list(before.contenders), dict(before.costs)
    known: dict[Support, Step] = {}
    changed: frozenset[int] = frozenset()
    for wave in _waves(_promising(model, list(proposals), last, workers), regions):
        touched = [region for _, own in wave for region in own]
        fresh = [region for region in touched if region not in known]
        model, steps = settle(model, fresh, fresh, last, workers)
        known |= steps
        trial, found = _refined(model, [proposal for proposal, _ in wave], touched, last, workers)
        for proposal, own in wave:
            theirs, ours = (
                {r: each[r].cost if r in each else np.inf for r in own} for each in (found, known)
            )
            if not np.isfinite(list(theirs.values())).all():
                continue
            supports = closure(own)
            moved = differing(model, trial, supports)
            loser = Contender(
                trial.patch(supports), moved, proposal.verdict, proposal.price, theirs
            )
            gain = np.mean([(ours[r] - theirs[r]) / found[r].dispersion for r in own])
            if gain > proposal.price + TIE * bool(moved):
                # Even on the same branch, a clear gain leaves the earlier rivals out of date.
                changed |= moved or (proposal.patch.qubits if gain > TIE else set())
                better = loser.patch
                loser = loser._replace(
                    patch=model.patch(supports), price=-proposal.price, costs=ours
                )
                model, known = model.patched(better), known | {r: found[r] for r in own}
            contenders += [loser] * bool(moved)
    return Outcome(
        model, contenders, costs | {region: step.cost for region, step in known.items()}, changed
    )


def _promising(
    model: WorkingModel, proposals: Sequence[Proposal], last: float, workers: Workers
) -> list[Proposal]:
    """Drop the exact ones that misfit at first sight. Refining nonsense can take minutes."""
    jobs = [(p, (qubit,)) for p in proposals if p.exact for qubit in sorted(p.patch.qubits)]
    singles = sorted({single for _, single in jobs})
    own = dict(zip(singles, workers.map(dispersion, (model.window(s, last) for s in singles))))
    theirs = workers.map(dispersion, (model.patched(p.patch).window(s, last) for p, s in jobs))
    hopeless = {
        id(proposal)
        for (proposal, single), value in zip(jobs, theirs)
        if isinstance(value, Verdict)
        or (isinstance(ours := own[single], float) and value > _HOPELESS * ours)
    }
    return [proposal for proposal in proposals if id(proposal) not in hopeless]


def _refined(
    model: WorkingModel,
    wave: Sequence[Proposal],
    regions: list[Support],
    last: float,
    workers: Workers,
) -> tuple[WorkingModel, dict[Support, Step]]:
    trial = model.allowing(wave[0].freedom or model.freedom)
    for proposal in wave:
        trial = trial.patched(proposal.patch)
    for horizon in wave[0].stages:
        trial = settle(trial, regions, regions, horizon, workers)[0]
    return settle(trial.allowing(model.freedom), regions, regions, last, workers)


def _waves(
    proposals: Iterable[Proposal], regions: Sequence[Support]
) -> Iterator[list[tuple[Proposal, list[Support]]]]:
    """Group the proposals that are refined alike and share no qubit, to run together."""
    holding = defaultdict(list)
    for region in regions:
        for qubit in region:
            holding[qubit].append(region)
    waiting = [
        (p, sorted({region for qubit in p.patch.qubits for region in holding[qubit]}))
        for p in proposals
    ]
    while waiting:
        wave, later, busy, first = [], [], set[int](), waiting[0][0]
        for proposal, own in waiting:
            alike = (proposal.stages, proposal.freedom) == (first.stages, first.freedom)
            if alike and busy.isdisjoint(qubits := set().union(*own)):
                wave.append((proposal, own))
                busy |= qubits
            else:
                later.append((proposal, own))
        yield wave
        waiting = later


def differing(first: WorkingModel, second: WorkingModel, supports: Sequence[Support]) -> set[int]:
    """Return the qubits on which two models are not just one optimum, found twice."""

    def numbers(model: WorkingModel, support: Support) -> np.ndarray:
        terms = 2 * model.terms.get(support, np.zeros(num_coefficients(len(support))))
        noise = model.flaw(VARIANCE, *support) ** 0.5, model.flaw(SHAPE, *support) ** 0.25
        return np.append(terms, noise)

    def blur(qubit: int) -> float:
        """What a qubit can show of its frequencies ends with its coherence."""
        own = numbers(first, (qubit,))
        return max(1.0, own[place_of(1).diagonal()[1:]].sum(), own[-2] - own[-1])

    return {
        qubit
        for support in supports
        if np.abs(numbers(first, support) - numbers(second, support)).max()
        > _SAME * min(map(blur, support))
        for qubit in support
    }
