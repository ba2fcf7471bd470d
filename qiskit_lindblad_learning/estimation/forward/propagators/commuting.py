"""The closed form for a model that commutes with every qubit's Z.

Then each pattern of charges evolves alone. An outside neighbour is a classical bit, and multiplies
it by a factor that is linear in that neighbour's prepared Z. Slow noise multiplies it by its
envelope, and a frame by a phase. This holds for idling, and for layers of diagonal gates.

Arrays over the circuits have single precision, which is finer than a billion shots of each.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property, reduce
from itertools import accumulate

import numpy as np
from scipy import sparse, special

from ....model.layout import term_entries
from ....model.paulis import Support, digit
from ...regions.window import Window
from .base import Block, Piece, Propagator
from .ladder import ladder, turned_entries
from .sectors import Sectors
from .spectrum import Spectrum

# The joint states of this many neighbours are tabulated at once.
_NEIGHBOURS_AT_ONCE = 6

# The finite difference, small beside any rate that matters and large beside rounding.
_STEP = 1e-3

# Gauss-Legendre points follow a wave with about one for every 3 rad. Rotations beyond the last
# figure are those of a trial model that has run away.
_RADIANS_PER_POINT = 3.2
_MAX_POINTS = 1000


class Commuting(Propagator):
    """Evolves by the part of the model that ``sectors`` holds."""

    def __init__(self, window: Window, initial: np.ndarray, states: np.ndarray, sectors: Sectors):
        super().__init__(window, initial, states)
        self._sectors, self._ladder = sectors, ladder(len(window.qubits))
        self._own, self._around = sectors.own_modes(), sectors.neighbour_modes(sectors.around)
        self._spectrum = Spectrum(window, window.qubits)
        self._times = window.times[[node.start for node in window.nodes]] + window.pulse_time
        self._node = np.repeat(
            np.arange(len(self._times)), [node.stop - node.start for node in window.nodes]
        )
        self._lags = self._times[:, None, None] * self._ladder.patterns
        self._places = np.array([window.sites.index(qubit) for qubit in sectors.neighbours], int)
        self._z = states[self._places, window.prep[:, self._places], 3].T
        self._start = _to_ladder(initial)

    def values(self) -> np.ndarray:
        whole = self._alone * (self._envelope * self._product)[:, self._ladder.pattern_of]
        unitary = self._ladder.unitary
        back = np.stack([unitary.real, unitary.imag], axis=1).reshape(-1, len(unitary))
        return (np.ascontiguousarray(whole).view("f") @ back.astype("f")).astype(float)

    def by_initial(self) -> np.ndarray:
        unitary, _, pattern_of = self._ladder
        factor = (self._envelope * self._product * self._phases)[:, pattern_of]
        rows = self._observed * factor[:, None]
        result = np.empty(rows.shape, np.float32)
        for node, matrix in zip(self.window.nodes, (self._own_at_nodes @ unitary).astype("F")):
            product = rows[node].reshape(-1, len(matrix)) @ matrix
            result[node] = product.real.reshape(-1, *rows.shape[1:])
        return result

    def by_noise(self) -> np.ndarray:
        weighted = np.ascontiguousarray((self._by_pattern * self._product[:, None]).real)
        return weighted @ self._spectrum.slopes(self._lags).astype("f")[self._node]

    def by_outside(self, support: Support, direction: np.ndarray) -> np.ndarray:
        (qubit,) = set(support) - set(self.window.qubits)
        if qubit not in self._sectors.neighbours:
            return np.zeros(self._by_pattern.shape[:2])
        index = self._sectors.neighbours.index(qubit)
        change = turned_entries(term_entries(direction, len(support)), len(support)).matrix
        moved = self._sectors.around[index] + _STEP * self._sectors.felt(support, change)
        rows = self._sectors.neighbour_modes(moved, index).at(self._times)[:, :, 0]
        return self._with_factor(index, (rows - self._rows[:, index]) / _STEP, self._levels(index))

    def by_neighbour(self, qubit: int, change: np.ndarray) -> np.ndarray:
        if qubit not in self._sectors.neighbours:
            return np.zeros(self._by_pattern.shape[:2])
        index = self._sectors.neighbours.index(qubit)
        return self._with_factor(index, self._rows[:, index], change[:, ::3])

    def by_entry(self) -> Iterator[Block]:
        window, found = self.window, defaultdict(list)
        for node, time in zip(window.nodes, self._times):
            if window.times[node.start] > 0:
                for kind, block in self._integrate(time, np.arange(node.start, node.stop)):
                    found[kind].append(block)
        for blocks in found.values():
            pieces = [
                same[0]._replace(values=np.concatenate([piece.values for piece in same]))
                for same in zip(*(block.pieces for block in blocks))
            ]
            yield Block(np.concatenate([block.circuits for block in blocks]), pieces)

    def _integrate(self, time: float, rows: np.ndarray) -> Iterator[tuple[int, Block]]:
        """Sum, over when an entry acts, the state before it times the observable after it."""
        window, (unitary, patterns, _) = self.window, self._ladder
        size, layered = len(unitary), self._sectors.layered
        if layered:
            count = round(time * window.time_scale)
            early = np.arange(1, count + 1) / window.time_scale
            weights = np.full(count, 1 / window.time_scale)
        else:
            points, weights = _gauss(self._num_points(time))
            early, weights = time * points, time * weights
        late = time - early
        before = self._own.at(early).reshape(-1, size).astype("F")
        after = self._own.at(late) @ unitary * weights[:, None, None]
        lags = late[:, None, None] * patterns[:, None, None] + early[:, None, None] * patterns
        tables = self._tables(early, late, self._spectrum.envelope(lags))
        equatorial = (window.basis[rows] < 2) @ 2 ** np.arange(len(window.qubits))
        for kind in np.unique(equatorial):
            some = rows[equatorial == kind]
            states = (before @ self._start[some].T).reshape(len(early), size, -1)
            factors = [(table, _joint(self._z[chunk][:, some])) for chunk, table in tables]
            yield kind, Block(some, self._pieces(int(kind), some, states, after, factors))

    def _pieces(
        self, kind: int, circuits: np.ndarray, states: np.ndarray, after: np.ndarray, factors: list
    ) -> list[Piece]:
        """Return each parity's slopes, for circuits that measure the same qubits along Z."""
        (unitary, _, pattern_of), points = self._ladder, len(states)
        back, rights = unitary.conj().T.astype("F"), {}
        if self._sectors.layered:
            # An entry in repeat k sees k - 1 frames before it, and the rest after.
            turns = self._frame_turns[: points + 1].take(self.window.frame[circuits], 2)
            states = states * turns[:-1].take(pattern_of, 1)
        pieces: dict[int, Piece] = {}
        for parity, element, share in _observables(len(self.window.qubits), kind):
            if (pattern := int(pattern_of[element])) not in rights:
                right = states
                for table, z in factors:
                    factor = table[pattern].reshape(-1, len(z)) @ z
                    right = right * factor.reshape(points, -1, len(circuits)).take(pattern_of, 1)
                if self._sectors.layered:
                    right *= turns[:0:-1, pattern, None]
                rights[pattern] = right.reshape(points, -1)
            paulis, (targets, matrix) = _entries(self.window.regions, pattern)
            entries = after[:, element, paulis].T.astype("F") @ rights[pattern]
            entries = back @ entries.reshape(len(paulis), len(unitary), -1)
            entries *= share * self._observed[circuits, parity, element]
            real = entries.real.reshape(-1, len(circuits))
            values = (real if matrix is None else matrix @ real).T[:, None]
            values = values + pieces[parity].values if parity in pieces else values
            pieces[parity] = Piece(slice(parity, parity + 1), targets, values)
        return list(pieces.values())

    def _num_points(self, time: float) -> int:
        own, around = self._own.rates, self._around.rates
        fastest = 2 * (np.abs(own).max() + np.abs(around).max(axis=(1, 2), initial=0).sum())
        fastest += 2 * (self._spectrum.splitting + self._spectrum.variance**0.5).sum()
        return min(math.ceil(fastest * time / _RADIANS_PER_POINT) + 2, _MAX_POINTS)

    def _tables(
        self, early: np.ndarray, late: np.ndarray, envelope: np.ndarray
    ) -> list[tuple[slice, np.ndarray]]:
        """Return, for some neighbours at a time, their joint factor as a polynomial in their Z.

        Each is shaped (pattern after, points, pattern before, monomials).
        """
        after, before = self._around.at(late)[:, :, :, 0], self._around.at(early)
        factors = np.einsum("sjpa,sjqab->jpsqb", after, before).astype("F")
        tables, table = [], envelope[..., None].astype("F")
        for start in range(0, max(len(factors), 1), _NEIGHBOURS_AT_ONCE):
            chunk = slice(start, start + _NEIGHBOURS_AT_ONCE)
            for factor in factors[chunk]:
                table = (factor[..., None] * table[..., None, :]).reshape(*envelope.shape, -1)
            tables.append((chunk, table))
            table = np.ones_like(table[..., :1])
        return tables

    def _levels(self, index: int) -> np.ndarray:
        """Return a neighbour's (1, Z) in each of its preparations."""
        return self.states[self._places[index], :, ::3]

    def _factor(self, index: int, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Look up a neighbour's factor, shaped (circuits, patterns), by time and preparation."""
        table = (levels @ rows.swapaxes(1, 2)).astype("F").reshape(-1, rows.shape[1])
        return table.take(6 * self._node + self.window.prep[:, self._places[index]], axis=0)

    def _with_factor(self, index: int, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        factor = self._others[index] * self._factor(index, rows, levels)
        return (self._by_pattern @ factor[:, :, None])[:, :, 0].real

    @cached_property
    def _envelope(self) -> np.ndarray:
        return self._spectrum.envelope(self._lags).astype("f")[self._node]

    @cached_property
    def _phases(self) -> np.ndarray:
        """What the frames add up to, shaped (circuits, patterns)."""
        if not self._sectors.layered:
            return np.ones((1, len(self._ladder.patterns)), "f")
        depths = np.round(self.window.times * self.window.time_scale).astype(int)
        return self._frame_turns[depths, :, self.window.frame]

    @cached_property
    def _frame_turns(self) -> np.ndarray:
        """The phases of any number of frames, shaped (numbers, patterns, frames)."""
        numbers = np.arange(round(self._times[-1] * self.window.time_scale) + 1)
        angles = self._ladder.patterns @ self._sectors.frames.T
        return np.exp(1j * np.multiply.outer(numbers, angles)).astype("F")

    @cached_property
    def _rows(self) -> np.ndarray:
        return self._around.at(self._times)[:, :, :, 0]

    @cached_property
    def _factors(self) -> list[np.ndarray]:
        count = len(self._places)
        return [self._factor(i, self._rows[:, i], self._levels(i)) for i in range(count)]

    @cached_property
    def _product(self) -> np.ndarray:
        return reduce(np.multiply, self._factors, np.ones_like(self._envelope, "F"))

    @cached_property
    def _others(self) -> list[np.ndarray]:
        """For each neighbour, the envelope times the factors of all others."""
        before = accumulate(self._factors, np.multiply, initial=self._envelope)
        after = accumulate(self._factors[:0:-1], np.multiply, initial=np.ones((1, 1), "f"))
        return list(map(np.multiply, before, reversed(list(after))))

    @cached_property
    def _own_at_nodes(self) -> np.ndarray:
        return self._own.at(self._times)

    @cached_property
    def _alone(self) -> np.ndarray:
        """The ladder's values without neighbours or slow noise."""
        result = np.empty_like(self._start)
        for node, matrix in zip(self.window.nodes, self._own_at_nodes.astype("F")):
            np.matmul(self._start[node], matrix.T, out=result[node])
        return (
            result * self._phases[:, self._ladder.pattern_of] if self._sectors.layered else result
        )

    @cached_property
    def _observed(self) -> np.ndarray:
        """Each parity in the ladder basis, shaped (circuits, parities, elements)."""
        return self._ladder.unitary.conj().T.astype("F")[self.window.measured[:, 1:]]

    @cached_property
    def _by_pattern(self) -> np.ndarray:
        """What each pattern of ``_alone`` adds to each parity."""
        _, patterns, pattern_of = self._ladder
        parts = (self._observed * self._alone[:, None]).reshape(-1, len(pattern_of))
        sums = parts @ np.eye(len(patterns), dtype="F")[pattern_of]
        return sums.reshape(len(self._alone), -1, len(patterns))


def _to_ladder(values: np.ndarray) -> np.ndarray:
    unitary = ladder(values.shape[1].bit_length() // 2).unitary
    return (values.astype("f") @ np.ascontiguousarray(unitary.T, "F").view("f")).view("F")


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    return special.roots_sh_legendre(count)


def _joint(z: np.ndarray) -> np.ndarray:
    """Return every product of some of the rows, the first row as the lowest bit."""
    products = np.ones((1, z.shape[1]), "F")
    for row in z.astype("F"):
        products = np.vstack([products, products * row])
    return products


@cache
def _observables(size: int, equatorial: int) -> list[tuple[int, int, int]]:
    """List the ladder elements of each parity, if the qubits in a bit mask are measured in X or Y.

    Each comes as (parity, element, multiplicity), one standing for itself and its conjugate.
    """
    found = []
    for element in range(1, 4**size):
        letters = [digit(element, place) for place in range(size)]
        if all(not x or (x < 3) == bool(equatorial >> i & 1) for i, x in enumerate(letters)):
            charged = [letter for letter in letters if letter in (1, 2)]
            if charged[:1] != [2]:
                subset = sum(1 << place for place, letter in enumerate(letters) if letter)
                found.append((subset - 1, element, 1 + bool(charged)))
    return found


@cache
def _entries(
    regions: tuple[Support, ...], pattern: int
) -> tuple[np.ndarray, tuple[np.ndarray, sparse.csr_array | None]]:
    """Return the Paulis v that a pattern spans, and how the window's (v, w) add up to entries."""
    size = 1 + max(map(max, regions))
    unitary, _, pattern_of = ladder(size)
    paulis = np.flatnonzero(np.abs(unitary[pattern_of == pattern]).sum(axis=0))
    v, w = np.repeat(paulis, 4**size), np.tile(np.arange(4**size), len(paulis))
    if len(regions[0]) == size:
        return paulis, (v * 4**size + w, None)
    rows, columns, start = [], [], 0
    for region in regions:
        inside = sum(3 << 2 * place for place in region)
        (same,) = np.nonzero((v ^ w) & ~inside == 0)
        left, right = (
            sum(digit(x[same], p) << 2 * i for i, p in enumerate(region)) for x in (v, w)
        )
        rows.append(start + left * 4 ** len(region) + right)
        columns.append(same)
        start += 16 ** len(region)
    targets, row = np.unique(np.concatenate(rows), return_inverse=True)
    where = row, np.concatenate(columns)
    return paulis, (
        targets,
        sparse.csr_array((np.ones(len(row), "f"), where), (len(targets), len(v))),
    )
