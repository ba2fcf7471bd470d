"""The closed form for a model that commutes with every qubit's Z.

Then each pattern of charges evolves alone. An outside neighbour is a classical bit, and multiplies
it by a factor that is linear in that neighbour's prepared Z. Slow noise multiplies it by its
envelope, and a frame by a phase. This holds for idling, and for layers of diagonal gates.
"""

import math
from functools import cache, cached_property

import numpy as np
from scipy import sparse, special

from ....model.layout import term_entries
from ....model.paulis import Support, digit
from ...regions.window import Window
from .base import Propagator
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
        self._start = initial @ self._ladder.unitary.T

    def values(self) -> np.ndarray:
        factor = self._envelope * self._factors.prod(axis=0)
        unitary = self._ladder.unitary
        return (self._alone * factor[:, self._ladder.pattern_of] @ unitary.conj()).real

    def by_initial(self) -> np.ndarray:
        unitary, _, pattern_of = self._ladder
        factor = (self._envelope * self._factors.prod(axis=0) * self._phases)[:, pattern_of]
        rows = (self._observed * factor[:, None]).astype(np.complex64)
        result = np.empty(rows.shape, np.float32)
        for node, matrix in zip(
            self.window.nodes, (self._own.at(self._times) @ unitary).astype("F")
        ):
            product = rows[node].reshape(-1, len(matrix)) @ matrix
            result[node] = product.real.reshape(-1, *rows.shape[1:])
        return result

    def by_noise(self) -> np.ndarray:
        weighted = (self._by_pattern * self._factors.prod(axis=0)[:, None]).real
        return weighted @ self._spectrum.slopes(self._lags)[self._node]

    def by_outside(self, support: Support, direction: np.ndarray) -> np.ndarray:
        (qubit,) = set(support) - set(self.window.qubits)
        if qubit not in self._sectors.neighbours:
            return np.zeros(self._by_pattern.shape[:2])
        index = self._sectors.neighbours.index(qubit)
        change = turned_entries(term_entries(direction, len(support)), len(support)).matrix
        moved = self._sectors.around + 0.0
        moved[index] += _STEP * self._sectors.felt(support, change)
        rows = self._sectors.neighbour_modes(moved[index], index).at(self._times)[self._node, :, 0]
        factor = rows[:, :, 0] + rows[:, :, 1] * self._z[index, :, None]
        return self._with_factor(index, (factor - self._factors[index]) / _STEP)

    def by_neighbour(self, qubit: int, change: np.ndarray) -> np.ndarray:
        if qubit not in self._sectors.neighbours:
            return np.zeros(self._by_pattern.shape[:2])
        index = self._sectors.neighbours.index(qubit)
        z = change[self.window.prep[:, self._places[index]], 3]
        return self._with_factor(index, self._rows[self._node, index, :, 1] * z[:, None])

    def by_entry(self, circuits: slice) -> np.ndarray:
        window = self.window
        first, last, _ = circuits.indices(len(window.times))
        width = sum(16 ** len(region) for region in window.regions)
        result = np.zeros((last - first, window.measured.shape[1] - 1, width), np.float32)
        for node, time in zip(window.nodes, self._times):
            rows = np.arange(max(node.start, first), min(node.stop, last))
            if len(rows) and window.times[node.start] > 0:
                self._integrate(time, rows, result[rows[0] - first : rows[-1] + 1 - first])
        return result

    def _integrate(self, time: float, rows: np.ndarray, out: np.ndarray) -> None:
        """Sum, over when an entry acts, the state before it times the observable after it."""
        window, (unitary, patterns, pattern_of) = self.window, self._ladder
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
            local = np.flatnonzero(equatorial == kind)
            some = rows[local]
            states = (before @ self._start[some].T.astype("F")).reshape(len(early), size, -1)
            joint = [_joint(self._z[chunk][:, some]) for chunk, _ in tables]
            for parity, element, share in _observables(len(window.qubits), int(kind)):
                pattern, right = pattern_of[element], states
                for (_, table), z in zip(tables, joint):
                    flat = table[pattern].reshape(-1, len(z))
                    right = right * (flat @ z).reshape(len(early), -1, len(some))[:, pattern_of]
                if layered:
                    right *= self._frame_phases(some, pattern, len(early))
                paulis, gather = _entries(window.regions, int(pattern))
                left = after[:, element, paulis].T.astype("F")
                entries = (left @ right.reshape(len(early), -1)).reshape(len(left), size, -1)
                entries = unitary.conj().T.astype("F") @ entries
                seen = share * self._observed[some, parity, element].astype("F")
                real = (entries * seen).real.reshape(-1, len(some))
                targets, matrix = gather
                out[local[:, None], parity, targets] += (
                    real if matrix is None else matrix @ real
                ).T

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

    def _frame_phases(self, circuits: np.ndarray, pattern: int, depth: int) -> np.ndarray:
        """An entry in repeat k sees k - 1 frames before it, and the rest after."""
        angles = self._sectors.frames @ self._ladder.patterns.T
        earlier = np.arange(depth)[:, None, None]
        total = earlier * angles.T + (depth - earlier) * angles[:, pattern]
        phases = np.exp(1j * total).astype("F")[:, self._ladder.pattern_of]
        return phases[:, :, self.window.frame[circuits]]

    def _with_factor(self, index: int, factor: np.ndarray) -> np.ndarray:
        others = np.delete(self._factors, index, axis=0).prod(axis=0)
        return np.einsum("csp,cp->cs", self._by_pattern, others * factor * self._envelope).real

    @cached_property
    def _envelope(self) -> np.ndarray:
        return self._spectrum.envelope(self._lags)[self._node]

    @cached_property
    def _phases(self) -> np.ndarray:
        """What the frames add up to, shaped (circuits, patterns)."""
        if not self._sectors.layered:
            return np.ones((1, len(self._ladder.patterns)))
        depths = np.round(self._times * self.window.time_scale)[:, None, None]
        angles = self._sectors.frames @ self._ladder.patterns.T
        return np.exp(1j * depths * angles)[self._node, self.window.frame]

    @cached_property
    def _rows(self) -> np.ndarray:
        return self._around.at(self._times)[:, :, :, 0]

    @cached_property
    def _factors(self) -> np.ndarray:
        """Shaped (neighbours, circuits, patterns)."""
        rows = self._rows.swapaxes(0, 1)[:, self._node]
        return rows[..., 0] + rows[..., 1] * self._z[:, :, None]

    @cached_property
    def _alone(self) -> np.ndarray:
        """The ladder's values without neighbours or slow noise."""
        own = self._own
        weights = self._start @ own.inverse.T * np.exp(np.outer(self._times, own.rates))[self._node]
        return weights @ own.vectors.T * self._phases[:, self._ladder.pattern_of]

    @cached_property
    def _observed(self) -> np.ndarray:
        """Each parity in the ladder basis, shaped (circuits, parities, elements)."""
        return self._ladder.unitary.conj().T.astype("F")[self.window.measured[:, 1:]]

    @cached_property
    def _by_pattern(self) -> np.ndarray:
        """What each pattern of ``_alone`` adds to each parity."""
        _, patterns, pattern_of = self._ladder
        parts = (self._observed * self._alone[:, None].astype("F")).reshape(-1, len(pattern_of))
        sums = parts @ np.eye(len(patterns), dtype="F")[pattern_of]
        return sums.reshape(len(self._alone), -1, len(patterns))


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
