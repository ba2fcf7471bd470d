"""One value for each local extension sum, from all the windows that measure it."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...model.layout import Layout, LocalLayout
from ...model.paulis import digit
from ..regions.local import NUM_GROUPS, LocalEstimate


class Pool:
    """The windows' values end to end. Every reported number is a sparse linear map of them.

    Args:
        layout: All coefficients.
        estimates: The windows. A support takes its sums from the window on exactly its qubits if
            there is one, and otherwise from all that contain it.
        preparation_error: The preparation errors that the user stated.
        max_error: The standard error beyond which a coefficient counts as undetermined.
    """

    def __init__(
        self,
        layout: Layout,
        estimates: Sequence[LocalEstimate],
        preparation_error: Mapping[int, float],
        max_error: float,
    ):
        self.layout, self.estimates, self.max_error = layout, estimates, max_error
        self.qubits = [support[0] for support in layout.supports if len(support) == 1]
        self._rank = {qubit: rank for rank, qubit in enumerate(self.qubits)}
        sizes = [len(estimate.values) for estimate in estimates]
        self._starts = np.cumsum([0, *sizes])
        self.values = np.concatenate([estimate.values for estimate in estimates])
        self._variance = np.concatenate([estimate.variance for estimate in estimates])
        self._bias = np.concatenate([estimate.bias for estimate in estimates])
        #: The window that each value came from.
        self.source = np.repeat(np.arange(len(estimates)), sizes)
        means = self._weighted_means()
        #: The maps to the local extension sums, and to each qubit's two readout errors.
        self.sums, self.readout = means[: layout.size], means[layout.size :]
        self._gauge = self._gauge_shifts(preparation_error)

    def statistical_variance(self, rows: sparse.csr_array) -> np.ndarray:
        """Return the variance of ``rows @ values`` due to the finite data."""
        variance = rows.power(2) @ self._variance
        mixed = np.flatnonzero((np.diff(rows.indptr) > 1) & np.isfinite(variance))
        variance[mixed] = self._mixed_variance(rows[mixed])
        return variance.clip(min=1e-300)

    def bias(self, rows: sparse.csr_array) -> np.ndarray:
        """Return the estimated systematic error of ``rows @ values``."""
        return rows @ self._bias

    def errors(self, rows: sparse.csr_array) -> np.ndarray:
        """Return the standard error of ``rows @ values``, from every cause."""
        gauge = (rows @ self._gauge).power(2).sum(axis=1)
        return np.sqrt(self.statistical_variance(rows) + gauge + self.bias(rows) ** 2)

    def _weighted_means(self) -> sparse.csr_array:
        own = {estimate.qubits for estimate in self.estimates}
        size = self.layout.size + 2 * len(self.qubits)
        targets, used = [], []
        for estimate in self.estimates:
            supports = estimate.layout.on(estimate.qubits)
            spans = [(self.layout.span[support], support) for support in supports]
            for qubit in estimate.qubits:
                start = self.layout.size + 2 * self._rank[qubit]
                spans.append((slice(start, start + 2), (qubit,)))
            for span, support in spans:
                targets.append(np.arange(span.start, span.stop))
                used.append(
                    np.full(len(targets[-1]), support == estimate.qubits or support not in own)
                )
        columns = np.flatnonzero(np.concatenate(used))
        rows = np.concatenate(targets)[columns]
        weights = 1 / np.nan_to_num(self._variance[columns], nan=1.0).clip(1e-150, 1e150)
        weights /= np.bincount(rows, weights, size)[rows]
        return sparse.csr_array((weights, (rows, columns)), shape=(size, len(self.values)))

    def _mixed_variance(self, rows: sparse.csr_array) -> np.ndarray:
        """Sum the variance within each window, then scale it for the correlation between windows.

        Overlapping windows read the same shots. How far their errors agree is measured from what
        the same groups of circuits added to each.
        """
        by_column = rows.tocsc()
        columns = np.repeat(np.arange(rows.shape[1]), np.diff(by_column.indptr))
        within, apart = np.zeros((2, rows.shape[0]))
        together = np.zeros((rows.shape[0], NUM_GROUPS), np.float32)
        for estimate, (start, stop) in zip(self.estimates, pairwise(self._starts)):
            part = slice(by_column.indptr[start], by_column.indptr[stop])
            touched, row = np.unique(by_column.indices[part], return_inverse=True)
            used, column = np.unique(columns[part] - start, return_inverse=True)
            used = np.searchsorted(estimate.shared, used)
            dense = np.zeros((len(touched), len(used)))
            dense[row, column] = by_column.data[part]
            covariance = estimate.covariance[np.ix_(used, used)]
            within[touched] += np.sum(dense @ covariance * dense, axis=1)
            influence = dense.astype(np.float32) @ estimate.influence[:, used].T
            apart[touched] += np.sum(np.square(influence, dtype=float), axis=1)
            together[touched] += influence
        joint = np.sum(np.square(together, dtype=float), axis=1)
        return within * np.divide(joint, apart, out=np.ones_like(joint), where=apart > 0)

    def _gauge_shifts(self, stated: Mapping[int, float]) -> sparse.csr_array:
        """Return how each value moves with one standard error in each qubit's preparation.

        No data tells a preparation error from a readout error. Unless stated, it is taken as zero,
        with the rms of a value anywhere up to the smaller of the two readout errors seen.
        """
        bound = np.nan_to_num(self.readout @ self.values).reshape(-1, 2).min(axis=1).clip(0, 0.5)
        spread = 2 * bound / np.sqrt(3) * [qubit not in stated for qubit in self.qubits]
        shifts, rows, columns = [], [], []
        for estimate, start in zip(self.estimates, self._starts):
            layout = estimate.layout
            known = np.where(estimate.variance < self.max_error**2, estimate.values, 0.0)
            generator = layout.to_generator @ (layout.from_sums @ known[: layout.size])
            for place, qubit in enumerate(estimate.qubits):
                moved = layout.from_generator @ (_weight_change(layout, place) * generator)
                shifts.append(layout.to_sums @ moved * spread[self._rank[qubit]])
                rows.append(start + np.arange(layout.size))
                columns.append(np.full(layout.size, self._rank[qubit]))
        where = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(shifts), where), (len(self.values), len(spread)))


@cache
def _weight_change(layout: LocalLayout, place: int) -> np.ndarray:
    """Return the power of a qubit's polarization by which each generator entry scales."""
    acts = (digit(np.arange(4**layout.num_qubits), place) > 0).astype(float)
    return (acts[:, None] - acts).ravel()
