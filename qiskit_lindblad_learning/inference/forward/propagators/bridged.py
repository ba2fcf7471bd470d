"""The values of three qubits in three units, which the test for further terms needs.

The two *ends* are tied only to the unit in the *middle*. With T the transfer matrix of an end and
the middle together, and A that of the middle alone, the evolution is T' A^-1 T. Each end is put in
and read off in its own factor, so nothing is larger than four qubits.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from ....algebra.paulis import Support
from .base import Block, Propagator
from .surrounded import Surrounded, strengths
from .units import Units


class Bridged(Surrounded):
    """Slopes are seldom asked for, and come from the propagator that ``engine`` makes."""

    def __init__(
        self,
        units: Units,
        initial: np.ndarray,
        states: np.ndarray,
        engine: Callable[[], Propagator],
    ):
        super().__init__(units, initial, states)
        self._make_engine = engine
        self._middle = middle = units.middles[0]
        changes = self._by_neighbours(self._ties)
        changes += self._by_slow_noise(qubit for unit in units.core for qubit in unit)
        self._early, self._late = (self._corrections(changes, late) for late in (False, True))
        self._starts = [self._prepared(unit, states)[:, :, None] for unit in units.core]
        #: The Paulis of each unit's qubit in the window.
        self._own = [
            np.arange(4) * 4 ** unit.index(qubit)
            for qubit, unit in zip(self.window.qubits, units.core)
        ]
        ends = [side for side in range(3) if side != middle]
        (rows, later), (other_rows, other_later) = map(self._with_middle, ends)
        # Shaped (circuits, first end, middle, second end).
        each = (
            (rows @ other_later).reshape(-1, 4, 4, 4),
            (other_rows @ later).reshape(-1, 4, 4, 4).swapaxes(1, 3),
        )
        axes = 1 + np.argsort([ends[0], middle, ends[1]])[::-1]
        self._first, self._last = (x.transpose(0, *axes).reshape(len(x), -1) for x in each)
        self._judge(self._shared())

    def by_initial(self) -> np.ndarray:
        return self._engine.by_initial()

    def by_entry(self) -> Iterator[Block]:
        return self._engine.by_entry()

    def by_noise(self) -> np.ndarray:
        return self._engine.by_noise()

    def by_outside(self, support: Support, direction: np.ndarray) -> np.ndarray:
        return self._engine.by_outside(support, direction)

    def by_neighbour(self, qubit: int, change: np.ndarray) -> np.ndarray:
        return self._engine.by_neighbour(qubit, change)

    @cached_property
    def _engine(self) -> Propagator:
        return self._make_engine()

    def _with_middle(self, end: int) -> tuple[np.ndarray, np.ndarray]:
        """Return an end's factor as the later one and as the earlier one, for each circuit.

        They are shaped (measured Paulis of the end and the middle, the middle's Paulis), and (the
        middle's Paulis, measured Paulis of the end). The second holds all else on the middle too.
        """
        units, middle = self._units, self._middle
        start = self._starts[end] * self._starts[middle].swapaxes(1, 2)
        size = start.shape[2]
        observables = (self._own[end][:, None] * size + self._own[middle]).ravel()
        pair = units.core[middle], units.core[end]
        rows, later = units.together(pair, observables, start.reshape(len(start), -1), {})
        rows = rows.reshape(len(rows), 16, -1, size).swapaxes(1, 2)
        rows = self._felt(rows, (self._early[end] @ self._starts[end])[:, :, 0])
        later = self._late[end][..., self._own[end], :] @ later.reshape(start.shape)
        return rows, self._inverse_by_circuit[middle] @ (self._late[middle] @ later.swapaxes(1, 2))

    def _shared(self) -> np.ndarray | float:
        """Return the mean square of the correlations that common neighbours make, left out here."""
        sizes = [(other, strengths(tie).sum(axis=1)) for (_, other), tie in self._ties.items()]
        return sum(a * b for (one, a), (other, b) in combinations(sizes, 2) if one == other)
