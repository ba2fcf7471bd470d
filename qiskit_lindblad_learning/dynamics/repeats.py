"""Motion under whole repeats of a program's steps."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..algebra.checks import ROUNDING
from ..algebra.paulis import digit
from ..algebra.transfer import Entries
from .dense import repeat_paths
from .motion import Motion, Paths
from .program import Gate, Step
from .propagation import norm_bound, taylor_order
from .strings import Evolved, Rules, closed_space, partners

# A step costs as much for each of the frames, so a layer gets fewer strings than idling does.
_MAX_STRINGS = 1100

# Slopes take dense steps, which at this size cost a third of a second for a window.
_MAX_SLOPE_STRINGS = 256

# A space that closes within this size is taken whole.
_CLOSED_SIZE = 300

# Entries of exp(L) below this add up to less than any run's shot noise.
_TOLERANCE = 1e-8


class Repeats(Motion):
    """Every space is closed under the ideal gates and under turns about Z."""

    def closure(self, rules: Rules, max_strings: int) -> np.ndarray | None:
        return super().closure(rules.plus(self._ideal), max_strings)

    def space(
        self, rules: Rules, tolerance: float, max_strings: int, start: np.ndarray | None = None
    ) -> Evolved:
        strings, times = self.closure(rules, _CLOSED_SIZE), self.times
        if strings is None:
            strings = self._closed(self.observables) if start is None else start
        while True:
            adjoint, frontier, leaks = rules.restricted(strings)
            amplitudes = self.evolve([adjoint], strings)[0]
            if not len(frontier):
                return Evolved(strings, amplitudes, np.zeros(len(times)))
            # As if all that leaks added up in step, at its mean rate over the frames and depths.
            rate = np.sqrt(np.mean([np.square(leaks @ part) for part in amplitudes], axis=0))
            worth = np.where(frontier < 0, 0.0, rate.max(axis=1) * times[-1])
            grown, order = strings, np.argsort(-worth, kind="stable")
            for string in frontier[order[worth[order] > tolerance]]:
                if string not in grown:
                    larger = np.union1d(grown, self._closed(np.array([string])))
                    if len(larger) > min(max_strings, _MAX_STRINGS):
                        break
                    grown = larger
            if len(grown) == len(strings):
                return Evolved(strings, amplitudes, np.square(rate).sum(axis=0).max() * times**2)
            strings = grown

    def whole_blocks(self, outside: np.ndarray) -> np.ndarray:
        kept = np.zeros(0, np.int64)
        for string in outside:
            strings, size = np.union1d(kept, [string]), len(kept)
            while len(strings) > size:
                size = len(strings)
                blocks = np.unique(self._closed(strings) & -len(self.observables))
                strings = super().whole_blocks(blocks)
            if len(kept) and len(strings) > _MAX_SLOPE_STRINGS:
                break
            kept = strings
        return kept

    def _closed(self, strings: np.ndarray) -> np.ndarray:
        """Add every string that the ideal gates and the frames lead to."""
        result = closed_space(self._ideal, strings, np.inf)
        assert result is not None
        return result

    def evolve(self, adjoints: Sequence[sparse.csr_array], strings: np.ndarray) -> np.ndarray:
        size, count, depths = len(strings), len(self._angles), self._depths(self.times)
        result = np.empty((len(adjoints), len(depths), size, len(self.observables)))
        start = np.tile(strings[:, None] == self.observables, (count, 1)).astype(float)
        before, after = self._around(strings)
        for adjoint, out in zip(adjoints, result):
            step = before @ _exponential(adjoint * self.program.period)
            stride = _Strides(_in_every_frame(step, count) @ after, size)
            vectors, reached = start, 0
            for depth in np.unique(depths):
                vectors, reached = stride.advance(vectors, depth - reached), depth
                here = depths == depth
                out[here] = vectors.reshape(count, size, -1)[self.frames[here]]
        return result

    def paths(
        self,
        adjoint: sparse.csr_array,
        strings: np.ndarray,
        times: np.ndarray,
        frames: np.ndarray,
        initial: np.ndarray,
    ) -> Iterator[Paths]:
        size, period = len(strings), self.program.period
        half, (before, after) = linalg.expm(adjoint.toarray() * period / 2), self._around(strings)

        def out_of(frame: int) -> np.ndarray:
            block = slice(frame * size, (frame + 1) * size)
            return half @ after[block, block]

        count, depths = len(self.observables), self._depths(times)
        return repeat_paths(before @ half, out_of, count, depths, frames, period * initial)

    def _depths(self, times: np.ndarray) -> np.ndarray:
        return np.round(times / self.program.period).astype(int)

    @cached_property
    def _angles(self) -> np.ndarray:
        return self.program.angles(self.sites)

    @cached_property
    def _gates(self) -> dict[int, Rules]:
        """The rules of the gates that touch the sites, by their identity."""
        gates = (step for step in self.program.steps if isinstance(step, Gate))
        return {id(g): gate_rules(g, self.sites) for g in gates if {*g.qubits} & {*self.sites}}

    @cached_property
    def _ideal(self) -> Rules:
        first, *turns = map(Rules.turning, range(len(self.sites)))
        return first.plus(*turns, *self._gates.values())

    def _around(self, strings: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the adjoints of the steps before the error, and for each frame of those after."""
        before = self._exact(self.program.gates, strings, 1)
        return before, self._exact(self.program.later_steps, strings, len(self._angles))

    def _exact(self, steps: Sequence[Step], strings: np.ndarray, count: int) -> sparse.csr_array:
        result = sparse.eye_array(count * len(strings), format="csr")
        for step in steps:
            if not isinstance(step, Gate):
                result = result @ self._frames(strings)
            elif (rules := self._gates.get(id(step))) and np.any(rules.mask[0] & strings):
                result = result @ _in_every_frame(rules.restricted(strings)[0], count)
        return result

    def _frames(self, strings: np.ndarray) -> sparse.csr_array:
        """Return the adjoints of all frames, as the blocks of one matrix."""
        count, size = len(self._angles), len(strings)
        result = sparse.eye_array(count * size, format="csr")
        own = np.arange(count * size)
        for place, angles in enumerate(self._angles.T):
            sign = np.array([0.0, -1.0, 1.0, 0.0])[digit(strings, place)]
            if sign.any():
                other = np.searchsorted(strings, partners(strings, place))
                rows = np.append(own, size * np.arange(count)[:, None] + other)
                values = np.append(np.cos(np.outer(angles, sign)), np.sin(np.outer(angles, sign)))
                used = np.abs(values) > 1e-12
                where = rows[used], np.tile(own, 2)[used]
                result = sparse.csr_array((values[used], where), result.shape) @ result
        return result


