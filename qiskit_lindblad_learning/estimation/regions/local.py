"""What either estimator reports for one window."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...model.layout import LocalLayout, local_layout
from ...model.paulis import Support
from .window import Window

#: Circuits are pooled into this many groups to measure how the errors of windows correlate.
NUM_GROUPS = 512


@dataclass
class LocalEstimate:
    """The window's local extension sums in the order of ``layout``, then its readout errors."""

    qubits: Support
    regions: tuple[Support, ...]
    values: np.ndarray
    variance: np.ndarray
    #: The positions that are ever combined with others, and their covariance.
    shared: np.ndarray
    covariance: np.ndarray
    #: What each group of circuits added to each shared value, shaped (groups, shared).
    influence: np.ndarray
    #: The estimated systematic error of each value.
    bias: np.ndarray
    #: The reduced chi-square, for a fit.
    chi_square: float = np.nan
    #: Why the values cannot be trusted, or empty.
    problem: str = ""

    @property
    def layout(self) -> LocalLayout:
        """The order of the sums."""
        return local_layout(*self.regions)

    @classmethod
    def of(
        cls, window: Window, values: np.ndarray, covariance: np.ndarray, influence: np.ndarray
    ) -> "LocalEstimate":
        """Keep what is needed of a full covariance and influence."""
        layout, needed = window.layout, np.ones(len(values), bool)
        needed[: layout.size] = (layout.weight < 3) | (layout.aliases.sum(axis=0) > 0)
        shared = np.flatnonzero(needed)
        return cls(
            window.qubits,
            window.regions,
            values,
            covariance.diagonal().copy(),
            shared,
            covariance[np.ix_(shared, shared)],
            influence[:, shared].astype(np.float32),
            np.zeros(len(values)),
        )

    @classmethod
    def missing(cls, qubits: Support, problem: str) -> "LocalEstimate":
        """Return the estimate of a window that could not be analysed."""
        regions = (tuple(range(len(qubits))),)
        size = local_layout(*regions).size + 2 * len(qubits)
        unknown, none = np.full(size, np.nan), np.zeros(0, int)
        empty = np.zeros((0, 0)), np.zeros((NUM_GROUPS, 0))
        return cls(qubits, regions, unknown, unknown, none, *empty, np.zeros(size), problem=problem)


def grouping(circuits: np.ndarray) -> sparse.csr_array:
    """Return the matrix that sums circuits, given by their rows in the dataset, into groups."""
    where = circuits % NUM_GROUPS, np.arange(len(circuits))
    return sparse.csr_array((np.ones(len(circuits)), where), shape=(NUM_GROUPS, len(circuits)))
