"""All circuits of a run, from which any few qubits' counts are quickly taken."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..algebra.paulis import UNREAD, Support

# The workers need no reader of records, and start sooner without its pandas.
if TYPE_CHECKING:
    from .records import Record

# Records count as sorted if a time or a setting explains this share of the variance of their
# position. In a shuffled run of 20 circuits or more it explains far less.
_MAX_SORTED_SHARE = 0.3


class Outcomes(NamedTuple):
    """The outcomes of some circuits, end to end."""

    #: Packed, and shaped (qubits, outcomes / 8).
    bits: np.ndarray
    counts: np.ndarray
    starts: np.ndarray

    def of(self, circuit: int) -> np.ndarray:
        """Return one circuit's bits times the root of their counts, shaped (qubits, outcomes)."""
        start, stop = self.starts[circuit : circuit + 2]
        bits = np.unpackbits(self.bits[:, start // 8 : stop // 8], axis=1).astype(np.float32)
        bits *= np.sqrt(self.counts[start:stop])
        return bits


class Dataset:
    """Circuits sorted by time. Times are in units of the last one, ``time_scale``.

    Without ``joint``, each circuit ran one qubit alone, and nothing can tie two together.
    """

    def __init__(self, records: Sequence["Record"], qubits: Sequence[int], joint: bool = True):
        self.qubits, self.joint = tuple(sorted(qubits)), joint
        self._column = {qubit: column for column, qubit in enumerate(qubits)}
        times = np.array([record.time for record in records])
        order = np.argsort(times, kind="stable")
        records = [records[index] for index in order]
        self.time_scale = float(times.max()) or 1.0
        # Times that differ by rounding error alone are one node.
        self.times = np.round(times[order] / self.time_scale, 13)
        #: The earliest time after 0.
        self.first_time = float(self.times[self.times > 0].min(initial=1.0))
        self.shots = np.array([record.counts.sum() for record in records])
        self._prep = np.array([record.prep for record in records], order="F")
        self._basis = np.array([record.basis for record in records], order="F")
        #: Whether some circuit left some qubit unread.
        self.partial = bool(self._basis.max() == UNREAD)
        self._turn = order
        self._position = self._positions(np.arange(len(order)), self.qubits)
        self.frame = np.array([record.frame for record in records], np.int32)
        #: Counts the runs of circuits with one time and frame, in the order that windows have.
        both = self.times + 1j * self.frame
        self._group = np.unique(both, return_inverse=True)[1]
        unknown = np.full((len(qubits), 2), np.nan)
        trends = [unknown if r.trend is None else r.trend for r in records]
        known = any(record.trend is not None for record in records)
        self._trend = np.array(trends, np.float32) if known else None
        self._bits = np.hstack([record.bits for record in records])
        self._weights = np.concatenate([record.counts for record in records])
        self._starts = np.cumsum([0, *(len(record.counts) for record in records)])
        self._single = np.packbits(self._weights == 1).view(np.uint64)
        where = np.flatnonzero((self._weights != 1) & (self._weights > 0))
        self._repeated = np.array([np.packbits(np.unpackbits(row)[where]) for row in self._bits])
        self._repeated_weights = self._weights[where]
        self._repeated_circuit = np.searchsorted(self._starts, where, side="right") - 1
        self._counts: dict[Support, np.ndarray] = {}

    def prep(self, qubits: Sequence[int]) -> np.ndarray:
        """Return the preparations, shaped (circuits, qubits)."""
        return self._prep[:, self._columns(qubits)]

    def basis(self, qubits: Sequence[int]) -> np.ndarray:
        """Return the measurement bases, or ``UNREAD``, shaped (circuits, qubits)."""
        return self._basis[:, self._columns(qubits)]

    def reading(self, qubits: Sequence[int]) -> np.ndarray:
        """Return the circuits that read any of the qubits."""
        return np.flatnonzero((self.basis(qubits) != UNREAD).any(axis=1))

    def position(self, qubits: Sequence[int]) -> np.ndarray:
        """Return when each circuit ran, from -1 to 1 among those that read the qubits.

        It is zero throughout if the order given cannot show drift.
        """
        return self._positions(self.reading(qubits), qubits) if self.partial else self._position

    def counts(self, qubits: Support) -> np.ndarray:
        """Return marginal counts shaped (circuits, outcomes), the first qubit as the lowest bit.

        The shots are shared evenly between the two outcomes of a qubit that was not read, so that
        every parity which holds it is 0.
        """
        if qubits not in self._counts:
            columns = self._columns(qubits)
            repeated = np.unpackbits(self._repeated[columns], 1, len(self._repeated_weights))
            counts = self._once_each(self._bits[columns]) + self._beyond_once(repeated)
            for place, column in enumerate(columns if self.partial else ()):
                halves = counts.reshape(len(counts), -1, 2, 2**place)
                unread = (self._basis[:, column] == UNREAD)[:, None, None, None]
                counts = np.where(unread, halves.mean(axis=2, keepdims=True), halves)
                counts = counts.reshape(len(counts), -1)
            # A triple's are asked for once, and a device has many.
            if len(qubits) > 2:
                return counts
            # Usually they fit in a quarter of the room.
            short = counts.clip(max=2**16 - 1).astype(np.uint16)
            self._counts[qubits] = short if np.array_equal(short, counts) else counts
        return self._counts[qubits].astype(float)

    def ones(self, qubits: Sequence[int]) -> np.ndarray:
        """Return the share of ones, shaped (circuits, qubits)."""
        counts = np.array([self.counts((qubit,))[:, 1] for qubit in qubits])
        return (counts.reshape(len(qubits), len(self.shots)) / self.shots).T

    def trend(self, qubits: Sequence[int]) -> np.ndarray | None:
        """Return ``Record.trend``, shaped (circuits, qubits, 2); NaN where it is not known."""
        return None if self._trend is None else self._trend[:, self._columns(qubits)]

    def order(self, qubits: Sequence[int]) -> np.ndarray:
        """Return the circuits that read any of the qubits, by time, frame and joint basis.

        A qubit that was not read counts as measured along Z. If none ever was, all are returned.
        """
        joint = self.basis(qubits).clip(max=2) @ 3 ** np.arange(len(qubits))
        keys = self._group * 3 ** len(qubits) + joint
        if self.partial and len(rows := self.reading(qubits)):
            return rows[np.argsort(keys[rows], kind="stable")]
        return np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")

    def outcomes(self, qubits: Sequence[int], circuits: slice) -> Outcomes:
        """Return every outcome of some circuits on many qubits."""
        starts = self._starts[circuits.start : circuits.stop + 1]
        bits = self._bits[self._columns(qubits), starts[0] // 8 : starts[-1] // 8]
        return Outcomes(bits, self._weights[starts[0] : starts[-1]].astype("f"), starts - starts[0])

    def _once_each(self, bits: np.ndarray) -> np.ndarray:
        """Count the outcomes seen just once, which on many qubits is all, 64 at a time."""
        masks = np.empty((2 ** len(bits), len(self._single)), np.uint64)
        masks[0] = self._single
        for place, row in enumerate(bits.view(np.uint64)):
            zeros, ones = masks[: 2**place], masks[2**place : 2 << place]
            zeros ^= np.bitwise_and(zeros, row, out=ones)
        return np.add.reduceat(np.bitwise_count(masks), self._starts[:-1] // 64, 1, np.int32).T

    def _beyond_once(self, bits: np.ndarray) -> np.ndarray:
        """Add up the counts of all other outcomes."""
        size = 2 ** len(bits)
        cell = sum(row << place for place, row in enumerate(bits)) + size * self._repeated_circuit
        totals = np.bincount(cell, self._repeated_weights, size * len(self.times))
        return totals.reshape(-1, size).astype(float)

    def _positions(self, rows: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
        """In records sorted by time or by setting, any misfit would look like drift."""
        times, result = self.times[rows], np.zeros(len(self.times))
        position = np.linspace(-1, 1, len(rows))[self._turn[rows].argsort().argsort()]
        quarter = (4 * np.searchsorted(times, times) // max(len(times), 1)).astype(np.uint8)
        limit = _MAX_SORTED_SHARE * np.sum(position**2)
        for values in (quarter, *self._prep[rows].T, *self.basis(qubits)[rows].T):
            sums, sizes = np.bincount(values, position), np.bincount(values)
            if np.sum(sums**2 / sizes.clip(min=1)) >= limit:
                return result
        result[rows] = position
        return result

    def _columns(self, qubits: Sequence[int]) -> list[int]:
        return [self._column[qubit] for qubit in qubits]


def grid_step(times: np.ndarray) -> float:
    """Return the step of the grid on which the distinct, ascending times lie, or 0 if on none."""
    if not len(gaps := np.diff(times)):
        return 0.0
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.abs(steps - steps.round()).max() < 1e-3 else 0.0
