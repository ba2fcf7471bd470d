"""The significant terms as a completely positive ``Lindbladian``."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ...algebra.chance import FALSE_ALARMS, TERMS
from ...algebra.layout import Layout, exact_terms, place_of
from ...algebra.paulis import Support, index_of, label_of, parse, spell, support_of
from ...algebra.positivity import nearest_positive
from ...algebra.supports import closure, clusters, largest
from ...inference.combine.recovery import Recovery
from ...model.lindbladian import Lindbladian
from ..rows.rates import positions
from .gate_model import chosen_terms
from .open_terms import with_open_terms
from .slow_model import split_dephasing

#: Pauli labels that significant entries of gamma tie together within one region.
Block = tuple[str, ...]


def sparse_model(recovery: Recovery, time_scale: float) -> tuple[Lindbladian, set[Support]]:
    """Return the model, and the supports on which gamma is too far from any positive one."""
    layout, h, links = recovery.layout, {}, defaultdict(list)
    chosen = with_open_terms(recovery, *chosen_terms(recovery))
    slow_noise, values, kept = split_dephasing(recovery, *chosen, time_scale)
    for support, span in layout.span.items():
        sides = exact_terms(len(support))
        for place in np.flatnonzero(kept[span]):
            b, c = (spell(int(side[place]), support) for side in sides)
            if c:
                links[support].append((b, c))
            else:
                h[b] = values[span][place] / time_scale
    blocks = {
        block
        for region in largest(layout.supports)
        for block in clusters(link for part in closure([region]) for link in links.get(part, ()))
    }
    # A diagonal entry keeps its estimate even if not significant: positivity may need it.
    gamma = {
        key: value / time_scale
        for key, value in _positive_gamma(
            recovery, np.where(kept | layout.diagonal, values, 0.0), sorted(blocks)
        )
    }
    # Local extension sums are partial traces of gamma, and so positive whatever aliases they hold.
    pool = recovery.pool
    lost = recovery.erased & ~recovery.allowed
    sums = pool.sums @ pool.values, np.where(lost, np.nan, pool.errors(pool.sums))
    unphysical = {support_of(*b) for b in blocks if not _could_be_positive(layout, *sums, b)}
    unit = recovery.program.time_unit
    return Lindbladian(
        h, gamma, qubits=pool.qubits, time_unit=unit, slow_noise=slow_noise
    ), unphysical


def _positive_gamma(
    recovery: Recovery, values: np.ndarray, blocks: Sequence[Block]
) -> Iterator[tuple[tuple[str, str], complex]]:
    partners: dict[str, set[str]] = defaultdict(set)
    for block in blocks:
        for label in block:
            partners[label].update(block)
    # Noise shared by three qubits is positive without being a sum of positive parts on pairs, so
    # each block takes in every label that is tied to all of it.
    grown: dict[str, set[Block]] = defaultdict(set)
    for block in blocks:
        members = set(block)
        for label in sorted(partners[block[0]]):
            if members <= partners[label]:
                members.add(label)
        grown[min(members)].add(tuple(sorted(members)))
    decay_errors, totals = _decay_errors(recovery), _total_errors(recovery)
    for labels in clusters(blocks):
        parts = sorted(block for label in labels for block in grown[label])
        target, errors = _matrices(recovery.layout, values, recovery.sparse_errors, labels, parts)
        rows = [[labels.index(label) for label in block] for block in parts]
        sums: dict[tuple[int, ...], float] = {
            (labels.index(b), labels.index(c)): decay_errors[b, c]
            for b in labels
            for c in labels
            if (b, c) in decay_errors
        }
        for gate, error in sorted({totals[q] for q in support_of(*labels) if q in totals}):
            if own := tuple(i for i, b in enumerate(labels) if set(support_of(b)) <= set(gate)):
                sums[own] = min(error, sums.get(own, np.inf))
        for alike, error in _alike_when_measured(recovery, labels):
            errors[alike, alike], sums[alike] = _finite(np.array(np.nan)), error
        nearest = nearest_positive(target, errors, rows, sums)[0]
        yield from (((labels[i], labels[j]), nearest[i, j]) for i, j in np.argwhere(nearest))


def _alike_when_measured(
    recovery: Recovery, labels: Sequence[str]
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield the labels that differ only by Z on measured qubits, and the error of their rates' sum.

    The fit gave all of that sum to the smallest label, and positivity may need some on the others.
    """
    alike, measured = defaultdict(list), recovery.program.measured
    for place, label in enumerate(labels):
        rest = {q: letter for q, letter in parse(label).items() if letter != 3 or q not in measured}
        alike[label_of(rest)].append(place)
    for smallest, places in alike.items():
        if [labels[place] for place in places] != [smallest]:
            error = recovery.sparse_errors[_diagonal_place(recovery.layout, smallest)]
            yield tuple(places), float(_finite(error))


