"""Which of the other solutions tie with the one taken, and their last steps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra.chance import TERM_Z
from ...algebra.layout import place_of
from ...algebra.paulis import Support
from ...algebra.supports import closure
from ..regions.local import LocalEstimate
from ..regions.verdicts import TIE, Kind, Mark, Scope, Verdict
from ..regions.window import Window
from ..regions.workers import Workers
from ..regions.working import WorkingModel
from ..search.alternatives import SAFE_ANGLE
from ..search.contest import Contender, Outcome, differing
from .judgement import fit_window

# So many already disagree on whatever a qubit's counts leave open, and each costs a last step.
_MAX_RIVALS = 4


class Tie(NamedTuple):
    """A solution that the counts do not rule out."""

    model: WorkingModel
    #: The qubits on which it differs.
    qubits: set[int]
    #: By how many standard errors the counts prefer the one taken.
    z: float
    verdict: Verdict


def ties(outcome: Outcome, of_regions: Sequence[LocalEstimate]) -> list[Tie]:
    """Return the distinct ones. Where the model misfits, a rival must lose by more than that."""
    noise: dict[Support, float] = defaultdict(lambda: 1.0)
    for estimate in of_regions:
        for part in closure([estimate.qubits]):
            noise[part] = max(noise[part], estimate.noise)

    def z(contender: Contender) -> float:
        costs = contender.costs.items()
        excess = max((cost - outcome.costs[region]) / noise[region] for region, cost in costs)
        return max(excess + contender.price, 0.0) ** 0.5

    found: list[Tie] = []
    # One that has its own words for what is open comes first, and then the likeliest.
    for each in sorted(outcome.contenders, key=lambda c: (not c.verdict.detail, z(c))):
        near = [tie.model for tie in found if tie.qubits & each.qubits]
        if z(each) < TERM_Z and len(near) < _MAX_RIVALS:
            other = outcome.model.patched(each.patch)
            if all(differing(other, model, each.patch.supports) for model in near):
                found.append(Tie(other, each.qubits, z(each), each.verdict))
    return found


def unanchored(
    model: WorkingModel, found: Sequence[Tie], regions: Sequence[Support]
) -> Iterator[Mark]:
    """Yield the regions in which no later time confirms the phases of the first.

    That holds if there is no later time, or if coupled qubits are all in doubt by whole turns.
    Every branch of the logarithm is then a rival, and they are too many to try.
    """

    def frequency(of: WorkingModel, qubit: int) -> float:
        return 2 * of.terms[qubit,][place_of(1)[3, 0]] if (qubit,) in of.terms else 0.0

    turning = {
        qubit: tie.verdict
        for tie in found
        for qubit in tie.qubits
        if tie.z**2 < TIE
        and abs(frequency(model, qubit) - frequency(tie.model, qubit)) * model.data.first_time
        > np.pi
    }
    alone = not model.program.period and model.data.first_time >= 1
    for region in regions:
        if alone and np.linalg.eigvals(model.window(region).generator).imag.max() > SAFE_ANGLE:
            yield Mark(region, Scope.WITHIN, Verdict(Kind.AMBIGUOUS))
        elif len(region) > 1 and region in model.terms and turning.keys() >= set(region):
            yield Mark(region, Scope.WITHIN, turning[region[0]])


def rival_estimates(
    found: Sequence[Tie], estimates: Sequence[LocalEstimate], workers: Workers
) -> Iterator[tuple[int, Tie, LocalEstimate]]:
    """Yield each tie's estimate of each window that it moves, with that window's position."""
    jobs = [(i, tie) for tie in found for i, e in enumerate(estimates) if tie.qubits & {*e.qubits}]
    windows = ((_like(estimates[i], tie.model), bool(estimates[i].misfit)) for i, tie in jobs)
    for (i, tie), rival in zip(jobs, workers.map(_last_step, windows)):
        # One that broke down, or describes nothing, is no solution.
        if isinstance(rival, Verdict) or rival.problem or rival.keys != estimates[i].keys:
            continue
        yield i, tie, rival


def _like(estimate: LocalEstimate, model: WorkingModel) -> Window:
    regions = [tuple(estimate.qubits[place] for place in region) for region in estimate.regions]
    return model.window(estimate.qubits, regions=regions)


def _last_step(job: tuple[Window, bool]) -> LocalEstimate:
    return fit_window(*job)