class _Strides:
    """Applies powers of a block-diagonal matrix, by squaring if the blocks are small."""

    # Up to this size, eight dense squarings cost less than a hundred sparse steps.
    _MAX_DENSE = 160

    def __init__(self, matrix: sparse.csr_array, size: int):
        self._matrix, self._size = matrix, size
        self._squares: list[np.ndarray] = []
        if size <= self._MAX_DENSE:
            entries = matrix.tocoo()
            dense = np.zeros((matrix.shape[0], size))
            dense[entries.row, entries.col % size] = entries.data
            self._squares = [dense.reshape(-1, size, size)]

    def advance(self, vectors: np.ndarray, power: int) -> np.ndarray:
        if not self._squares:
            for _ in range(power):
                vectors = self._matrix @ vectors
            return vectors
        blocks = vectors.reshape(-1, self._size, vectors.shape[1])
        for bit in range(int(power).bit_length()):
            if bit == len(self._squares):
                self._squares.append(self._squares[-1] @ self._squares[-1])
            if power >> bit & 1:
                blocks = self._squares[bit] @ blocks
        return blocks.reshape(vectors.shape)


def gate_rules(gate: Gate, sites: Sequence[int], change: bool = False) -> Rules:
    """Return what a gate makes of each string, or the ``change`` that it makes to it."""
    matrix = gate.transfer - change * np.eye(len(gate.unitary) ** 2)
    rows, columns = np.nonzero(np.abs(matrix) > ROUNDING)
    return Rules.on({gate.qubits: Entries(rows, columns, matrix[rows, columns])}, sites)


def _in_every_frame(matrix: sparse.csr_array, count: int) -> sparse.csr_array:
    if count == 1:
        return matrix
    return sparse.csr_array(sparse.kron(sparse.eye_array(count), matrix, "csr"))


def _exponential(matrix: sparse.csr_array) -> sparse.csr_array:
    """SciPy's sparse exponential fills in every entry, however small."""
    if (norm := norm_bound(matrix)) > 1 or matrix.shape[0] <= 64:
        return sparse.csr_array(linalg.expm(matrix.toarray()))
    result: Any = sparse.eye_array(matrix.shape[0], format="csr")
    term = result
    for order in range(1, taylor_order(norm, _TOLERANCE) + 1):
        term = term @ matrix / order
        term.data[np.abs(term.data) < _TOLERANCE] = 0
        term.eliminate_zeros()
        result = result + term
    return result
