"""Signs that the settings cannot show, because a mirror image of the model gives the same counts.

A qubit that is only ever prepared and measured along Z looks the same after half a turn about Z.
And if no qubit of a coupled group ever lies along, say, Y, then running time backwards and
reflecting Y changes nothing that is measured. The mirror images that exchange 0 and 1 do not count:
a qubit is taken to relax towards 0.
"""

from collections.abc import Mapping

import numpy as np

from ...model.layout import Layout, exact_terms
from ...model.paulis import Support, digit
from ...model.supports import clusters
from ..regions.working import WorkingModel


def unknown_signs(model: WorkingModel, layout: Layout) -> np.ndarray:
    """Return which coefficients change sign in some mirror image."""
    data, flipped = model.data, np.zeros(layout.size, bool)
    # A frame turns the qubit to other axes.
    if model.protocol.gates is not None:
        return flipped
    later = data.times > 0
    axes = np.vstack([data.prep(data.qubits)[later] // 2, data.basis(data.qubits)[later]])
    unused = {q: {1, 2} - set((np.unique(own) + 1).tolist()) for q, own in zip(data.qubits, axes.T)}
    mirrored = {
        qubit: {max(unused[qubit])}
        for group in clusters([*model.terms, *zip(data.qubits)])
        if all(unused[qubit] for qubit in group)
        for qubit in group
    }
    for support, span in layout.span.items():
        if mirrored.keys() >= set(support):
            b, c = exact_terms(len(support))
            flipped[span] |= _odd(support, mirrored) ^ ((c == 0) | (b > c))
        for qubit in support:
            if len(unused[qubit]) == 2:
                flipped[span] |= _odd(support, {qubit: {1, 2}})
    return flipped


def _odd(support: Support, letters: Mapping[int, set[int]]) -> np.ndarray:
    """Return which terms hold an odd number of these letters."""
    count = sum(
        np.isin(digit(side, place), list(letters.get(qubit, ()))).astype(int)
        for side in exact_terms(len(support))
        for place, qubit in enumerate(support)
    )
    return np.asarray(count) % 2 == 1
