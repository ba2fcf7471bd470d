"""A layer's error as a sequence of small channels, however many qubits its terms chain together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from qiskit.quantum_info import Choi, Kraus, SuperOp

from ...algebra.checks import ROUNDING
from ...algebra.paulis import Support, support_of
from ...dynamics.matrices import channel
from ...dynamics.program import Gate
from ..coefficients import Coherent, Dissipative, local_generators
from ..lindbladian import Lindbladian

# A channel on 5 qubits has up to 1,024 Kraus operators, and Aer would spend its time on them.
_MAX_QUBITS = 4

# Kraus operators of less weight than this are rounding error.
_NO_WEIGHT = 1e-14


def error_channels(lindbladian: Lindbladian, blocks: Sequence[Gate]) -> list[tuple[Support, Kraus]]:
    """Return channels which, applied in turn, make ``exp(L)``.

    Each gate and each spectator gets its exact channel. Half of every term between them comes
    before those and half after, so that the splitting errs only at third order.
    """
    check_positive(lindbladian)
    block_of = {qubit: block.qubits for block in blocks for qubit in block.qubits}
    parts: dict[Support, tuple[Coherent, Dissipative]] = defaultdict(lambda: ({}, {}))

    def part(*labels: str) -> tuple[Coherent, Dissipative]:
        support = support_of(*labels)
        if len(support) > _MAX_QUBITS:
            raise ValueError(
                f"a channel can span at most {_MAX_QUBITS} qubits, got noise shared by {support}"
            )
        home = block_of.get(support[0], ())
        return parts[home if set(support) <= set(home) else support]

    for label, value in lindbladian.h.items():
        part(label)[0][label] = value
    for jump in _local_jumps(lindbladian.gamma):
        gamma = part(*jump)[1]
        for b, left in jump.items():
            for c, right in jump.items():
                gamma[b, c] = gamma.get((b, c), 0) + left * right.conjugate()

    def channels(supports: list[Support], share: float) -> list[tuple[Support, Kraus]]:
        return [(s, to_kraus(channel(local_generators(*parts[s]), s, share))) for s in supports]

    own = [s for s in sorted(parts) if len(s) == 1 or block_of.get(s[0]) == s]
    halves = channels(sorted(set(parts) - set(own)), 0.5)
    return [*halves, *channels(own, 1.0), *reversed(halves)]


def check_positive(lindbladian: Lindbladian) -> None:
    """Refuse a generator whose exponential is no channel."""
    if not lindbladian.is_completely_positive:
        raise ValueError(
            "lindbladian must be completely positive to give channels, got a gamma with a negative "
            "eigenvalue"
        )


def to_kraus(superoperator: SuperOp) -> Kraus:
    """Convert a channel, keeping the weak operators that Qiskit's own conversion drops."""
    weights, vectors = np.linalg.eigh(Choi(superoperator).data)
    size = superoperator.dim[0]
    kept = np.flatnonzero(weights > _NO_WEIGHT * size)[::-1]
    return Kraus([weights[i] ** 0.5 * vectors[:, i].reshape(size, size).T for i in kept])


def _local_jumps(gamma: Mapping[tuple[str, str], complex]) -> Iterator[dict[str, complex]]:
    """Yield jump operators whose dissipators add up to a positive ``gamma``.

    Eigenvectors would spread along a whole chain of correlated qubits. The columns of a Cholesky
    factor stay local, if the labels with the fewest ties go first.
    """
    left: dict[str, dict[str, complex]] = defaultdict(dict)
    for (b, c), value in gamma.items():
        left[c][b] = value
    while left:
        label = min(left, key=lambda label: len(left[label]))
        column = left.pop(label)
        pivot = column.get(label, 0).real
        spent = pivot <= ROUNDING * abs(gamma.get((label, label), 0))
        jump = {} if spent else {b: value / pivot**0.5 for b, value in column.items()}
        for c in column.keys() - {label}:
            del left[c][label]
            for b in jump.keys() - {label}:
                left[c][b] = left[c].get(b, 0) - jump[b] * jump[c].conjugate()
        if jump:
            yield jump
