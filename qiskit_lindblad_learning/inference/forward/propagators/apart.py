"""Slopes by the entries of a pair whose qubits lie in two units, with the units evolving apart.

The paths are then those of each unit, of 16 Paulis and not 256. What ties the units together must
be in the states that they start from.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import linalg

from ....dynamics.dense import generator_matrix
from ....dynamics.motion import path_of
from ....dynamics.sums import cycles, over_repeats
from ...regions.window import runs
from .base import Block, Piece
from .units import Units

# For each basis, the rows (observable, v) of a unit's table: those of that Pauli, and the identity.
_OBSERVABLES = np.column_stack([np.repeat(np.arange(1, 4)[:, None], 4, 1), np.zeros(3, int)])
_ROWS = np.array([0, 1, 2, 3, 0])


def slopes_apart(
    units: Units, start: np.ndarray, shifts: Mapping[int, tuple[np.ndarray, np.ndarray]]
) -> Iterator[Block]:
    """Yield the slopes of circuits that start as (circuits, second unit's Paulis, first unit's).

    ``shifts`` holds each qubit's slow noise, as generators on its unit and their weights.
    """
    window = units.window
    low, high = (_Unit(units, qubit, *shifts[qubit]) for qubit in window.qubits)
    cycle, rate = np.lcm(low.cycles, high.cycles), 2 * (low.rate + high.rate)
    sums = np.zeros((len(start), 5, 4, 5, 4), "f")
    flat, rising = sums.reshape(-1, 20, 20), np.ascontiguousarray(start.swapaxes(1, 2))
    kinds = window.basis @ [1, 3]
    for circuits, depth, frame in units.groups:
        if count := int(units.depths[depth]):
            points, weights = over_repeats(count, int(cycle[frame]), rate * count)
            weights = (weights * window.program.period).astype("f")
            lefts = low.table(frame, count, points, weights).reshape(3, -1, start.shape[2])
            rights = high.table(frame, count, points, np.ones(1, "f")).reshape(3, 20, -1)
            for same in runs(kinds[circuits]):
                rows = slice(circuits.start + same.start, circuits.start + same.stop)
                first, second = window.basis[rows.start]
                half = (lefts[first] @ rising[rows]).reshape(-1, rights.shape[2])
                flat[rows] = (half @ rights[second].T).reshape(-1, 20, 20)
    # Shaped (circuits, v of the second qubit, v of the first, w of the second, w of the first).
    sums = sums.transpose(0, 3, 1, 4, 2)
    entries = np.arange(256).reshape(4, 4, 16)
    later = np.flatnonzero(window.times > 0)
    parts = [
        (sums[:, 4, :4], entries[0]),
        (sums[:, :4, 4], entries[:, 0]),
        (sums[:, :4, :4], entries),
    ]
    pieces = [
        Piece(slice(parity, parity + 1), own.ravel(), values[later].reshape(len(later), 1, -1))
        for parity, (values, own) in enumerate(parts)
    ]
    yield Block(later, pieces)


class _Unit:
    """The paths of one qubit's unit, with that qubit as the low digit."""

    def __init__(self, units: Units, qubit: int, shifts: np.ndarray, weights: np.ndarray):
        program = units.window.program
        unit, self._weights = program.unit_of(qubit), weights.astype("f")
        generators = (generator_matrix(units.terms, unit) + shifts) * program.period
        gates, frames = units.gates(unit), units.turns(unit)
        self.cycles = cycles(frames @ gates)
        #: The fastest that the errors turn it in a repeat.
        self.rate = float(np.abs(np.linalg.eigvals(generators)).max())
        size = len(gates)
        order = np.arange(size) if qubit == unit[0] else np.arange(size).reshape(4, 4).T.ravel()
        half = linalg.expm(generators / 2)
        into = (half @ gates)[:, order].astype("f")
        out_of = (frames[:, None] @ half)[..., order].astype("f")
        steps, last = into @ out_of, max(units.depths[-1] - 1, 0)
        # An entry acts in the middle of exp(L). Both are shaped (frames, shifts, repeats, ...).
        states = path_of(into.swapaxes(1, 2), steps.swapaxes(2, 3), last)
        observables = path_of(out_of[:, :, order[:4]], steps, last)
        self._states = states.reshape(*states.shape[:-1], -1, 4)
        self._observables = observables.reshape(*observables.shape[:-1], -1, 4)

    def table(self, frame: int, depth: int, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the slopes by the first values: (bases, rows, w, points, the unit's Paulis)."""
        # Shaped (points, observable, v, shifts and partner), and (points, those, w, first values).
        after = self._observables[frame][:, depth - 1 - points].transpose(1, 2, 4, 0, 3)
        before = self._states[frame][:, points].transpose(1, 0, 3, 4, 2)
        after = after[:, _OBSERVABLES, _ROWS] * self._weights[:, None]
        after = after.reshape(len(points), 15, -1) * weights.reshape(-1, 1, 1)
        product = after @ before.reshape(len(points), after.shape[2], -1)
        return np.ascontiguousarray(product.reshape(len(points), 60, -1).swapaxes(0, 1))
