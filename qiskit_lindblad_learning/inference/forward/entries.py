"""Products of the slopes by generator entries, which are the largest arrays of a fit.

Where the model commutes with Z, each parity depends on only a few rows of the generator: a quarter
of a pair's entries, and an eighth of a triple's. Leaving out the zeros saves most of the work.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ..regions.local import NUM_GROUPS, grouping
from .flaws import FLAWS
from .prediction import Prediction
from .propagators.base import Block, Piece
from .residuals import Residuals

# The most slopes that are kept: 256 MB.
_CACHE_SIZE = 2**26

#: A triple has 16 times a pair's entries, and above this many their products have single precision.
MAX_DOUBLE_SIZE = 2000


class EntrySlopes:
    """The matrix J of the whitened parities' slopes by the entries."""

    def __init__(self, prediction: Prediction, residuals: Residuals):
        self._prediction, self._residuals = prediction, residuals
        #: From ideal parities to whitened ones, shaped (circuits, parities, parities).
        self._weights = residuals.whitener @ prediction.reading
        self._size = sum(16 ** len(region) for region in prediction.window.regions)
        self._kept: list[Block] | None = None

    def times(self, directions: np.ndarray) -> np.ndarray:
        """Return J times combinations of entries, shaped (circuits, parities, combinations)."""
        result = np.zeros((*self._weights.shape[:2], directions.shape[1]), np.float32)
        for circuits, pieces in self._blocks():
            for parities, entries, values in pieces:
                product = _flat(values) @ directions[entries].astype(np.float32)
                result[circuits, parities] = product.reshape(*values.shape[:2], result.shape[2])
        return self._weights.astype(np.float32) @ result

    def screening(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each entry's score, and roughly the diagonal of J^T J."""
        score, norm = np.zeros((2, self._size))
        pulled = self._pulled_residuals()
        squares = (self._weights**2).sum(axis=1).astype(np.float32)
        for circuits, pieces in self._blocks():
            for parities, entries, values in pieces:
                score[entries] += pulled[circuits, parities].ravel() @ _flat(values)
                norm[entries] += squares[circuits, parities].ravel() @ _flat(values) ** 2
        return score, norm

    def products(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return J^T J, and J^T times whitened ``columns``."""
        precision = np.float32 if self._size > MAX_DOUBLE_SIZE else float
        pulled, metric = self._pulled(columns), self._pulled(self._weights).astype(precision)
        cross = np.zeros((self._size, columns.shape[2]))
        # Few sets of entries occur, so their products are summed before they are put in place.
        sets: dict[bytes, np.ndarray] = {}
        sums: dict[tuple[bytes, bytes], Any] = defaultdict(float)
        for circuits, pieces in self._blocks():
            each = [p._replace(values=p.values.astype(precision, copy=False)) for p in pieces]
            own, others = metric.take(circuits, 0), pulled.take(circuits, 0)
            for parities, entries, values in each:
                if values.shape[1] == 1:
                    whitened = np.sqrt(own[:, parities, parities] / 2) * values
                else:
                    whitened = (self._weights[circuits] / 2**0.5).astype(precision) @ values
                sets[name := entries.tobytes()] = entries
                sums[name, name] += _flat(whitened).T @ _flat(whitened)
                cross[entries] += _flat(values).T @ _flat(others[:, parities]).astype(
                    precision, copy=False
                )
            for first, second in combinations(each, 2):
                weighted = own[:, first.parities, second.parities] * second.values
                names = first.entries.tobytes(), second.entries.tobytes()
                sums[names] += _flat(first.values).T @ _flat(weighted)
        square = np.zeros((self._size,) * 2, precision)
        while sums:
            (left, right), part = sums.popitem()
            _add(square, sets[left], sets[right], part)
            _add(square, sets[right], sets[left], part.T)
        return square, cross

    def against(self, columns: np.ndarray) -> np.ndarray:
        """Return J^T times whitened ``columns``."""
        pulled, cross = self._pulled(columns), np.zeros((self._size, columns.shape[2]))
        for circuits, pieces in self._blocks():
            others = pulled.take(circuits, 0)
            for parities, entries, values in pieces:
                cross[entries] += _flat(values).T @ _flat(others[:, parities])
        return cross

    def scores_by_group(self) -> np.ndarray:
        """Return each group of circuits' part of each entry's score, shaped (entries, groups)."""
        scores = np.zeros((self._size, NUM_GROUPS), np.float32)
        pulled = self._pulled_residuals()
        for circuits, pieces in self._blocks():
            groups = grouping(self._prediction.window.circuits[circuits])
            for parities, entries, values in pieces:
                each = np.einsum("cp,cpe->ce", pulled[circuits, parities], values)
                scores[entries] += (groups @ each).T
        return scores

    def _pulled(self, columns: np.ndarray) -> np.ndarray:
        return self._weights.swapaxes(1, 2) @ columns

    def _pulled_residuals(self) -> np.ndarray:
        return self._pulled(self._residuals.values[:, :, None])[:, :, 0].astype(np.float32)

    def _blocks(self) -> Iterator[Block]:
        if self._kept is not None:
            yield from self._kept
            return
        kept, size = [], 0
        added = [each for flaw in FLAWS for each in flaw.by_entry(self._prediction)]
        for block in self._prediction.rough.by_entry():
            if added:
                whole = np.sum([each[block.circuits] for each in added], axis=0)
                for parities, entries, values in block.pieces:
                    whole[:, parities, entries] += values
                block = Block(block.circuits, [Piece(slice(None), np.arange(self._size), whole)])
            if (size := size + sum(piece.values.size for piece in block.pieces)) < _CACHE_SIZE:
                kept.append(block)
            yield block
        self._kept = kept if size < _CACHE_SIZE else None


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, values.shape[2])


def _add(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray, part: np.ndarray) -> None:
    if part.shape == matrix.shape:
        matrix += part
    else:
        matrix.ravel()[(rows[:, None] * len(matrix) + columns).ravel()] += part.ravel()
