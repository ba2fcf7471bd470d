"""All circuits of a run, from which any few qubits' counts are quickly taken."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..algebra.paulis import Support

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
    """Circuits sorted by time. Times are in units of the last one, ``time_scale``."""

    def __init__(self, records: Sequence["Record"], qubits: Sequence[int]):
        self.qubits = tuple(sorted(qubits))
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
        #: When each circuit ran, from -1 to 1; all zero if the order given cannot show drift.
        self.position = np.linspace(-1, 1, len(order))[order]
        self.position *= self._is_interleaved()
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
        """Return the measurement bases, shaped (circuits, qubits)."""
        return self._basis[:, self._columns(qubits)]

    def counts(self, qubits: Support) -> np.ndarray:
        """Return marginal counts shaped (circuits, outcomes), the first qubit as the lowest bit."""
        if qubits not in self._counts:
            columns = self._columns(qubits)
            repeated = np.unpackbits(self._repeated[columns], 1, len(self._repeated_weights))
            counts = self._once_each(self._bits[columns]) + self._beyond_once(repeated)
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

    def order(self, qubits: Sequence[int], horizon: float) -> np.ndarray:
        """Return the circuits up to a time, sorted by time, frame and the qubits' joint basis."""
        keys = self._group * 3 ** len(qubits) + self.basis(qubits) @ 3 ** np.arange(len(qubits))
        keys = keys[: np.searchsorted(self.times, horizon, side="right")]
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

    def _is_interleaved(self) -> bool:
        """In records sorted by time or by setting, any misfit would look like drift."""
        quarter = (4 * np.searchsorted(self.times, self.times) // len(self.times))[:, None]
        labels = np.hstack([quarter.astype(np.uint8), self._prep, self._basis])
        explained = np.zeros(labels.shape[1])
        for column, values in enumerate(labels.T):
            sums, sizes = np.bincount(values, self.position), np.bincount(values)
            explained[column] = np.sum(sums**2 / sizes.clip(min=1))
        return bool(np.max(explained) < _MAX_SORTED_SHARE * np.sum(self.position**2))

    def _columns(self, qubits: Sequence[int]) -> list[int]:
        return [self._column[qubit] for qubit in qubits]


def grid_step(times: np.ndarray) -> float:
    """Return the step of the grid on which the distinct, ascending times lie, or 0 if on none."""
    if not len(gaps := np.diff(times)):
        return 0.0
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.abs(steps - steps.round()).max() < 1e-3 else 0.0
