"""Which terms of the idle model act between the gates, and for how long."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ..algebra.paulis import Support, support_of
from ..model.coefficients import Coherent, Dissipative
from ..model.lindbladian import Lindbladian
from .gates import Gate
from .reading import Moment

# Shorter gaps, in s, are the rounding error of the schedule.
_NO_TIME = 1e-15


class Idle(NamedTuple):
    """A cluster idles. ``busy`` holds the qubits of each playing gate that has its own error."""

    qubits: Support
    duration: float
    busy: frozenset[Support]


class Play(NamedTuple):
    """One of a gate's parts acts, or with ``part=None`` all of it."""

    qubits: Support
    gate: Gate
    part: int | None


def play(
    moments: Iterable[Moment], cluster_of: Mapping[int, Support], sliced: bool
) -> Iterator[Idle | Play]:
    """Yield what happens, in order. A pulse that is not ``sliced`` acts at its middle."""
    points: list[tuple[float, Support, Play | tuple[int, bool] | None]] = []
    for number, (remaining, qubits, gate) in enumerate(moments):
        if gate is None:
            points.append((remaining, qubits, None))
            continue
        if gate.duration:
            points.append((remaining, qubits, None if gate.error is None else (number, True)))
        if sliced and gate.is_pulse:
            parts = enumerate(gate.parts)
            points += [(remaining - t, qubits, Play(qubits, gate, i)) for i, (t, _) in parts]
        else:
            middle = gate.duration / 2 if gate.is_pulse else 0.0
            points.append((remaining - middle, qubits, Play(qubits, gate, None)))
        if gate.duration:
            points.append((remaining - gate.duration, qubits, (number, False)))
    points.sort(key=lambda point: -point[0])
    # Clusters are known here by their first qubit, since a wide one is slow to hash.
    reached: dict[int, float] = {}
    busy: dict[int, dict[int, Support]] = defaultdict(dict)
    for remaining, qubits, what in points:
        for qubit in qubits:
            if (cluster := cluster_of.get(qubit)) is None:
                continue
            first = cluster[0]
            if (gap := reached.setdefault(first, remaining) - remaining) > _NO_TIME:
                yield Idle(cluster, round(gap, 16), frozenset(busy[first].values()))
                reached[first] = remaining
            if what is not None and not isinstance(what, Play):
                if what[1]:
                    busy[first][what[0]] = qubits
                else:
                    busy[first].pop(what[0], None)
        if isinstance(what, Play):
            yield what


class IdleTerms:
    """The idle model, sorted by qubit so that a cluster's terms are quick to find."""

    def __init__(self, model: Lindbladian):
        self._h: dict[int, list[tuple]] = defaultdict(list)
        self._gamma: dict[int, list[tuple]] = defaultdict(list)
        for label, value in model.h.items():
            on = support_of(label)
            self._h[on[0]].append((label, value, on))
        for (b, c), rate in model.gamma.items():
            on = support_of(b)
            self._gamma[on[0]].append(((b, c), rate, on, support_of(c)))

    def during(self, qubits: Support, busy: frozenset[Support]) -> tuple[Coherent, Dissipative]:
        """Return h and gamma of a cluster, less what the errors of the playing gates stand for.

        Gamma loses the whole row and column of each Pauli within a gate, and so stays positive.
        """
        within = {part for on in busy for part in (tuple(sorted(on)), *zip(on))}
        h = {a: value for q in qubits for a, value, on in self._h[q] if on not in within}
        gamma = {
            key: rate
            for q in qubits
            for key, rate, left, right in self._gamma[q]
            if left not in within and right not in within
        }
        return h, gamma
