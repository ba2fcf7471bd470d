"""The closed form for a model that commutes with every qubit's Z.

Then each pattern of charges evolves alone. An outside neighbour is a classical bit, and multiplies
it by a factor that is linear in that neighbour's prepared Z. Slow noise multiplies it by its
envelope, and a frame by a phase. This holds for idling, and for layers of diagonal gates.

Arrays over the circuits have single precision, which is finer than a billion shots of each.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import accumulate

import numpy as np

from ....algebra.paulis import Support
from ....dynamics.spectrum import Spectrum
from ...regions.window import Window
from .base import Block, Propagator
from .integrals import Integrals
from .ladder import ladder, real_product, turned_terms
from .sectors import Sectors

# The finite difference, small beside any rate that matters and large beside rounding.
_STEP = 1e-3


class Commuting(Propagator):
    """Evolves by the part of the model that ``sectors`` holds."""

    def __init__(self, window: Window, initial: np.ndarray, states: np.ndarray, sectors: Sectors):
        super().__init__(window, initial, states)
        self._sectors, self._ladder = sectors, ladder(len(window.qubits))
        self._own, self._around = sectors.own_modes(), sectors.neighbour_modes(sectors.around)
        self._spectrum = Spectrum(window.flaws, window.qubits)
        self._times = window.times[[node.start for node in window.nodes]] + window.pulse_time
        self._node = np.repeat(
            np.arange(len(self._times)), [node.stop - node.start for node in window.nodes]
        )
        self._lags = self._times[:, None, None] * self._ladder.patterns
        self._places = np.array([window.sites.index(qubit) for qubit in sectors.neighbours], int)

    def values(self) -> np.ndarray:
        factor = (self._envelope * self._product).take(self._ladder.pattern_of, 1)
        factor *= self._alone
        return self._ladder.to_paulis(factor).astype(float)

    def by_initial(self) -> np.ndarray:
        factor = (self._envelope * self._product * self._phases).take(self._ladder.pattern_of, 1)
        rows = self._observed * factor[:, None]
        result = np.empty(rows.shape, np.float32)
        for node, matrix in zip(self.window.nodes, self._own_at_nodes):
            product = real_product(rows[node].reshape(-1, len(matrix)), matrix)
            result[node] = product.reshape(-1, *rows.shape[1:])
        return result

    def by_noise(self) -> np.ndarray:
        weighted = np.ascontiguousarray((self._by_pattern * self._product[:, None]).real)
        slopes = zip(self.window.nodes, self._spectrum.slopes(self._lags).astype("f"))
        each = [weighted[node].reshape(-1, len(slope)) @ slope for node, slope in slopes]
        return np.vstack(each).reshape(*weighted.shape[:2], -1)

    def by_outside(self, support: Support, direction: np.ndarray) -> np.ndarray:
        (qubit,) = set(support) - set(self.window.qubits)
        if qubit not in self._sectors.neighbours:
            return np.zeros(self._by_pattern.shape[:2])
        index = self._sectors.neighbours.index(qubit)
        change = turned_terms(direction, len(support)).matrix
        moved = self._sectors.around[index] + _STEP * self._sectors.felt(support, change)
        rows = self._sectors.neighbour_modes(moved, index).at(self._times)[:, :, 0]
        return self._with_factor(index, (rows - self._rows[:, index]) / _STEP, self._levels(index))

    def by_neighbour(self, qubit: int, change: np.ndarray) -> np.ndarray:
        if qubit not in self._sectors.neighbours:
            return np.zeros(self._by_pattern.shape[:2])
        index = self._sectors.neighbours.index(qubit)
        return self._with_factor(index, self._rows[:, index], change[:, ::3])

    def by_entry(self) -> Iterator[Block]:
        z = self.states[self._places, self.window.prep[:, self._places], 3].T.astype("f")
        start = self._evolved(self._ladder.unitary, slice(None))
        parts = self._own, self._around, self._spectrum, start, z, self._frame_turns
        return Integrals(self.window, self._sectors.error_rate, *parts).blocks()

    def _evolved(self, matrix: np.ndarray, circuits: slice) -> np.ndarray:
        """Apply a complex matrix to some circuits' first states."""
        columns = np.ascontiguousarray(matrix.T, "F").view("f")
        return (self.initial[circuits].astype("f") @ columns).view("F")

    def _levels(self, index: int) -> np.ndarray:
        """Return a neighbour's (1, Z) in each of its preparations."""
        return self.states[self._places[index], :, ::3]

    def _factor(self, index: int, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Look up a neighbour's factor, shaped (circuits, patterns), by time and preparation."""
        table = (levels @ rows.swapaxes(1, 2)).astype("F").reshape(-1, rows.shape[1])
        return table.take(6 * self._node + self.window.prep[:, self._places[index]], axis=0)

    def _with_factor(self, index: int, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        factor = self._others[index] * self._factor(index, rows, levels)
        return np.einsum("cpk,ck->cp", self._by_pattern.view("f"), factor.conj().view("f"))

    @cached_property
    def _envelope(self) -> np.ndarray:
        return self._spectrum.envelope(self._lags).astype("f").take(self._node, 0)

    @cached_property
    def _phases(self) -> np.ndarray:
        """What the frames add up to, shaped (circuits, patterns)."""
        if self._frame_turns is None:
            return np.ones((1, len(self._ladder.patterns)), "f")
        depths = np.round(self.window.times / self.window.program.period).astype(int)
        return self._frame_turns[depths, self.window.frame]

    @cached_property
    def _frame_turns(self) -> np.ndarray | None:
        """The phases of any number of whole repeats, shaped (numbers, frames, patterns)."""
        if not (period := self.window.program.period):
            return None
        numbers = np.arange(round(self._times[-1] / period) + 1)
        angles = self.window.program.angles(self.window.qubits) @ self._ladder.patterns.T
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
        """From the Paulis at the start to the ladder at each time."""
        return self._own.at(self._times) @ self._ladder.unitary

    @cached_property
    def _alone(self) -> np.ndarray:
        """The ladder's values without neighbours or slow noise."""
        result = np.vstack(list(map(self._evolved, self._own_at_nodes, self.window.nodes)))
        if self._frame_turns is not None:
            result *= self._phases.take(self._ladder.pattern_of, 1)
        return result

    @cached_property
    def _observed(self) -> np.ndarray:
        """Each parity in the ladder basis, shaped (circuits, parities, elements)."""
        return self._ladder.unitary.conj().T.astype("F", "C").take(self.window.measured[:, 1:], 0)

    @cached_property
    def _by_pattern(self) -> np.ndarray:
        """What each pattern of ``_alone`` adds to each parity."""
        _, patterns, pattern_of = self._ladder
        parts = (self._observed * self._alone[:, None]).reshape(-1, len(pattern_of))
        sums = parts @ np.eye(len(patterns), dtype="F")[pattern_of]
        return sums.reshape(len(self._alone), -1, len(patterns))
