"""A layer around a window as *units*, its gates and idle qubits, which evolve alone or in pairs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ....algebra.checks import ROUNDING
from ....algebra.layout import term_entries
from ....algebra.paulis import Support
from ....algebra.transfer import Generator, z_turn
from ....dynamics.dense import Powers, frame_matrices, generator_matrix
from ....dynamics.motion import path_of
from ....dynamics.program import Frames
from ....dynamics.spectrum import VARIANCE
from ...regions.window import Window, runs

# Products of smaller entries would be subnormal numbers, which are a hundred times slower.
_TINY = 1e-9

# A neighbour that turns the unit by a, and drifts by b itself, leaves an error of (a b)^2 / 24 to
# its mean. That shows only in the frames in which the drift adds up, about one in four.
_MEAN_SUFFICES = 24 * 4


class Group(NamedTuple):
    """The circuits of one depth and frame, with those as places in ``Units``' lists."""

    circuits: slice
    depth: int
    frame: int


class Units:
    """The *core* is the units that hold the window's qubits. Its *neighbours* share a term with it.

    Arrays over *groups* follow :attr:`groups`.
    """

    def __init__(self, window: Window):
        self.window, program = window, window.program
        spans = zip(window.layout.on(window.qubits), window.layout.span.values())
        own = {s: window.theta[span] for s, span in spans if window.theta[span].any()}
        self.terms = window.outside | {s: term_entries(part, len(s)) for s, part in own.items()}
        self.core = list(dict.fromkeys(map(program.unit_of, window.qubits)))
        ties = [set(map(program.unit_of, support)) for support in self.terms]
        ties = [tie for tie in ties if not tie.isdisjoint(self.core)]
        #: Those of each unit of the core.
        self.neighbours = [
            sorted({other for tie in ties if unit in tie for other in tie}.difference(self.core))
            for unit in self.core
        ]
        #: The pairs of units that a term ties together.
        self.ties = {frozenset(tie) for tie in ties if len(tie) == 2}
        #: The places of the core's units without which its others are not tied.
        self.middles = [
            side for side, unit in enumerate(self.core) if set(self.core) - {unit} not in self.ties
        ]
        #: Whether pairs of units can describe the window.
        self.suffice = (
            all(len(tie) <= 2 for tie in ties)
            and all(set(unit) <= set(window.sites) for tie in (self.core, *ties) for unit in tie)
            and (len(self.core) < 3 or bool(self.middles))
            and all(isinstance(step, Frames) for step in program.later_steps)
        )
        repeats = np.round(window.times / program.period).astype(int)
        self.depths, depth = np.unique(repeats, return_inverse=True)
        self.frames, frame = np.unique(window.frame, return_inverse=True)
        self.groups = [Group(r, depth[r.start], frame[r.start]) for r in runs(depth, frame)]
        #: Each circuit's place in ``groups``.
        self.group = np.repeat(
            np.arange(len(self.groups)), [g.circuits.stop - g.circuits.start for g in self.groups]
        )
        self._angles = program.angles(window.sites)[self.frames]
        self._alone: dict[Support, np.ndarray] = {}
        self._where = tuple(np.array([group[1:] for group in self.groups]).T)

    def alone(self, unit: Support, change: np.ndarray | None = None) -> np.ndarray:
        """Return a unit's transfer matrices, for any stack of changes to its generator.

        The result is shaped (groups, ..., Paulis, Paulis).
        """
        if change is None:
            if unit not in self._alone:
                self._alone[unit] = self.alone(unit, np.zeros(()))
            return self._alone[unit]
        steps = self._steps(unit, generator_matrix(self.terms, unit) + change)
        powers = Powers(steps, steps.shape[-1] * self.depths[-1])
        return powers.before(np.eye(steps.shape[-1]), self.depths)[self._where]

    def together(
        self,
        pair: Sequence[Support],
        observables: np.ndarray,
        states: np.ndarray | None,
        change: Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Evolve two units, of which the first has the low digits.

        Returns some rows of their transfer matrix, shaped (groups, observables, Paulis), and what
        it makes of each circuit's entry of ``states``.
        """
        first, second = pair
        if not change and set(pair) not in self.ties:
            return self._apart(first, second, observables, states)
        generator = self._changed(first + second, change)
        work = len(observables) * self.depths[-1]
        if states is not None:
            work += self.depths[self._where[0][self.group]].sum() / len(self.frames)
        rows = np.eye(len(generator), dtype="f")[observables]
        found = np.empty((len(self.depths), len(self.frames), *rows.shape), "f")
        later = np.empty((0 if states is None else len(states), len(generator)), "f")
        # One frame at a time, so that its matrices stay in the cache.
        for frame, step in enumerate(self._joint(first, second, generator, slice(None))):
            powers = Powers(step, work)
            found[:, frame] = powers.before(rows, self.depths)
            for circuits, depth, own in self.groups:
                if states is not None and own == frame:
                    later[circuits] = powers.after(states[circuits].T, self.depths[depth]).T
        return found[self._where], later

    def beside(self, unit: Support, other: Support, change: Generator, bias: float) -> np.ndarray:
        """Return what a neighbour adds to a unit's transfer matrix, once it is traced out.

        The result is shaped (groups, neighbour's first Paulis, Paulis, Paulis). The unit feels only
        a few of those Paulis, such as Z beside a CZ. The neighbour's small errors, which feed them
        from the others, enter by their mean over time if that is right to within ``bias``.
        """
        size, own = 4 ** len(unit), generator_matrix(self.terms, other)
        alone = generator_matrix(self.terms, unit)
        generator = self._changed(unit + other, change)
        generator = generator.reshape(len(own), size, len(own), size)
        tie = generator - own[:, None, :, None] * np.eye(size)[:, None]
        tie[np.arange(len(own)), :, np.arange(len(own))] -= alone
        angles, drifts = (rates * self.window.times[-1] for rates in (np.abs(tie), np.abs(own)))
        links = angles.max(axis=(1, 3)) > ROUNDING
        links |= (min(angles.max(), 1) * drifts) ** 2 > _MEAN_SUFFICES * bias
        links |= np.abs(self.turns(other) @ self.gates(other)).max(axis=0) > ROUNDING
        kept = np.flatnonzero(np.linalg.matrix_power(links | np.eye(len(own), dtype=bool), 16)[0])

        generator = generator[kept][:, :, kept].reshape(len(kept) * size, -1)
        steps = np.array(list(self._joint(unit, other, generator, kept)))
        rows = np.eye(size, len(generator), dtype="f")
        rows = Powers(steps, size * self.depths[-1]).before(rows, self.depths)[self._where]
        added = rows.reshape(len(rows), size, len(kept), size).swapaxes(1, 2).copy()
        added[:, 0] -= self.alone(unit)
        fed = self._fed(other, own, kept).swapaxes(1, 2)
        return (fed @ added.reshape(len(rows), len(kept), -1)).reshape(len(rows), -1, size, size)

    def disturbances(self, unit: Support) -> np.ndarray:
        """Return, for each disturbed qubit of a neighbour, a turn about Z of the usual size.

        It stands for the qubit's slow noise, and for its ties to units outside the core.
        """
        own = {qubit for each in (unit, *self.core) for qubit in each}
        squares = {qubit: self.window.flaw(VARIANCE, qubit) for qubit in unit}
        for support, entries in self.terms.items():
            for qubit in squares.keys() & support if not own.issuperset(support) else ():
                squares[qubit] += np.square(entries.values).max(initial=0.0)
        each = enumerate(squares.values())
        return np.array([size**0.5 * z_turn(len(unit), place) for place, size in each if size > 0])

    @property
    def tie_angle(self) -> float:
        """The most, in rms and by the last time, that its ties turn any qubit of the core."""
        squares = dict.fromkeys((qubit for unit in self.core for qubit in unit), 0.0)
        for support, entries in self.terms.items():
            if not set(support) <= set(self.window.program.unit_of(support[0])):
                for qubit in squares.keys() & support:
                    squares[qubit] += np.square(entries.values).max(initial=0.0)
        return float(max(squares.values()) ** 0.5 * self.window.times[-1])

    def by_group(self, vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """Multiply each circuit's row vector by its group's matrix."""
        return np.vstack([vectors[g.circuits] @ each for g, each in zip(self.groups, matrices)])

    def gates(self, unit: Support) -> np.ndarray:
        """Return the transfer matrix of a unit's ideal gate."""
        gate = self.window.program.gate_on.get(unit[0]) if unit else None
        return np.eye(4 ** len(unit)) if gate is None else gate.transfer

    def turns(self, unit: Support) -> np.ndarray:
        """Return that of its ``rz`` gates, in each of :attr:`frames`."""
        return frame_matrices(self._angles[:, [self.window.sites.index(qubit) for qubit in unit]])

    def _changed(self, sites: Support, change: Generator) -> np.ndarray:
        return generator_matrix(self.terms, sites) + generator_matrix(change, sites)

    def _apart(
        self, first: Support, second: Support, observables: np.ndarray, states: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        low, high = (self.alone(unit).astype("f") for unit in (first, second))
        upper, lower = np.divmod(observables, low.shape[1])
        rows = (high[:, upper, :, None] * low[:, lower, None]).reshape(len(low), len(upper), -1)
        if states is None:
            return rows, np.empty((0, rows.shape[2]), "f")
        states = states.reshape(len(states), high.shape[1], -1)
        later = high.take(self.group, 0) @ states @ low.swapaxes(1, 2).take(self.group, 0)
        return rows, later.reshape(len(later), -1)

    def _steps(
        self, unit: Support, generators: np.ndarray, kept: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return one repeat on some of a unit's Paulis, shaped (frames, ..., kept, kept)."""
        gates, turns, generators = (
            each[..., kept, :][..., kept]
            for each in (self.gates(unit), self.turns(unit), generators)
        )
        repeat = linalg.expm(generators * self.window.program.period) @ gates
        return np.expand_dims(turns, tuple(range(1, repeat.ndim - 1))) @ repeat

    def _joint(
        self, first: Support, second: Support, generator: np.ndarray, kept: np.ndarray | slice
    ) -> Iterator[np.ndarray]:
        """Yield one repeat of two units in each frame, on some of the second one's Paulis."""
        repeat = linalg.expm((generator * self.window.program.period).astype("f"))
        low, high = self.gates(first).astype("f"), self.gates(second)[kept][:, kept].astype("f")
        shape = len(high), len(low), -1
        repeat = (repeat.reshape(-1, len(low)) @ low).reshape(-1, *shape[:2])
        repeat = (high.T @ repeat + _TINY).reshape(shape)
        turns = self.turns(first).astype("f"), self.turns(second)[:, kept][:, :, kept].astype("f")
        for low, high in zip(*turns):
            yield (high @ (low @ repeat).reshape(len(high), -1)).reshape(generator.shape)

    def _fed(self, unit: Support, generator: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Return the start, (groups, kept, Paulis), that makes ``kept`` right on average."""
        whole, part = (self._steps(unit, generator, k).astype("f") for k in (slice(None), kept))
        rows = np.eye(len(generator), dtype="f")[kept]
        true, own = (
            path_of(*each, self.depths[-1]) for each in ((rows, whole), (rows[:, kept], part))
        )
        true[..., kept] -= own
        # The transpose takes the gap back to the start. Unlike the inverse, it cannot blow up.
        gaps = (own.swapaxes(2, 3) @ true).reshape(*true.shape[:2], -1)
        means = (np.arange(self.depths[-1] + 1) <= self.depths[:, None]).astype("f")
        gaps = (means / means.sum(axis=1, keepdims=True) @ gaps).reshape(len(gaps), -1, *rows.shape)
        gaps[:, :, 0] = 0
        return rows + gaps[self._where[::-1]]
