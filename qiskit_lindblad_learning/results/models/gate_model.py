"""Choosing one model among those that a gate cannot tell apart.

A gate turns some Pauli errors into others, and then only their sum is measured. How the sum is
divided is a choice. The one made here is the even one: all two-qubit Paulis get the same rate, as
under depolarizing noise, but for those that the counts show to differ. The rest of each sum goes to
the one-qubit Paulis, where relaxation and dephasing lie.
"""

import numpy as np
from scipy import linalg, optimize

from ...algebra.chance import QUBIT_Z, SUSPECTED_Z
from ...algebra.layout import full_layout, place_of
from ...algebra.paulis import Support
from ...algebra.supports import closure
from ...inference.combine.recovery import Recovery
from ..rows.rates import positions

# Terms that are tied to each other have a singular covariance. This share is added to it.
_RIDGE = 1e-9


def chosen_terms(recovery: Recovery) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, and which to keep.

    Neither term of a sharp sum may be significant alone. So off the diagonal of gamma the fit's own
    sparse model is taken, which has put the sum on one.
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
        values[index] = _with_even_rates(recovery, gate.qubits, own)
        kept[index] = np.abs(values[index]) > 1e-6 * np.abs(own).max(initial=1e-30)
    return values, kept


def _with_even_rates(recovery: Recovery, qubits: Support, terms: np.ndarray) -> np.ndarray:
    """Fit the diagonal of gamma to the estimate with few rates, none of them negative."""
    layout, index = full_layout(len(qubits)), positions(recovery.layout, qubits)
    free = recovery.allowed[index] & ~layout.coherent
    rates, window = free & layout.diagonal, recovery.pool.windows_of(qubits)[0]
    if window.problem or not rates.any():
        return terms
    places = positions(window.layout, tuple(map(window.qubits.index, qubits)))
    from_sums = layout.from_sums.toarray()[free]
    covariance = from_sums @ recovery.pool.covariance_in(window, places) @ from_sums.T
    gap = (recovery.sparse_values[index] - terms * ~rates)[free]
    if not (np.isfinite(covariance).all() and np.isfinite(gap).all()):
        return terms
    levels, modes = linalg.eigh(covariance)
    whitener = (modes / np.sqrt(levels.clip(min=0) + _RIDGE * np.median(covariance.diagonal()))).T
    rotation, design = np.linalg.qr(whitener[:, rates[free]])
    goal, each = rotation.T @ whitener @ gap, np.eye(layout.size)[:, rates]

    def fitted(patterns: list[np.ndarray]) -> tuple[float, np.ndarray]:
        columns = np.column_stack([np.zeros(len(goal)), *patterns])
        sizes, distance = optimize.nnls(design @ columns, goal)
        return distance**2, columns @ sizes

    chosen = [
        each[layout.span[place,].start + place_of(1).diagonal()[letters]].sum(axis=0)
        for place in range(len(qubits))
        for letters in ([1, 2], [3])
    ]
    even = each[layout.weight == 2].sum(axis=0)
    best = fitted([even, *chosen])
    for _ in goal:
        trials = [(fitted([even, *chosen, one]), one) for one in np.eye(len(goal))]
        found, one = min(trials, key=lambda trial: trial[0][0])
        if best[0] - found[0] < QUBIT_Z**2:
            break
        best, chosen = found, [*chosen, one]
    if (without := fitted(chosen))[0] - best[0] < SUSPECTED_Z**2:
        best = without
    return np.where(rates, each @ best[1], terms)
