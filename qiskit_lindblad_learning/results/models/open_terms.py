"""The model where the counts leave terms open: which values it takes, and what else they allow.

A sum of terms can be sharp while each of them is loose. Setting each to zero would then contradict
the counts. The fit's own sparse model does not. It starts from an ordinary qubit, which relaxes
towards 0, and moves only where the counts push it.
"""

import numpy as np

from ...algebra.layout import exact_terms, place_of
from ...algebra.paulis import spell
from ...inference.combine.recovery import Recovery, Values
from ...inference.regions.local import LocalEstimate, readout_keys
from ...inference.regions.verdicts import Kind
from ...model.lindbladian import Lindbladian

# An open direction is tried by this much, in rad by the last time. That changes a prediction that
# depends on it by about as much.
_TRIAL = 0.3

# A readout error cannot be negative, so it makes up for no more than about this.
_READOUT_ROOM = 0.02


def with_open_terms(
    recovery: Recovery, values: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and which to keep, with the fit's own where significance is no guide."""
    model, pool = recovery.evidence.model, recovery.pool
    values, kept = values.copy(), kept.copy()
    if model is None or recovery.evidence.biased or recovery.program.period:
        return values, kept
    for support, own in model.terms.items():
        if support not in recovery.layout.span or not all(map(model.readable, support)):
            continue
        span, windows = recovery.layout.span[support], pool.windows_of(support)
        if any(e.problem and e.problem.kind is not Kind.UNDETERMINED for e in windows):
            continue
        if not np.all(recovery.sparse_errors[span] < pool.max_error):
            taken = (own != 0) | ~kept[span]
        elif any(e.misfit or not e.complete for e in windows):
            taken = ~kept[span]
        else:
            continue
        taken &= np.abs(own) > 1e-9
        values[span], kept[span] = np.where(taken, own, values[span]), kept[span] | taken
    return values, kept


def open_changes(recovery: Recovery, found: Values, time_scale: float) -> list[Lindbladian]:
    """Return changes to the model that the counts would not notice.

    One is a mixture of all that they do not determine, and one leads to a rival solution.
    """
    layout, pool = recovery.layout, recovery.pool
    kinds = np.array([verdict and verdict.kind for verdict in found.verdict])
    loose = ~(found.error < pool.max_error) & (kinds == Kind.UNDETERMINED) & recovery.allowed
    # Any weights will do that do not cancel.
    mixture = (
        _TRIAL * np.cos(np.arange(layout.size)) * loose * (layout.weight > 1) * layout.coherent
    )
    for qubit in pool.qubits:
        if loose[span := layout.span[qubit,]].any():
            mixture[span] = _loose_direction(pool.windows_of((qubit,))[0], qubit, pool.max_error)
    rival = np.zeros(layout.size)
    for other, _ in pool.rivals():
        gap = (kinds == Kind.AMBIGUOUS) * (pool.sums @ (other.values - pool.values))
        rival = np.where(np.abs(gap) > np.abs(rival), gap, rival)
    return [_as_model(recovery, each / time_scale) for each in (mixture, rival) if each.any()]


def _loose_direction(window: LocalEstimate, qubit: int, max_error: float) -> np.ndarray:
    """Return a sum of the combinations of a qubit's own terms that one window leaves open."""
    own = np.r_[window.layout.span[window.qubits.index(qubit),]]
    rows = np.searchsorted(window.shared, [*own, *map(window.place, readout_keys((qubit,)))])
    if (
        not len(window.shared)
        or not np.isfinite(covariance := window.covariance[np.ix_(rows, rows)]).all()
    ):
        return np.zeros(len(own))
    levels, modes = np.linalg.eigh(covariance[:-2, :-2])
    levels, modes = levels[levels > max_error**2], modes[:, levels > max_error**2]
    readout = np.abs(covariance[-2:, :-2] @ modes / levels).max(axis=0, initial=1e-30)
    return (modes @ np.minimum(_TRIAL, _READOUT_ROOM / readout)).round(6)


def _as_model(recovery: Recovery, values: np.ndarray) -> Lindbladian:
    h, gamma = {}, {}
    for support, span in recovery.layout.span.items():
        own, place = values[span], place_of(len(support))
        for b, c in np.transpose(exact_terms(len(support)))[own != 0].tolist():
            if not c:
                h[spell(b, support)] = own[place[b, c]]
                continue
            b, c = sorted((b, c))
            entry = complex(own[place[b, c]], own[place[c, b]] * (b != c))
            gamma[spell(b, support), spell(c, support)] = entry
    return Lindbladian(h, gamma, qubits=recovery.pool.qubits, time_unit=recovery.program.time_unit)
