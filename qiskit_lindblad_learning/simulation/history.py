"""All that a circuit's body does to a wide group of qubits, gathered for sampling.

Everything is written in the frame that follows the echo pulses. There a qubit's Z changes only in
a jump, so the phases between jumps just add up.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra.paulis import Support
from ..model.slow_noise import SlowNoise
from . import commuting
from .commuting import DEPHASING, EFFECT, EXPOSURE, JUMP, LEFT_OUT, MEASURED, PHASE, toggled
from .gates import Gate
from .idling import Idle, IdleTerms, play
from .reading import Body, Moment, Segment

# Gates this many pulse lengths from either end of a body count as preparation or measurement.
_END_PULSES = 4


class NotClassicalError(ValueError):
    """A gate in the middle of a circuit takes a wide group out of what can be sampled."""


class History(NamedTuple):
    """Arrays by physical qubit, with one spare entry at the end for a missing qubit."""

    #: Gates at either end of the body, by qubit.
    opening: dict[int, tuple[Gate, ...]]
    closing: dict[int, tuple[Gate, ...]]
    #: -1 where the flips are odd in number.
    signs: np.ndarray
    #: The angle phi of exp(-i phi Z), and the signed time in s for which shifts act.
    fields: np.ndarray
    exposure: np.ndarray
    #: Takes independent normal numbers to random angles: a matrix, or its diagonal.
    scatter: np.ndarray
    #: The coupled pairs, and each one's ZZ angle up to the start of each step: (pairs, steps + 1).
    pairs: np.ndarray
    coupling: np.ndarray
    #: For each qubit its neighbours and their pairs' numbers, padded with -1.
    neighbours: np.ndarray
    links: np.ndarray
    #: The possible jumps, and the running sum of their mean numbers.
    jumps: np.ndarray
    expected: np.ndarray
    #: The probability of no decay or excitation, from Z = +1 and from Z = -1: (2, qubits).
    survival: np.ndarray
    #: How far the terms that were left out can move each qubit.
    left_out: np.ndarray
    #: The measurements in the body.
    measurements: np.ndarray


class Historian:
    """Builds histories for one device."""

    def __init__(self, terms: IdleTerms, noise: SlowNoise | None, num_qubits: int):
        self._terms, self._size = terms, num_qubits + 1
        self._covariance = noise.covariance(range(self._size)) if noise else None
        self._idle: dict[tuple, np.ndarray] = {}

    def history(self, body: Body, qubits: Support, before: float, after: float) -> History:
        """Return the history of ``qubits``, which also idle ``before`` and ``after``, in s."""
        runs, inside = body.runs, set(qubits)
        opening: dict[int, tuple[Gate, ...]] = {}
        closing: dict[int, tuple[Gate, ...]] = {}
        if not all(commuting.is_classical(g) for g in body.gates() if g.qubits[0] in inside):
            segment, opening, closing = _without_ends(body, inside)
            runs = [(segment, 1)]
        signs, idle = np.ones(self._size, np.int8), self._idling(qubits, frozenset())
        tables, step = [toggled(idle, signs, 0, before)], 1
        for segment, count in runs:
            if (key := ("effects", qubits)) not in segment.known:
                segment.known[key] = self._segment(segment, qubits)
            rows, flips, length = segment.known[key]
            for _ in range(count):
                tables.append(toggled(rows, signs, step))
                signs, step = signs * flips, step + length
        tables.append(toggled(idle, signs, step, after))
        rows = np.concatenate(tables)
        return self._gathered(rows[rows["amount"] != 0], step + 1, signs, opening, closing)

    def _idling(self, qubits: Support, busy: frozenset[Support]) -> np.ndarray:
        if (qubits, busy) not in self._idle:
            if len(self._idle) > 256:
                self._idle.clear()
            clock = commuting.table([(EXPOSURE, qubit, -1, 0, 0, 1.0) for qubit in qubits])
            terms = commuting.effects(*self._terms.during(qubits, busy))
            self._idle[qubits, busy] = np.concatenate([terms, clock])
        return self._idle[qubits, busy]

    def _segment(self, segment: Segment, qubits: Support) -> tuple[np.ndarray, np.ndarray, int]:
        """Return a segment's table, the signs that it leaves and its number of steps."""
        signs, free = np.ones(self._size, np.int8), np.zeros(self._size, int)
        tables, cluster_of = [np.zeros(0, EFFECT)], dict.fromkeys(qubits, qubits)
        for what in play(segment.moments, cluster_of, sliced=False):
            if isinstance(what, Idle):
                rows = self._idling(qubits, what.busy)
                tables.append(toggled(rows, signs, step := int(free.max()), what.duration))
                free[:] = step + 1
            elif what.qubits[0] in cluster_of:
                gate, on = what.gate, list(what.qubits)
                if not commuting.is_classical(gate):
                    raise NotClassicalError(f"{gate.name} on {on} in the middle of the circuit")
                tables.append(toggled(commuting.gate_effects(gate), signs, step := free[on].max()))
                signs[on] *= -1 if gate.ideal.flips else 1
                free[on] = step + 1
                if gate.error is not None:
                    rows = commuting.effects(gate.error.h, gate.error.gamma)
                    tables.append(toggled(rows, signs, step + 1))
                    free[on] += 1
        return np.concatenate(tables), signs, int(free.max())

    def _gathered(
        self, rows: np.ndarray, steps: int, signs: np.ndarray, opening: dict, closing: dict
    ) -> History:
        size = self._size

        def total(part: np.ndarray) -> np.ndarray:
            return np.bincount(part["a"], part["amount"], size).astype(float)

        phases, dephasing, clock, jumps, lost = (
            rows[rows["kind"] == kind] for kind in (PHASE, DEPHASING, EXPOSURE, JUMP, LEFT_OUT)
        )
        exposure, covariance = total(clock), np.zeros((size, size))
        np.add.at(covariance, (dephasing["a"], dephasing["b"]), dephasing["amount"])
        if self._covariance is not None:
            covariance += np.pi**2 * self._covariance * np.outer(exposure, exposure)
        scatter = np.sqrt(covariance.diagonal().clip(min=0))
        if (tied := np.count_nonzero(covariance, axis=0) > 1).any():
            variances, modes = np.linalg.eigh(covariance[np.ix_(tied, tied)])
            scatter = np.diag(scatter)
            # The symmetric root is unique, so a seed gives the same shots on every processor.
            scatter[np.ix_(tied, tied)] = modes * np.sqrt(variances.clip(min=0)) @ modes.T
        zz = phases[phases["b"] >= 0]
        codes, pair = np.unique(zz["a"].astype(int) * size + zz["b"], return_inverse=True)
        pairs = np.column_stack(np.divmod(codes, size))
        coupling = np.zeros((len(pairs) + 1, steps + 1))
        np.add.at(coupling, (pair, zz["step"] + 1), zz["amount"])
        neighbours, links = _adjacency(pairs, size)
        # A qubit at Z = +1 leaves it by the jumps that set -1, and the other way round.
        survival = np.exp([-total(jumps[jumps["on_a"] == target]) for target in (-1, 1)])
        return History(
            opening,
            closing,
            signs,
            total(phases[phases["b"] < 0]),
            exposure,
            scatter.astype(np.float32),
            pairs,
            coupling.cumsum(axis=1),
            neighbours,
            links,
            jumps,
            jumps["amount"].cumsum(),
            survival,
            total(lost),
            rows[rows["kind"] == MEASURED],
        )


