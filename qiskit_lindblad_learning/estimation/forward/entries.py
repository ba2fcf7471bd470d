"""Products of the slopes by generator entries, which are the largest arrays of a fit.

Where the model commutes with Z, each parity depends on only a few rows of the generator: a quarter
of a pair's entries, and an eighth of a triple's. Leaving out the zeros saves most of the work.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..regions.local import NUM_GROUPS, grouping
from .prediction import Prediction
from .propagators.base import Block
from .residuals import Residuals

# The most slopes that are kept: 256 MB.
_CACHE_SIZE = 2**26

# A triple's dense slopes are 16 times as wide as a pair's, and single precision halves their time.
_MAX_DOUBLE_WIDTH = 2000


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
        pulled = self._pulled(self._residuals.values[:, :, None])[:, :, 0].astype(np.float32)
        squares = (self._weights**2).sum(axis=1).astype(np.float32)
        for circuits, pieces in self._blocks():
            for parities, entries, values in pieces:
                score[entries] += pulled[circuits, parities].ravel() @ _flat(values)
                norm[entries] += squares[circuits, parities].ravel() @ _flat(values) ** 2
        return score, norm

    def products(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return J^T J, J^T times whitened ``columns``, and each group of circuits' score."""
        half, cross = np.zeros((self._size,) * 2), np.zeros((self._size, columns.shape[2]))
        scores = np.zeros((self._size, NUM_GROUPS))
        pulled, residuals = self._pulled(columns), self._pulled(self._residuals.values[:, :, None])
        metric, rows = self._pulled(self._weights), self._prediction.window.circuits
        for circuits, pieces in self._blocks():
            wide = len(pieces[0].entries) > _MAX_DOUBLE_WIDTH
            each = [p._replace(values=p.values if wide else p.values.astype(float)) for p in pieces]
            for parities, entries, values in each:
                if values.shape[1] == 1:
                    whitened = np.sqrt(metric[circuits, parities, parities]) * values
                else:
                    whitened = self._weights[circuits].astype(values.dtype) @ values
                _add(half, entries, entries, _flat(whitened).T @ _flat(whitened) / 2)
                others = _flat(pulled[circuits, parities]).astype(values.dtype, copy=False)
                cross[entries] += _flat(values).T @ others
                groups = grouping(rows[circuits], residuals[circuits, parities, 0])
                scores[entries] += (groups @ _flat(values)).T
            for first, second in combinations(each, 2):
                weighted = metric[circuits, first.parities, second.parities] * second.values
                _add(half, first.entries, second.entries, _flat(first.values).T @ _flat(weighted))
        return half + half.T, cross, scores

    def _pulled(self, columns: np.ndarray) -> np.ndarray:
        return self._weights.swapaxes(1, 2) @ columns

    def _blocks(self) -> Iterator[Block]:
        if self._kept is not None:
            yield from self._kept
            return
        kept, size = [], 0
        for block in self._prediction.rough.by_entry():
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
