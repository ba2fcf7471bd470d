"""Motion under a repeated layer: the ideal gates, then exp(L), then the circuit's frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ....model.heisenberg import Evolved, Rules, closed_space
from ....model.paulis import digit
from ....model.propagation import norm_bound, taylor_order
from ....model.transfer import Entries, z_turn
from ....model.unitaries import transfer_matrix
from ...regions.window import Window
from .motion import Motion, partners, path_of
from .sectors import frame_angles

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

    def __init__(self, window: Window):
        super().__init__(window)
        first = [group.start for group in self.groups]
        self._depth = np.round(window.times[first] * window.time_scale).astype(int)
        self._frame = window.frame[first]
        self._angles = frame_angles(window, window.sites)
        gates = {
            g.qubits: _entries(transfer_matrix(g.unitary)) for g in window.protocol.gates or ()
        }
        self._gates = [Rules.on({support: e}, window.sites) for support, e in gates.items()]
        turns = Rules.on({(site,): _entries(z_turn(1, 0)) for site in window.sites}, window.sites)
        self._ideal = Rules(*map(np.concatenate, zip(turns, *self._gates)))

    def space(
        self, rules: Rules, tolerance: float, max_strings: int, start: np.ndarray | None
    ) -> Evolved:
        both = Rules(*map(np.concatenate, zip(rules, self._ideal)))
        strings = closed_space(both, self.observables, _CLOSED_SIZE)
        if strings is None:
            strings = self._closed(self.observables) if start is None else start
        times = self._depth / self.window.time_scale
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
        size, count = len(strings), len(self._angles)
        result = np.empty((len(adjoints), len(self.groups), size, len(self.observables)))
        start = np.tile(strings[:, None] == self.observables, (count, 1)).astype(float)
        frames, gates = self._frames(strings), self._ideal_step(strings)
        for adjoint, out in zip(adjoints, result):
            step = gates @ _exponential(adjoint / self.window.time_scale)
            joint = sparse.csr_array(sparse.kron(sparse.eye_array(count), step, "csr")) @ frames
            stride = _Strides(joint, size)
            vectors, reached = start, 0
            for depth in np.unique(self._depth):
                vectors, reached = stride.advance(vectors, depth - reached), depth
                here = self._depth == depth
                out[here] = vectors.reshape(count, size, -1)[self._frame[here]]
        return result

    def slopes(
        self, adjoint: sparse.csr_array, strings: np.ndarray, circuits: slice, initial: np.ndarray
    ) -> np.ndarray:
        window, size = self.window, len(strings)
        measured, frame = window.measured[circuits], window.frame[circuits]
        depths = np.round(window.times[circuits] * window.time_scale).astype(int)
        width = sum(16 ** len(region) for region in window.regions)
        result = np.zeros((len(depths), measured.shape[1] - 1, width), np.float32)
        # An entry acts in the middle of exp(L), which is right to second order.
        half = linalg.expm(adjoint.toarray() / (2 * window.time_scale))
        into = (self._ideal_step(strings) @ half).astype(np.float32)
        frames, started = self._frames(strings), initial @ into
        for index in np.unique(frame[depths > 0]):
            block = slice(index * size, (index + 1) * size)
            out_of = (half @ frames[block, block]).astype(np.float32)
            step, own = out_of @ into, frame == index
            last = out_of[:, : len(self.observables)].T / window.time_scale
            observables = path_of(last, step.T, depths[own].max() - 1)
            for depth in np.unique(depths[own & (depths > 0)]):
                (same,) = np.nonzero(own & (depths == depth))
                rows = slice(same[0], same[-1] + 1)
                states = path_of(started[rows], step, depth - 1)
                self.contract(observables[depth - 1 :: -1], states, measured[rows], result[rows])
        return result

    def _ideal_step(self, strings: np.ndarray) -> sparse.csr_array:
        step = sparse.eye_array(len(strings), format="csr")
        for gate in self._gates:
            if gate.mask[0] & np.bitwise_or.reduce(strings):
                step = gate.restricted(strings)[0] @ step
        return step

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


def _entries(matrix: np.ndarray) -> Entries:
    rows, columns = np.nonzero(matrix)
    return Entries(rows, columns, matrix[rows, columns])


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
