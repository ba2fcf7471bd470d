"""Telling a bad qubit from its healthy neighbour, by estimating the parts of a region alone."""

from collections.abc import Sequence

import numpy as np

from ...algebra.paulis import Support
from ...algebra.supports import closure, neighbours
from ...data.readout import readable
from ...dynamics.program import Program
from ..forward.shadows import Shadows
from ..regions.local import LocalEstimate
from ..regions.verdicts import INCONCLUSIVE, Kind, Mark, Scope, Verdict
from ..regions.window import Window
from ..regions.workers import Workers
from ..regions.working import WorkingModel

# A qubit that starts mixed and is this polarised by the first node has a T1 under twice that time.
_MAX_EARLY_POLARIZATION = 0.4


def troubled_parts(
    estimates: Sequence[LocalEstimate], model: WorkingModel, max_error: float
) -> list[Support]:
    """Return the smaller supports within windows that misfit or are not fully determined.

    Beside a qubit that is never read, a part would have the same counts and know less of its terms.
    """
    own, program = {estimate.qubits for estimate in estimates}, model.program
    read = [e for e in estimates if all(len(model.data.reading([q])) for q in e.qubits)]
    troubled = closure(e.qubits for e in read if is_troubled(e, max_error))
    return [s for s in troubled if s not in own and all({*program.unit_of(q)} <= {*s} for q in s)]


def is_troubled(estimate: LocalEstimate, max_error: float) -> bool:
    """Whether the window misfits, holds an unreadable qubit or leaves a value undetermined."""
    determined = estimate.variance[: estimate.layout.size] < max_error**2
    return bool(estimate.problem) or not (readable(estimate.readout).all() and determined.all())


def spoiled_regions(
    regions: Sequence[LocalEstimate],
    parts: Sequence[LocalEstimate],
    program: Program,
    max_error: float,
) -> list[Mark]:
    """Return the regions that misfit, though none of their qubits or gates does on its own.

    Then the fault is in the terms that tie them, which each part took from the region.
    """
    blamed = {
        qubit
        for part in parts
        if part.qubits == program.unit_of(part.qubits[0])
        and is_troubled(part, max_error)
        and not _inconclusive(part)
        for qubit in part.qubits
    }
    return [
        Mark(region.qubits, Scope.WITHIN, region.problem)
        for region in regions
        if region.problem and not _inconclusive(region) and blamed.isdisjoint(region.qubits)
    ]


def masked_rotations(
    model: WorkingModel,
    supports: Sequence[Support],
    parts: Sequence[LocalEstimate],
    workers: Workers,
) -> list[Mark]:
    """Return the qubits whose own Hamiltonian cannot be told from their coupling to a neighbour.

    That neighbour forgets its preparation by the first node, and then acts as a fixed field.
    """
    near, first = neighbours(supports), model.data.first_time
    qubits = [p.qubits[0] for p in parts if len(p.qubits) == 1 and model.readable(p.qubits[0])]
    found = workers.map(_early_polarization, (model.window((q,), first) for q in qubits))
    return [
        Mark(
            (other,),
            Scope.ROTATIONS,
            drawn if isinstance(drawn, Verdict) else Verdict(Kind.MASKED, qubits=(qubit,)),
        )
        for qubit, drawn in zip(qubits, found)
        if isinstance(drawn, Verdict) or drawn > _MAX_EARLY_POLARIZATION
        for other in sorted(near[qubit])
    ]


def _early_polarization(window: Window) -> float:
    if not window.complete:
        return 0.0
    shadows = Shadows(window, window.readout)
    return float(
        np.max(np.abs(shadows.transfer[-1, 1:, 0]) - 3 * shadows.variance[-1, 1:, 0] ** 0.5)
    )


def _inconclusive(estimate: LocalEstimate) -> bool:
    return estimate.problem is not None and estimate.problem.kind in INCONCLUSIVE
