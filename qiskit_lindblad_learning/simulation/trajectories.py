"""Shots of a wide group of qubits, each drawn with its own jumps and random phases.

A qubit that is prepared or measured along Z, or on the way, or that has jumped, is a classical bit
that shifts its neighbours' phases. The others stay in superposition. They are measured one at a
time, so that only the border between the measured and the untouched ones is held as a state vector.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .commuting import FLIP, KICK
from .history import History

#: The most qubits in superposition that are held together.
MAX_BORDER = 20

# The numbers that one batch of shots may hold.
_BATCH_SIZE = 2**21
# A Bloch vector that is closer to the Z axis than this lies on it.
_ON_AXIS = 1e-9


class Setting(NamedTuple):
    """By physical qubit, with a spare entry at the end: shaped (qubits + 1, ...)."""

    #: The prepared Bloch vector.
    prepared: np.ndarray
    #: A Bloch vector r gives the outcome 0 with probability (1 + measured . (1, r)) / 2.
    measured: np.ndarray
    #: The angle phi of exp(-i phi Z) that charge parity adds or subtracts, and that wander adds.
    parity: np.ndarray
    wander: np.ndarray


class Trajectories:
    """Draws the outcomes of ``qubits`` and then of :attr:`records`, before readout errors."""

    def __init__(self, history: History, setting: Setting, qubits: np.ndarray):
        self._history, self._setting, self._qubits = history, setting, qubits
        # In the frame of the flips, a flipped qubit is measured with Y and Z reversed.
        axes = setting.measured[:, 1:].copy()
        axes[:, 1:] *= history.signs[:, None]
        self._contrast = np.linalg.norm(axes, axis=1)
        self._purity = np.linalg.norm(setting.prepared, axis=1)
        self._axes, self._states = _unit(axes), _unit(setting.prepared)
        off_axis = [np.hypot(v[:, 0], v[:, 1]) > _ON_AXIS for v in (self._axes, self._states)]
        quantum = np.zeros(len(axes), bool)
        quantum[qubits] = (off_axis[0] & off_axis[1])[qubits]
        quantum[history.measurements["a"]] = False
        self._kept = history.measurements[history.measurements["record"] != 0]
        #: What stands for each bit that is measured on the way and kept.
        self.records = tuple(self._kept["record"].tolist())
        self._is_quantum, self._quantum = quantum, np.flatnonzero(quantum)
        self._near: dict[int, dict[int, float]] = defaultdict(dict)
        inner = quantum[history.pairs].all(axis=1)
        places = (quantum.cumsum() - 1)[history.pairs[inner]]
        for (a, b), angle in zip(places.tolist(), history.coupling[:-1][inner, -1].tolist()):
            self._near[a][b] = self._near[b][a] = angle
        self._order, self._border = _measuring_order(self._near)
        if self._border > MAX_BORDER:
            raise ValueError(
                f"at most {MAX_BORDER} entangled qubits can be held at once, and this circuit "
                f"needs {self._border}. Prepare or measure more of the qubits along Z."
            )

    def draw(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Return the bits, shaped (qubits, shots)."""
        jumps = self._history.expected[-1] if len(self._history.expected) else 0.0
        batch = max(1, int(_BATCH_SIZE / max(len(self._axes), 2**self._border, 4 * jumps)))
        parts = [self._batch(min(batch, shots - done), rng) for done in range(0, shots, batch)]
        return np.concatenate(parts, axis=1)

    def _batch(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        def chance(probability: np.ndarray) -> np.ndarray:
            return rng.random((len(probability), shots), np.float32) < probability

        history, quantum = self._history, self._quantum
        # A mixed state is a pure one or its opposite.
        opposite = chance((1 - self._purity[:, None]) / 2)
        height = self._states[:, 2:].astype(np.float32)
        z = 1 - 2 * chance((1 - np.where(opposite, -height, height)) / 2).astype(np.int8)
        collapsed, angles, earlier = self._jump(z, rng)
        angles += (history.fields + self._setting.wander)[quantum, None]
        if history.scatter.ndim == 1:
            angles += history.scatter[quantum, None] * rng.standard_normal(angles.shape, np.float32)
        else:
            angles += history.scatter[quantum] @ rng.standard_normal(z.shape, np.float32)
        if (parity := self._setting.parity[quantum, None]).any():
            angles += np.where(rng.random(angles.shape, np.float32) < 0.5, parity, -parity)
        for others, links in zip(history.neighbours[quantum].T, history.links[quantum].T):
            angles += (history.coupling[links, -1] * ~self._is_quantum[others])[:, None] * z[others]
        bits = chance((1 - self._axes[:, 2:].astype(np.float32) * z) / 2)
        if len(quantum):
            amplitudes = self._amplitudes(opposite[quantum], z[quantum], collapsed[quantum], angles)
            bits[quantum] = self._measure(amplitudes, rng)
        bits = bits[self._qubits]
        # Errors of the closing gates make the measurement less than sharp.
        offset, contrast = (
            self._setting.measured[self._qubits, :1],
            self._contrast[self._qubits, None],
        )
        if (contrast < 1 - _ON_AXIS).any():
            bits ^= chance((1 - contrast + np.where(bits, offset, -offset)) / 2)
        return np.concatenate([bits, earlier * self._kept["amount"][:, None] < 0])

    def _jump(self, z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Take ``z`` through the jumps.

        Returns:
            Who jumped, the quantum qubits' extra angles, and the Z that each record found.
        """
        history, shots = self._history, z.shape[1]
        collapsed, angles = np.zeros(z.shape, bool), np.zeros((len(self._quantum), shots))
        earlier = z[self._kept["a"]]
        total = history.expected[-1] if len(history.expected) else 0.0
        if not (count := rng.poisson(total * shots)):
            return collapsed, angles, earlier
        rows = history.jumps.take(
            np.searchsorted(history.expected, np.sort(rng.random(count)) * total)
        )
        shot, time = rng.integers(shots, size=count), rows["step"] + rng.random(count)
        two = rows["b"] >= 0
        qubit, action = (
            np.concatenate([rows[x], rows[y][two]]) for x, y in (("a", "b"), ("on_a", "on_b"))
        )
        shot, time = (np.concatenate([values, values[two]]) for values in (shot, time))
        place = np.where(self._is_quantum, self._is_quantum.cumsum() - 1, -1)

        def turn(qubits: np.ndarray, which: np.ndarray, by: np.ndarray) -> None:
            kept = place[qubits] >= 0
            np.add.at(angles.ravel(), (place[qubits] * shots + which)[kept], by[kept])

        kick = action == KICK
        turn(qubit[kick], shot[kick], np.full(kick.sum(), np.pi / 2))
        cell = qubit.astype(int) * shots + shot
        order = np.flatnonzero(~kick)
        order = order[np.argsort((cell + time / history.coupling.shape[1])[order])]
        # Each qubit's candidates are tried in turn. A decay does nothing to a qubit that is in 0.
        cell, action, time = cell[order], action[order], time[order]
        follows = np.append(cell[1:] == cell[:-1], False)
        change, flat = np.zeros(len(cell), np.int8), z.ravel()
        now = np.flatnonzero(~np.roll(follows, 1)[: len(cell)])
        while len(now):
            old = flat[cell[now]]
            flat[cell[now]] = new = np.where(action[now] == FLIP, -old, action[now])
            change[now], now = new - old, now[follows[now]] + 1
        real = np.flatnonzero(change)
        collapsed.ravel()[cell[real]] = True
        # A neighbour is given the final Z for all of the time, so correct for the time before.
        (qubit, shot), change = np.divmod(cell[real], shots), change[real]
        share, whole = np.modf(time[real])
        step, coupling = whole.astype(int), history.coupling
        for others, links in zip(history.neighbours.T, history.links.T):
            felt = np.flatnonzero(self._is_quantum[others][qubit])
            early, late = (coupling[links[qubit[felt]], step[felt] + i] for i in (0, 1))
            so_far = early + share[felt] * (late - early)
            turn(others[qubit[felt]], shot[felt], -change[felt] * so_far)
        for found, kept in zip(earlier, self._kept):
            before = (qubit == kept["a"]) & (step < kept["step"])
            np.add.at(found, shot[before], change[before])
        return collapsed, angles, earlier

    def _amplitudes(
        self, opposite: np.ndarray, z: np.ndarray, collapsed: np.ndarray, angles: np.ndarray
    ) -> np.ndarray:
        """Return each quantum qubit's state before its couplings, shaped (qubits, 2, shots)."""
        x, y, height = self._states[self._quantum].T
        stay = self._history.survival[:, self._quantum] + np.finfo(float).tiny
        weights = [
            (1 - h) * stay[1] / ((1 + h) * stay[0] + (1 - h) * stay[1] + np.finfo(float).tiny)
            for h in (height, -height)
        ]
        upright, inverted = (weight.astype(np.float32)[:, None] for weight in weights)
        excited = np.where(collapsed, z < 0, np.where(opposite, inverted, upright))
        # The measured axis is turned into the XZ plane, and the state with it.
        azimuth = np.arctan2(y, x) - np.arctan2(*self._axes[self._quantum, 1::-1].T)
        turns = (2 * angles + azimuth[:, None]) / (2 * np.pi) + opposite / 2
        phase, size = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32), np.sqrt(excited)
        result = np.zeros((len(x), 2, z.shape[1]), np.complex64)
        result.real[:, 0] = np.sqrt(1 - excited)
        result.real[:, 1], result.imag[:, 1] = size * np.cos(phase), size * np.sin(phase)
        return result

    def _measure(self, amplitudes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shots = amplitudes.shape[2]
        draws = rng.random((len(amplitudes), shots), np.float32)
        half = np.arccos(self._axes[self._quantum, 2].clip(-1, 1)) / 2
        cos, sin = np.cos(half).astype(np.float32), np.sin(half).astype(np.float32)
        # This is already the answer for a qubit with no quantum neighbour.
        bits = (
            draws < np.abs(cos[:, None] * amplitudes[:, 1] - sin[:, None] * amplitudes[:, 0]) ** 2
        )
        live: list[int] = []
        state, done = np.ones((1, shots), np.complex64), set()
        for qubit in self._order:
            done.add(qubit)
            waiting = {b: angle for b, angle in self._near[qubit].items() if b not in done}
            for other in (*waiting, qubit):
                if other not in live:
                    state = (amplitudes[other][:, None] * state).reshape(-1, shots)
                    live.insert(0, other)
            halves = state.reshape(2 ** live.index(qubit), 2, -1, shots)
            live.remove(qubit)
            angle = np.zeros(1)
            for other in live:
                angle = (angle[:, None] + (pull := waiting.get(other, 0.0), -pull)).ravel()
            phase = np.exp(-1j * angle).astype(np.complex64).reshape(len(halves), -1, 1)
            low = (halves[:, 0] * phase).reshape(-1, shots)
            high = (halves[:, 1] * phase.conj()).reshape(-1, shots)
            zero, one = cos[qubit] * low + sin[qubit] * high, cos[qubit] * high - sin[qubit] * low
            first, second = ((np.abs(branch) ** 2).sum(axis=0) for branch in (zero, one))
            bits[qubit] = bit = draws[qubit] * (first + second) < second
            state = np.where(bit, one, zero) * (1 / np.sqrt(np.where(bit, second, first)))
        return bits


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > _ON_AXIS, vectors / lengths.clip(min=_ON_AXIS), [0.0, 0.0, 1.0])


def _measuring_order(near: Mapping[int, Mapping[int, float]]) -> tuple[list[int], int]:
    """Order the qubits greedily, so that few are held at once. Return also the most held."""
    order: list[int] = []
    touched: set[int] = set()
    live: set[int] = set()
    starts, widest = iter(sorted(near, key=lambda q: (len(near[q]), q))), 0

    def cost(qubit: int) -> tuple[int, int]:
        return len(near[qubit].keys() - touched) + (qubit not in live), qubit

    while len(order) < len(near):
        options = live.union(*(near[qubit].keys() - touched for qubit in live))
        qubit = min(options, key=cost) if live else next(q for q in starts if q not in touched)
        new = {qubit, *near[qubit]} - touched
        touched |= new
        widest = max(widest, len(live := live | new))
        live.remove(qubit)
        order.append(qubit)
    return order, widest
