"""The sums of Pauli rates that repeating a layer measures."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from ...algebra.paulis import label_of, parse, spell
from ...dynamics.program import Gate

# A gate within about 1e-4 rad of a Clifford gate mixes the Paulis as that one does.
_MIXES = 1e-4


def rate_sums(rates: Mapping[str, float], gates: Sequence[Gate]) -> dict[tuple[str, ...], float]:
    """Return the total rate of each set of Paulis that the gates turn into each other.

    An error that acts as P after one repeat acts as the image of P after the next. Moving some of
    its rate to that image therefore changes only the first and the last repeat.
    """
    images = {gate.qubits: _images(gate) for gate in gates}
    block_of = {qubit: on for on in images for qubit in on}

    def turned(label: str) -> Iterator[str]:
        factors = parse(label)
        idle = label_of({q: letter for q, letter in factors.items() if q not in block_of})
        each = (
            images[on][sum(factors.get(q, 0) << 2 * i for i, q in enumerate(on))]
            for on in {block_of[qubit] for qubit in factors if qubit in block_of}
        )
        joined = (idle + "".join(parts) for parts in product(*each))
        return (label_of(parse(text)) for text in joined if text)

    sums, left = {}, set(rates)
    for label in rates:
        if label in left:
            found, new = set[str](), {label}
            while new:
                found |= new
                new = {image for member in new for image in turned(member)} - found
            left -= found
            members = tuple(sorted(found, key=lambda member: (len(member), member)))
            sums[members] = float(sum(rates.get(member, 0.0) for member in members))
    return sums


def _images(gate: Gate) -> list[list[str]]:
    """A measurement makes P and PZ alike."""
    mixed = np.fliplr(np.eye(4)) + np.eye(4) if gate.measures else np.abs(gate.transfer) > _MIXES
    return [[spell(i, gate.qubits) for i in np.flatnonzero(row).tolist()] for row in mixed]