def _adjacency(pairs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    near = defaultdict(list)
    for number, (a, b) in enumerate(pairs.tolist()):
        near[a].append((b, number))
        near[b].append((a, number))
    result = np.full((size, max(map(len, near.values()), default=0), 2), -1)
    for qubit, entries in near.items():
        result[qubit, : len(entries)] = entries
    return result[..., 0].copy(), result[..., 1].copy()


def _without_ends(body: Body, inside: set[int]) -> tuple[Segment, dict, dict]:
    """Return a body as one segment, and the one-qubit gates taken from its start and its end."""
    moments, later = [], sum(segment.duration * count for segment, count in body.runs)
    for segment in (segment for segment, count in body.runs for _ in range(count)):
        later -= segment.duration
        moments += [m._replace(remaining=round(m.remaining + later, 16)) for m in segment.moments]
    moments = [moment for moment in moments if not inside.isdisjoint(moment.qubits)]
    pulses = [
        gate.duration for gate in body.gates() if len(gate.qubits) == 1 and not gate.ideal.measures
    ]
    window, start = _END_PULSES * max(pulses, default=0.0) + 1e-15, moments[0].remaining

    def take(order: Sequence[int], near: Callable[[float], bool]) -> dict[int, tuple[Gate, ...]]:
        taken: dict[int, tuple[Gate, ...]] = {}
        entangled: set[int] = set()
        for i in order:
            remaining, on, gate = moments[i]
            if not near(remaining):
                break
            if gate is not None and (len(on) > 1 or gate.ideal.measures):
                entangled.update(on)
            elif gate is not None and on[0] not in entangled:
                taken[on[0]] = (*taken.get(on[0], ()), gate)
                moments[i] = Moment(remaining, on, None)
        return taken

    opening = take(range(len(moments)), lambda remaining: start - remaining <= window)
    closing = take(range(len(moments))[::-1], lambda remaining: remaining <= window)
    return Segment(moments), opening, {qubit: gates[::-1] for qubit, gates in closing.items()}
