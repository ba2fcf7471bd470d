"""Outcome probabilities of a few qubits whose gates swap or leak, from their density matrix.

Every level stands still in the frame used here, and an ``rz`` turns the state as it does in Qiskit.
An exchange knows of neither, so it is turned by the clock and by the sum of the ``rz`` so far.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..algebra.paulis import Support, parse
from .dense import Course, GroupEnds, Steps, ends_program
from .exchange import Exchange
from .flaws import Flaws
from .gates import Gate, Measurement
from .idling import Idle, IdleTerms, Play

#: The most states of a group: four qubits of which one leaks.
MAX_STATES = 24

# In numbers: what one group's cache of matrices may hold.
_CACHE_SIZE = 2**24

# On three levels, X and Y leave level 2 out. Z counts quanta, so a detuning turns it twice as fast.
_PAULIS = np.array(
    [
        np.eye(3),
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, -1j, 0], [1j, 0, 0], [0, 0, 0]],
        np.diag([1, -1, -3]),
    ]
)


class _Stretch(NamedTuple):
    """One repeat of a program. Time and ``rz`` angles, which are by state, count from its start."""

    #: Matrices, columns of factors, or such a column for each outcome. An exchange comes with its
    #: gate, and with the time and the angles that it finds.
    actions: list[tuple[np.ndarray, tuple[Gate, float, np.ndarray] | None]]
    duration: float
    angles: np.ndarray


class Levels:
    """Evolves one group, of which the ``leaking`` qubits have a third level.

    A density matrix is flattened by rows, and the first qubit is a state's lowest digit.
    There is a column for each value of the bits that were kept so far.
    """

    def __init__(self, group: Support, leaking: frozenset[int], terms: IdleTerms, flaws: Flaws):
        self._group, self._terms, self._flaws = group, terms, flaws
        self._sizes = {qubit: 2 + (qubit in leaking) for qubit in group}
        if (size := math.prod(self._sizes.values())) > MAX_STATES:
            raise ValueError(
                f"a gate with an exchange can be simulated among at most {MAX_STATES} states, such "
                f"as four qubits of which one leaks, but terms and gates tie together {list(group)}"
                f", of which {len(leaking)} leak. Remove couplings between the pairs, or exchanges."
            )
        digits = np.unravel_index(np.arange(size), [self._sizes[q] for q in group], order="F")
        self._level, self._size = dict(zip(group, digits)), size
        self._matrix = lru_cache(_CACHE_SIZE // size**4)(self._build_matrix)
        self._exchange = lru_cache(None)(self._build_exchange)

    def probabilities(
        self,
        opening: GroupEnds,
        course: Course,
        closing: GroupEnds,
        measured: Support,
        wander: Mapping[int, float],
    ) -> np.ndarray:
        """Return what :meth:`.Dense.probabilities` does."""
        group, flaws = self._group, self._flaws
        shifts = tuple((qubit, wander[qubit]) for qubit in group if qubit in wander)
        starts = (np.array([1 - (p := flaws.preparation.get(q, 0.0)), p, 0]) for q in group)
        start = math.prod(chances[self._level[q]] for q, chances in zip(group, starts))
        state = np.diag(start).astype(complex).reshape(-1, 1)
        first, last = (
            ends_program(group, ends, True, dict.fromkeys(group, group))
            for ends in (opening, closing)
        )
        time, angles = 0.0, np.zeros(self._size)
        for program, count in ((first, 1), *course.runs, (last, 1)):
            stretch = self._stretch(program, shifts)
            state = self._repeated(state, stretch, count, time, angles)
            time, angles = time + count * stretch.duration, angles + count * stretch.angles
        found = state.real[:: self._size + 1].T[:, None]
        for qubit in measured:
            up, down = (0.0, 0.0) if flaws.crosstalk else flaws.readout.get(qubit, (0.0, 0.0))
            one = np.where(self._level[qubit], 1 - down, up)
            found = np.concatenate([found * (1 - one), found * one], axis=1)
        probabilities = found.sum(axis=2).ravel().clip(min=0)
        return probabilities / probabilities.sum()

    def _repeated(
        self, state: np.ndarray, stretch: _Stretch, count: int, time: float, angles: np.ndarray
    ) -> np.ndarray:
        repeats, steps = np.arange(count)[:, None], []
        for action, found in stretch.actions:
            turns = None
            if found is not None:
                gate, time_within, angles_within = found
                times = time + time_within + repeats * stretch.duration
                phases = angles + angles_within + repeats * stretch.angles
                turns = _turn(phases + 2 * np.pi * times * self._frequencies(gate))
            steps.append((action, turns))
        for repeat in range(count):
            for action, turns in steps:
                if turns is not None:
                    state = turns[repeat] * action.dot(state / turns[repeat])
                elif action.ndim == 3:
                    state = np.hstack(action * state)
                else:
                    state = action.dot(state) if action.shape[1] > 1 else action * state
        return state

    def _stretch(self, program: Steps, shifts: tuple[tuple[int, float], ...]) -> _Stretch:
        actions: list = []
        time, angles = 0.0, np.zeros(self._size)
        for step in program:
            if isinstance(step, Idle):
                actions.append((self._matrix(step, shifts), None))
                time += step.duration
                continue
            gate, unitary = step.gate, step.gate.ideal.unitary
            if unitary is not None and len(gate.qubits) == 1 and gate.ideal.diagonal:
                turn = np.angle(unitary[1, 1] / unitary[0, 0]) * self._level[gate.qubits[0]]
                actions.append((_turn(turn), None))
                angles = angles + turn
            elif isinstance(gate, Measurement):
                level = self._level[gate.qubits[0]]
                kept = (level[:, None] == level) * gate.reading[:, level.clip(max=1), None]
                kept = kept.reshape(2, -1, 1)
                actions.append((kept.sum(axis=0) if gate.record is None else kept, None))
            else:
                actions.append((self._matrix(step), None))
            if gate.exchange is not None:
                actions.append((self._exchange(gate), (gate, time, angles)))
            if gate.error is not None and step.part in (None, len(gate.parts) - 1):
                actions.append((self._matrix(gate), None))
        return _Stretch(actions, time, angles)

    def _frequencies(self, gate: Gate) -> np.ndarray:
        """Return each state's frequency in Hz, as far as a gate's exchange can tell."""
        (first, _), exchange = _exchange_of(gate)
        level = self._level[first]
        return exchange.detuning * level + exchange.anharmonicity * (level == 2)

    def _build_matrix(
        self, step: Idle | Play | Gate, shifts: tuple[tuple[int, float], ...] = ()
    ) -> np.ndarray:
        """Return the map of some idling, of a gate as it is played, or of a gate's error."""
        if isinstance(step, Gate):
            assert step.error is not None
            return linalg.expm(self._generator(step.error.h, step.error.gamma))
        if isinstance(step, Idle):
            h, gamma = self._terms.during(step.qubits, step.busy)
            h |= {f"Z{q}": h.get(f"Z{q}", 0.0) + np.pi * shift for q, shift in shifts}
            return linalg.expm(step.duration * self._generator(h, gamma))
        return _channel(self._operators(step))

    def _operators(self, step: Play) -> Iterator[np.ndarray]:
        """Yield the Kraus operators of a gate, or of a part of a pulse, without its error."""
        gate, qubit, unitary = step.gate, step.qubits[0], step.gate.ideal.unitary
        if unitary is None:
            for level in range(self._sizes[qubit]):
                yield self._hop({qubit: (0, level)})
        elif len(step.qubits) == 1:
            turn = gate.turn / (1 if step.part is None else len(gate.parts))
            axis = np.tensordot(turn, _PAULIS[1:, :2, :2], 1)
            yield self._on({qubit: linalg.block_diag(linalg.expm(-0.5j * axis), 1)})
        else:
            levels = np.array([self._level[qubit] for qubit in step.qubits])
            index, inside = 2 ** np.arange(len(levels)) @ levels.clip(max=1), levels.max(axis=0) < 2
            others = self._on(dict.fromkeys(step.qubits, np.ones((3, 3))))
            yield others * np.outer(inside, inside) * unitary[np.ix_(index, index)] + np.diag(
                ~inside
            )

    def _build_exchange(self, gate: Gate) -> np.ndarray:
        """Return the map of a gate's swap and leak, at phase 0."""
        (a, b), exchange = _exchange_of(gate)
        swap, leak = self._hop({a: (1, 0), b: (0, 1)}), self._hop({a: (2, 1), b: (0, 1)})
        turned = 4 * exchange.leakage * exchange.coherent
        jumped = (4 * exchange.leakage - turned) / (1 - turned) if turned < 1 else 0.0
        hop = exchange.swap_angle * swap + np.arcsin(np.sqrt(turned)) * leak
        unitary = linalg.expm(-1j * (hop + hop.T))
        stay = np.sqrt(np.diag((1 - jumped * leak.sum(axis=0)).clip(min=0)))
        return _channel([stay @ unitary, np.sqrt(jumped) * leak @ unitary])

    def _generator(
        self, h: Mapping[str, float], gamma: Mapping[tuple[str, str], complex]
    ) -> np.ndarray:
        def pauli(label: str) -> np.ndarray:
            return self._on({qubit: _PAULIS[letter] for qubit, letter in parse(label).items()})

        jumps = [(rate, pauli(b), pauli(c)) for (b, c), rate in gamma.items()]
        for q in self._group:
            x, y = f"X{q}", f"Y{q}"
            decay = gamma.get((x, x), 0) + gamma.get((y, y), 0) + 2j * gamma.get((x, y), 0)
            jumps.append((2 * decay.real, down := self._hop({q: (1, 2)}), down.T))
        one = np.eye(self._size)
        drift = sum(-1j * value * pauli(label) for label, value in h.items())
        drift = drift - sum(rate / 2 * right @ left for rate, left, right in jumps)
        moves = sum(rate * np.kron(left, right.T) for rate, left, right in jumps)
        return moves + np.kron(drift, one) + np.kron(one, np.conj(drift))

    def _hop(self, moves: Mapping[int, tuple[int, int]]) -> np.ndarray:
        """Return the operator that takes each qubit to the first of two levels from the second."""
        return self._on({q: np.outer(*np.eye(3)[list(levels)]) for q, levels in moves.items()})

    def _on(self, factors: Mapping[int, np.ndarray]) -> np.ndarray:
        """Return a product of 3 by 3 matrices on the group, each cut to its qubit's levels."""
        cut = [factors.get(q, np.eye(3))[:size, :size] for q, size in self._sizes.items()]
        return reduce(np.kron, reversed(cut))


def _exchange_of(gate: Gate) -> tuple[Support, Exchange]:
    assert gate.exchange is not None
    return gate.exchange


def _channel(operators: Iterator[np.ndarray] | Sequence[np.ndarray]) -> np.ndarray:
    return np.sum([np.kron(each, each.conj()) for each in operators], axis=0, dtype=complex)


def _turn(phases: np.ndarray) -> np.ndarray:
    """Return the factors that phases on the states, the last axis, give a density matrix."""
    factors = np.exp(1j * phases)
    return (factors[..., :, None] * factors[..., None, :].conj()).reshape(*phases.shape[:-1], -1, 1)
