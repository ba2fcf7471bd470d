"""The significant terms as a completely positive ``Lindbladian``."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri

from ..model.layout import exact_terms, place_of
from ..model.lindbladian import Lindbladian
from ..model.paulis import index_of, spell, support_of
from ..model.positivity import nearest_positive
from ..model.supports import closure, clusters, largest
from .recovery import Recovery

_FALSE_ALARM = 1e-7


def sparse_model(recovery: Recovery, time_scale: float) -> tuple[Lindbladian, list[int]]:
    """Return the model, and the coefficients that are too far from any positive one."""
    layout, h = recovery.layout, {}
    links = defaultdict(list)
    for support, span in layout.span.items():
        sides = exact_terms(len(support))
        for place in np.flatnonzero(recovery.significant[span]):
            b, c = (spell(int(side[place]), support) for side in sides)
            if c:
                links[support].append((b, c))
            else:
                h[b] = recovery.sparse_values[span][place] / time_scale
    blocks = {
        block
        for region in largest(layout.supports)
        for block in clusters(link for part in closure([region]) for link in links.get(part, ()))
    }
    holding = defaultdict(list)
    for block in sorted(blocks):
        holding[block[0]].append(block)

    gamma, unphysical = {}, []
    for labels in clusters(blocks):
        members = [block for label in labels for block in holding[label]]
        members = [a for a in members if not any(set(a) < set(b) for b in members)]
        target, errors = np.zeros((len(labels),) * 2, complex), np.full((len(labels),) * 2, 1 + 1j)
        entries = list(_entries(recovery, labels, members))
        for i, j, real, imag in entries:
            # A diagonal entry keeps its estimate even if not significant: positivity may need it.
            re, im = (
                recovery.sparse_values[k] * (recovery.significant[k] or i == j)
                for k in (real, imag)
            )
            target[i, j] = np.nan_to_num(re if i == j else complex(re, im))
            target[j, i] = target[i, j].conjugate()
            spread = np.nan_to_num(recovery.sparse_errors[[real, imag]], nan=1e3).clip(1e-12, 1e3)
            errors[i, j] = errors[j, i] = complex(*spread)
        rows = [[labels.index(label) for label in block] for block in members]
        nearest, chi_square = nearest_positive(target, errors, rows)
        if chi_square > chdtri(len(labels), _FALSE_ALARM):
            moved = np.abs(nearest - target) / np.abs(errors)
            far = moved > min(2.0, moved.max() / 2)
            unphysical += [k for i, j, *parts in entries if far[i, j] for k in parts]
        gamma |= {(labels[i], labels[j]): nearest[i, j] / time_scale for i, j, _, _ in entries}
    return Lindbladian(h, gamma, qubits=recovery.pool.qubits), unphysical


def _entries(
    recovery: Recovery, labels: Sequence[str], blocks: Sequence[Sequence[str]]
) -> Iterator[tuple[int, int, int, int]]:
    """Yield each entry of the blocks once: its row, its column, and where its two parts are."""
    for b, c in sorted({(b, c) for block in blocks for b in block for c in block}):
        support = support_of(b, c)
        row, column = index_of(b, support), index_of(c, support)
        if row <= column:
            real = recovery.layout.span[support].start + place_of(len(support))[row, column]
            yield labels.index(b), labels.index(c), real, recovery.layout.partner[real]
