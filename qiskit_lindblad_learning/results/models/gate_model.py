"""Choosing one model among those that a gate cannot tell apart."""

import numpy as np
from scipy import linalg, optimize

from ...algebra.layout import full_layout
from ...algebra.supports import closure
from ...dynamics.program import Gate
from ...inference.combine.recovery import Recovery
from ..rows.rates import positions

# Negative rates below this share of the whole error are noise, which positivity takes care of.
_NOISE_SHARE = 0.03


def chosen_terms(recovery: Recovery) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, and which to keep.

    A gate turns some terms into others, and then only their sum is sharp. Neither may be
    significant alone, so there the fit's own sparse model is taken, which has put the sum on one.
    """
    layout, model = recovery.layout, recovery.evidence.model
    values, kept = recovery.sparse_values.copy(), recovery.significant.copy()
    for gate in recovery.program.gates:
        if model is None or gate.measures or gate.qubits not in layout.span:
            continue
        index = positions(layout, gate.qubits)
        own = np.concatenate(
            [
                model.terms.get(s, np.zeros_like(values[layout.span[s]]))
                for s in closure([gate.qubits])
            ]
        )
        own = np.where((own == 0) & kept[index], values[index], own)
        values[index] = _in_a_physical_gauge(own, gate)
        kept[index] = np.abs(values[index]) > 1e-6 * np.abs(own).max(initial=1e-30)
    return values, kept


def _in_a_physical_gauge(terms: np.ndarray, gate: Gate) -> np.ndarray:
    """Move rates between the Paulis that the gate swaps, as far as it takes to leave none negative.

    Such a move changes no deep circuit. Raising the negative rates would add to the infidelity.
    """
    layout, step = full_layout(len(gate.qubits)), gate.transfer
    rates = terms[layout.diagonal]
    if -rates.clip(max=0).sum() <= _NOISE_SHARE * abs(rates.sum()):
        return terms
    stretches = [np.diag(row) for row in np.eye(len(step))[1:]]
    moves = np.array([layout.from_generator @ (s - step @ s @ step.T).ravel() for s in stretches])
    moves, unit = linalg.orth(moves.T, rcond=1e-6), np.abs(rates).max()

    def negative(sizes: np.ndarray) -> np.ndarray:
        moved = rates / unit + moves[layout.diagonal] @ sizes
        return np.append(moved.clip(max=0), 1e-2 * sizes)

    if not moves.size:
        return terms
    return terms + unit * moves @ optimize.least_squares(negative, np.zeros(moves.shape[1])).x