def _decay_errors(recovery: Recovery) -> dict[tuple[str, str], float]:
    """Return the error of ``gamma_bb + gamma_cc``, for Paulis of a qubit or that a gate swaps."""
    keys, places = [], []
    for qubit in recovery.pool.qubits:
        diagonal = recovery.layout.span[qubit,].start + place_of(1).diagonal()
        for b, c in combinations((1, 2, 3), 2):
            keys.append((spell(b, (qubit,)), spell(c, (qubit,))))
            places.append(diagonal[[b, c]])
    for gate in recovery.program.gates:
        images = np.abs(gate.transfer) > 0.999
        for pair in np.argwhere(np.triu(images & images.T, 1)):
            keys.append((spell(pair[0], gate.qubits), spell(pair[1], gate.qubits)))
            places.append(np.array([_diagonal_place(recovery.layout, label) for label in keys[-1]]))
    first, second = (recovery.sparse_rows[side] for side in np.transpose(places))
    return dict(zip(keys, _finite(recovery.pool.errors(first + second))))


def _total_errors(recovery: Recovery) -> dict[int, tuple[Support, float]]:
    """Return each qubit's gate, and the error of the sum of its rates, which is the sharpest."""
    layout = recovery.layout
    found: dict[int, tuple[Support, float]] = {}
    for gate in layout.span.keys() & {gate.qubits for gate in recovery.program.gates}:
        index = positions(layout, gate)
        rates = recovery.sparse_rows[index[layout.diagonal[index]]]
        (error,) = recovery.pool.errors(sparse.csr_array(np.ones((1, rates.shape[0]))) @ rates)
        found |= dict.fromkeys(gate, (gate, float(_finite(error))))
    return found


def _finite(errors: np.ndarray) -> np.ndarray:
    """Return errors that can serve as weights: an unknown one is huge, and none is zero."""
    return np.nan_to_num(errors, nan=1e3).clip(1e-12, 1e3)


def _diagonal_place(layout: Layout, label: str) -> int:
    support = support_of(label)
    return layout.span[support].start + place_of(len(support)).diagonal()[index_of(label, support)]


def _could_be_positive(
    layout: Layout, values: np.ndarray, errors: np.ndarray, block: Block
) -> bool:
    target, spread = _matrices(layout, values, errors, block, [block])
    allowed = chdtri(len(block) ** 2, FALSE_ALARMS / TERMS)
    # Usually it is enough to raise the diagonal, which spares the search.
    lift = max(-np.linalg.eigvalsh(target)[0], 0.0)
    if np.sum((lift / spread.real.diagonal()) ** 2) < allowed:
        return True
    return bool(nearest_positive(target, spread, [range(len(block))])[1] < allowed)


def _matrices(
    layout: Layout,
    values: np.ndarray,
    errors: np.ndarray,
    labels: Sequence[str],
    blocks: Sequence[Block],
) -> tuple[np.ndarray, np.ndarray]:
    """Arrange the values within the blocks, and their errors, as complex matrices."""
    target, spread = np.zeros((len(labels),) * 2, complex), np.full((len(labels),) * 2, 1 + 1j)
    for b, c in {(b, c) for block in blocks for b in block for c in block}:
        support = support_of(b, c)
        row, column = index_of(b, support), index_of(c, support)
        if row <= column:
            real = layout.span[support].start + place_of(len(support))[row, column]
            parts, i, j = [real, layout.partner[real]], labels.index(b), labels.index(c)
            value = complex(*np.nan_to_num(values[parts]) * [1, i != j])
            target[j, i], target[i, j] = value.conjugate(), value
            spread[i, j] = spread[j, i] = complex(*_finite(errors[parts]))
    return target, spread
