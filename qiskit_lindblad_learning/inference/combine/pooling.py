"""One value for each local extension sum, from all the windows that measure it."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest

import numpy as np
from scipy import sparse

from ...algebra.layout import Layout
from ...algebra.paulis import Support
from ...algebra.supports import closure
from ...dynamics.spectrum import Key
from ..regions.local import NUM_GROUPS, LocalEstimate, Rival, readout_keys


class Pool:
    """The windows' values end to end. Every reported number is a sparse linear map of them.

    Args:
        layout: All coefficients.
        estimates: The windows. A support takes its sums from the window on exactly its qubits if
            there is one, and otherwise from all that contain it.
        gates: The pairs on which a layer's gates act.
        max_error: The standard error beyond which a coefficient counts as undetermined.
    """

    def __init__(
        self,
        layout: Layout,
        estimates: Sequence[LocalEstimate],
        gates: Sequence[Support],
        max_error: float,
    ):
        self.layout, self.estimates, self.max_error = layout, estimates, max_error
        self.qubits = [support[0] for support in layout.supports if len(support) == 1]
        sizes = [len(estimate.values) for estimate in estimates]
        self.starts = np.cumsum([0, *sizes])
        self.values = np.concatenate([estimate.values for estimate in estimates])
        self._variance = np.concatenate([estimate.variance for estimate in estimates])
        self._bias = np.concatenate([estimate.bias for estimate in estimates])
        #: The window that each value came from.
        self.source = np.repeat(np.arange(len(estimates)), sizes)
        self._sources = self._choose_sources(gates)
        keys = dict.fromkeys(
            key
            for index, estimate in enumerate(estimates)
            for key in estimate.keys
            if index in self._sources[tuple(sorted(key[1]))]
        )
        #: The numbers beside the Lindbladian, with their places after the sums.
        self.keys = {key: place for place, key in enumerate(keys, layout.size)}
        self._means = self._weighted_means()
        #: The maps to the local extension sums, and to each qubit's two readout errors.
        self.sums = self._means[: layout.size]
        self.readout = self.flaws(readout_keys(tuple(self.qubits)))
        self._shifts = sparse.csr_array((len(self.values), 1))

    def with_shifts(self, shifts: sparse.csr_array) -> "Pool":
        """Return the pool with further causes of error, each a column of shifts of the values."""
        twin = copy.copy(self)
        twin._shifts = shifts
        return twin

    def rivals(self) -> Iterator[tuple["Pool", list[Rival | None]]]:
        """Yield the pool with each window's first rival in its place, then with its second."""
        for found in zip_longest(*(estimate.rivals for estimate in self.estimates)):
            twin = copy.copy(self)
            twin.estimates = [r.estimate if r else e for r, e in zip(found, self.estimates)]
            twin.values = np.concatenate([estimate.values for estimate in twin.estimates])
            twin._variance = np.concatenate([estimate.variance for estimate in twin.estimates])
            yield twin, list(found)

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
        shifts = (rows @ self._shifts).power(2).sum(axis=1)
        return np.sqrt(self.statistical_variance(rows) + shifts + self.bias(rows) ** 2)

    def covariance_in(self, window: LocalEstimate, places: np.ndarray) -> np.ndarray:
        """Return the covariance of some of one window's shared values, with the gauges."""
        start = next(start for start, e in zip(self.starts, self.estimates) if e is window)
        shifts, shared = self._shifts[start + places], np.searchsorted(window.shared, places)
        return window.covariance[np.ix_(shared, shared)] + (shifts @ shifts.T).toarray()

    def flaws(self, keys: Sequence[Key]) -> sparse.csr_array:
        """Return the map to some of the numbers beside the Lindbladian."""
        return self._means[[self.keys[key] for key in keys]]

    def windows_of(self, support: Support) -> list[LocalEstimate]:
        """Return the windows from which a support takes its values."""
        return [self.estimates[index] for index in self._sources[support]]

    def _choose_sources(self, gates: Sequence[Support]) -> dict[Support, list[int]]:
        """A gate mixes its qubits, so only a window that holds both can tell their terms apart."""
        holding, gate_of = defaultdict(list), {qubit: gate for gate in gates for qubit in gate}
        for index, estimate in enumerate(self.estimates):
            for support in closure([estimate.qubits]):
                holding[support].append(index)
        sources = {}
        for support, found in holding.items():
            gate = set(gate_of.get(support[0], ()) if len(support) == 1 else ())
            own = [index for index in found if self.estimates[index].qubits == support]
            whole = [index for index in found if gate.issubset(self.estimates[index].qubits)]
            sources[support] = own or whole or found
        return sources

    def _weighted_means(self) -> sparse.csr_array:
        size, targets = self.layout.size + len(self.keys), []
        for index, estimate in enumerate(self.estimates):
            for support in estimate.layout.on(estimate.qubits):
                span = self.layout.span[support]
                used = index in self._sources[support]
                targets.append(np.where(used, np.arange(span.start, span.stop), -1))
            for key in estimate.keys:
                used = index in self._sources[tuple(sorted(key[1]))]
                targets.append(np.array([self.keys[key] if used else -1]))
        columns = np.flatnonzero(np.concatenate(targets) >= 0)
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
        for estimate, (start, stop) in zip(self.estimates, pairwise(self.starts)):
            part = slice(by_column.indptr[start], by_column.indptr[stop])
            if part.start == part.stop:
                continue
            touched, row = np.unique(by_column.indices[part], return_inverse=True)
            used, column = np.unique(columns[part] - start, return_inverse=True)
            used = np.searchsorted(estimate.shared, used)
            dense = np.zeros((len(touched), len(used)))
            dense[row, column] = by_column.data[part]
            covariance = estimate.covariance[np.ix_(used, used)]
            within[touched] += np.sum(dense @ covariance * dense, axis=1)
            shares = estimate.influence[:, used].astype(np.float32)
            influence = (dense * estimate.influence_size[used]).astype(np.float32) @ shares.T
            apart[touched] += np.sum(np.square(influence, dtype=float), axis=1)
            together[touched] += influence
        joint = np.sum(np.square(together, dtype=float), axis=1)
        return within * np.divide(joint, apart, out=np.ones_like(joint), where=apart > 0)
