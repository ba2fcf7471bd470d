"""The closed form's slopes by generator entries.

Each is a sum, over the time at which the entry acts, of the state before it times the observable
after it. Arrays run over those *points* first, then circuits, then ladder elements.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....algebra.paulis import Support, digit
from ....dynamics.dense import frame_matrices
from ....dynamics.spectrum import Spectrum
from ....dynamics.sums import cycles, over_repeats, over_time
from ...regions.window import Window
from .base import Block, Piece, subset_products
from .ladder import Modes, ladder

# The joint states of this many neighbours are tabulated at once.
_NEIGHBOURS_AT_ONCE = 6

# Nodes are taken together up to this many numbers in their propagators: 256 points of a pair.
_BATCH_SIZE = 2**16


class _Node(NamedTuple):
    circuits: slice
    #: The times before and after each point, and its weight.
    early: np.ndarray
    late: np.ndarray
    weights: np.ndarray


class Integrals(NamedTuple):
    """The parts of a ``Commuting`` propagator that its slopes need."""

    window: Window
    #: For layers, the fastest that the errors alone turn the state.
    error_rate: float
    own: Modes
    around: Modes
    spectrum: Spectrum
    #: Each circuit's first state in the ladder basis, and its neighbours' Z.
    start: np.ndarray
    z: np.ndarray
    #: For layers, the phases of any number of frames, shaped (numbers, frames, patterns).
    frame_turns: np.ndarray | None

    def blocks(self) -> Iterator[Block]:
        """Yield the slopes of the circuits after time 0."""
        batch: list[_Node] = []
        for node in self._nodes():
            batch.append(node)
            if sum(len(each.early) for each in batch) * self.start.shape[1] ** 2 > _BATCH_SIZE:
                yield from self._blocks(batch)
                batch = []
        yield from self._blocks(batch) if batch else ()

    def _nodes(self) -> Iterator[_Node]:
        window, own, around = self.window, self.own.rates, self.around.rates
        fastest = 2 * (np.abs(own).max() + np.abs(around).max(axis=(1, 2), initial=0).sum())
        if period := window.program.period:
            fastest, cycle = 2 * self.error_rate, self._cycle()
        fastest += 2 * (self.spectrum.splitting + self.spectrum.variance**0.5).sum()
        for circuits in window.nodes:
            if not window.times[circuits.start]:
                continue
            time = window.times[circuits.start] + window.pulse_time
            if period:
                repeats, weights = over_repeats(round(time / period), cycle, fastest * time)
                early, weights = (repeats + 1) * period, weights * period
            else:
                early, weights = time * over_time(fastest * time)
            yield _Node(circuits, early, time - early, weights)

    def _cycle(self) -> int:
        """Return the repeats after which the ideal layer returns in every frame, or else 0."""
        program, each = self.window.program, []
        for unit in set(map(program.unit_of, self.window.qubits)):
            steps, gate = frame_matrices(program.angles(unit)), program.gate_on.get(unit[0])
            each.append(cycles(steps if gate is None else steps @ gate.transfer))
        return int(np.lcm.reduce(np.ravel(each)))

    def _blocks(self, nodes: list[_Node]) -> Iterator[Block]:
        """Circuits that measure the same qubits along Z share their pieces' entries."""
        window, count = self.window, len(self.window.qubits)
        early, late, weights = (np.concatenate(each) for each in list(zip(*nodes))[1:])
        before = self.own.at(early).swapaxes(1, 2).astype("F", order="C")
        after = (self.own.at(late) @ ladder(count).unitary * weights[:, None, None]).astype("F")
        tables = self._tables(early, late)
        ends = np.cumsum([len(node.early) for node in nodes]).tolist()
        rows = np.arange(nodes[0].circuits.start, nodes[-1].circuits.stop)
        kinds = (window.basis[rows] < 2) @ 2 ** np.arange(count)
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            circuits, observables = rows[kinds == kind], _observables(count, kind)
            start, z = self.start[circuits], self.z[:, circuits]
            monomials = [subset_products(z[chunk]).T for chunk, _ in tables]
            paulis = [_entries(window.regions, pattern)[0] for *_, pattern in observables]
            lefts = [after[:, element, own].T for (_, element, *_), own in zip(observables, paulis)]
            sums = [np.empty((len(circuits), len(own), 4**count), "F") for own in paulis]
            for node, end in zip(nodes, ends):
                some = slice(*np.searchsorted(circuits, [node.circuits.start, node.circuits.stop]))
                if some.start == some.stop:
                    continue
                points = slice(end - len(node.early), end)
                states, rights = start[some] @ before[points], {}
                for (*_, pattern), left, total in zip(observables, lefts, sums):
                    if pattern not in rights:
                        right = self._in_frames(states, node, circuits[some], pattern)
                        for (_, table), values in zip(tables, monomials):
                            factor = table[pattern][points]
                            if len(z):
                                factor = (values[some] @ factor.view("f")).view("F")
                            right = right * factor
                        rights[pattern] = right.reshape(len(states), -1)
                    summed = left[:, points] @ rights[pattern]
                    total[some] = summed.reshape(len(left), -1, 4**count).swapaxes(0, 1)
            yield Block(circuits, self._pieces(circuits, observables, sums))

    def _pieces(self, circuits: np.ndarray, observables: list, sums: list) -> list[Piece]:
        """Add up each parity's ladder elements, and go back to Paulis."""
        window, tables = self.window, ladder(len(self.window.qubits))
        totals: dict[int, tuple[int, np.ndarray]] = {}
        for (parity, element, share, pattern), total in zip(observables, sums):
            weights = (share * tables.unitary[element].conj()).astype("F")
            total *= weights[window.measured[circuits, parity + 1], None, None]
            totals[parity] = pattern, total + totals[parity][1] if parity in totals else total
        pieces = []
        for parity, (pattern, total) in totals.items():
            targets, matrix = _entries(window.regions, pattern)[1]
            values = tables.to_paulis(total.reshape(-1, total.shape[2])).reshape(len(circuits), -1)
            values = values if matrix is None else (matrix @ values.T).T
            pieces.append(Piece(slice(parity, parity + 1), targets, values[:, None]))
        return pieces

    def _in_frames(
        self, states: np.ndarray, node: _Node, circuits: np.ndarray, pattern: int
    ) -> np.ndarray:
        """An entry in repeat k sees k - 1 frames before it, and the rest after."""
        if self.frame_turns is None:
            return states
        early, late = np.rint(
            np.array([node.early, node.late]) / self.window.program.period
        ).astype(int)
        both = self.frame_turns[early - 1] * self.frame_turns[late + 1, :, pattern, None]
        both = both.take(ladder(len(self.window.qubits)).pattern_of, 2)
        return states * both.take(self.window.frame[circuits], 1)

    def _tables(self, early: np.ndarray, late: np.ndarray) -> list[tuple[slice, dict]]:
        """Return, for some neighbours at a time, their joint factor as a polynomial in their Z.

        For each pattern after the point, it is shaped (points, monomials, elements before). The
        first holds the envelope too.
        """
        count = len(self.window.qubits)
        _, patterns, pattern_of = ladder(count)
        used = sorted({each[-1] for kind in range(2**count) for each in _observables(count, kind)})
        lags = late[:, None, None] * patterns[used, None, None] + early[:, None, None] * patterns
        table = self.spectrum.envelope(lags).astype("F")[:, :, None]
        after = self.around.at(late)[:, :, used, 0].astype("F").transpose(1, 3, 2, 0)
        before = self.around.at(early).astype("F").transpose(1, 3, 4, 0, 2)
        # Shaped (neighbours, power of Z, patterns after, points, patterns before).
        factors = sum(after[:, None, a, :, :, None] * before[:, a, :, None] for a in range(2))
        tables = []
        for start in range(0, max(len(self.z), 1), _NEIGHBOURS_AT_ONCE):
            chunk = slice(start, start + _NEIGHBOURS_AT_ONCE)
            terms = table.transpose(2, 0, 1, 3)
            for factor in np.asarray(factors)[chunk]:
                terms = (factor[:, None] * terms).reshape(-1, *terms.shape[1:])
            arranged = terms.transpose(1, 2, 0, 3).take(pattern_of, 3)
            tables.append((chunk, dict(zip(used, arranged))))
            table = np.ones_like(table)
        return tables


@cache
def _observables(size: int, equatorial: int) -> list[tuple[int, int, int, int]]:
    """List the ladder elements of each parity, if the qubits in a bit mask are measured in X or Y.

    Each comes as (parity, element, multiplicity, pattern), and stands for its conjugate too.
    """
    found = []
    for element in range(1, 4**size):
        letters = [digit(element, place) for place in range(size)]
        if all(not x or (x < 3) == bool(equatorial >> i & 1) for i, x in enumerate(letters)):
            charged = [letter for letter in letters if letter in (1, 2)]
            if charged[:1] != [2]:
                subset = sum(1 << place for place, letter in enumerate(letters) if letter)
                pattern = int(ladder(size).pattern_of[element])
                found.append((subset - 1, element, 1 + bool(charged), pattern))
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
