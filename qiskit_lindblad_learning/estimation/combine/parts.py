"""Telling a bad qubit from its healthy neighbour, by estimating the parts of a region alone."""

from collections.abc import Sequence

import numpy as np

from ...model.layout import exact_terms
from ...model.paulis import Support
from ...model.supports import closure, neighbours
from ..data.readout import MIN_CONTRAST, contrast
from ..endpoint.shadows import Shadows
from ..regions import verdicts
from ..regions.local import LocalEstimate
from ..regions.window import ActiveModel

_NO_MISFIT = (verdicts.AMBIGUOUS, verdicts.DECAYED, verdicts.TRUNCATED)
_MAX_EARLY_POLARIZATION = 0.4


def troubled_parts(estimates: Sequence[LocalEstimate], max_error: float) -> list[Support]:
    """Return the smaller supports within windows that misfit or are not fully determined."""
    own = {estimate.qubits for estimate in estimates}
    troubled = [e.qubits for e in estimates if is_troubled(e, max_error)]
    return [support for support in closure(troubled) if support not in own]


def is_troubled(estimate: LocalEstimate, max_error: float) -> bool:
    """Whether the window misfits, holds an unreadable qubit or leaves a value undetermined."""
    size = estimate.layout.size
    readable = contrast(estimate.values[size:].reshape(-1, 2)) > MIN_CONTRAST
    determined = estimate.variance[:size] < max_error**2
    return bool(estimate.problem) or not (readable.all() and determined.all())


def judge_parts(
    model: ActiveModel,
    regions: Sequence[LocalEstimate],
    parts: Sequence[LocalEstimate],
    max_error: float,
) -> dict[Support, str]:
    """Mark the fitted parts that prove nothing, and return the regions that spoil all of theirs.

    A part holds its region's larger terms fixed. If the region misfits, that is safe only where
    one of its qubits is to blame, and where the data still determines those terms.
    """
    for part in parts:
        # Without its region, a part has too few outcomes to rule out an alias of such a rotation.
        if not part.problem and _first_angle(model, part.qubits) > np.pi:
            part.problem = verdicts.AMBIGUOUS
    singles = [part for part in parts if len(part.qubits) == 1]
    blamed = {
        part.qubits[0]
        for part in singles
        if part.problem not in _NO_MISFIT and is_troubled(part, max_error)
    }
    return {
        region.qubits: region.problem
        for region in regions
        if region.problem not in ("", *_NO_MISFIT)
        and (blamed.isdisjoint(region.qubits) or _holds_guesses(model, region, max_error))
    }


def masked_rotations(
    model: ActiveModel, supports: Sequence[Support], parts: Sequence[LocalEstimate]
) -> dict[int, str]:
    """Return the qubits whose own Hamiltonian cannot be told from their coupling to a neighbour.

    That neighbour forgets its preparation by the first node, and then acts as a fixed field.
    """
    near = neighbours(supports)
    masked: dict[int, str] = {}
    for qubit in (part.qubits[0] for part in parts if len(part.qubits) == 1):
        window = model.window((qubit,), model.data.first_time)
        if contrast(window.readout[0]) > MIN_CONTRAST and window.times[-1] > 0:
            shadows = Shadows(window, window.readout)
            drawn = np.abs(shadows.transfer[-1, 1:, 0]) - 3 * np.sqrt(shadows.variance[-1, 1:, 0])
            if drawn.max() > _MAX_EARLY_POLARIZATION:
                masked |= dict.fromkeys(near[qubit], verdicts.masked(qubit))
    return masked


def _first_angle(model: ActiveModel, qubits: Support) -> float:
    """Return the angle by which the terms on exactly ``qubits`` turn them by the first node."""
    if qubits not in model.terms:
        return 0.0
    h = model.terms[qubits][exact_terms(len(qubits))[1] == 0]
    return float(2 * np.linalg.norm(h) * model.data.first_time)


def _holds_guesses(model: ActiveModel, region: LocalEstimate, max_error: float) -> bool:
    """Whether the model has an undetermined term on all of the region's qubits."""
    if region.qubits not in model.terms:
        return False
    variance = region.variance[region.layout.span[region.regions[0]]]
    return not np.all(variance[model.terms[region.qubits] != 0] < max_error**2)
