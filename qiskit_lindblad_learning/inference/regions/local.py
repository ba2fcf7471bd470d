"""What either estimator reports for one window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...algebra.layout import LocalLayout, local_layout
from ...algebra.paulis import Support
from ...dynamics.spectrum import Key
from .departure import Departure
from .verdicts import Verdict
from .window import READOUT, Window

#: Circuits are pooled into this many groups to measure how the errors of windows correlate.
NUM_GROUPS = 512


@dataclass(frozen=True)
class LocalEstimate:
    """The window's local extension sums in the order of ``layout``, then the flaws ``keys``."""

    qubits: Support
    regions: tuple[Support, ...]
    keys: tuple[Key, ...]
    values: np.ndarray
    variance: np.ndarray
    #: The positions that are ever combined with others, and their covariance.
    shared: np.ndarray
    covariance: np.ndarray
    #: What each group of circuits added to each shared value, shaped (groups, shared), as shares
    #: of ``influence_size``. It is most of a result's memory and only gives correlations, so it has
    #: half precision.
    influence: np.ndarray
    influence_size: np.ndarray
    #: The estimated systematic error of each value.
    bias: np.ndarray
    #: The reduced chi-square.
    chi_square: float = np.nan
    #: Whether the settings could determine every coefficient.
    complete: bool = True
    #: Why the values cannot be trusted.
    problem: Verdict | None = None
    #: The centre and variance of the prior of each of ``keys`` that has one.
    priors: Mapping[Key, tuple[float, float]] = field(default_factory=dict)
    #: Whether the sparse model had to be fitted again first.
    moved: bool = False
    #: By qubit, the variance of its frequency between circuits, and the error of that.
    wander: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    #: By qubit, T2 and its error where they are read from a curve that departs from the model.
    free_decay: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    #: How the counts depart from the model, if they clearly do. The errors allow for it.
    misfit: "Misfit | None" = None
    #: Why the goodness of fit is bad, though the values may be good.
    objection: Verdict | None = None
    #: By how much the misfit, as the chi-square of each shape that it takes, exceeds the noise.
    noise: float = 1.0
    #: The other solutions that fit about as well.
    rivals: tuple["Rival", ...] = ()

    @property
    def layout(self) -> LocalLayout:
        """The order of the sums."""
        return local_layout(*self.regions)

    @property
    def readout(self) -> np.ndarray:
        """Each qubit's P(1|0) and P(0|1)."""
        return self.values[[[self.place((n, (q,))) for n in READOUT] for q in self.qubits]]

    def place(self, key: Key) -> int:
        """Return where a flaw lies in ``values``."""
        return self.layout.size + self.keys.index(key)

    def reaching(self, other: "LocalEstimate") -> "LocalEstimate":
        """Return the estimate with errors that reach another one's sums."""
        size, gap = self.layout.size, np.zeros(len(self.values))
        gap[:size] = other.values[:size] - self.values[:size]
        covariance = self.covariance + np.outer(*[gap[self.shared]] * 2)
        return replace(self, variance=self.variance + gap**2, covariance=covariance)

    @classmethod
    def of(
        cls,
        window: Window,
        keys: Sequence[Key],
        values: np.ndarray,
        variance: np.ndarray,
        covariance: np.ndarray,
        influence: np.ndarray,
        chi_square: float = np.nan,
    ) -> "LocalEstimate":
        """``covariance`` and ``influence`` are those of the :func:`shared_values`."""
        size = np.abs(influence).max(axis=0, initial=1e-30)
        return cls(
            window.qubits,
            window.regions,
            tuple(keys),
            values,
            variance,
            shared_values(window, len(values)),
            covariance,
            (influence / size).astype(np.float16),
            size,
            np.zeros(len(values)),
            chi_square,
            window.complete,
        )

    @classmethod
    def missing(cls, qubits: Support, problem: Verdict) -> "LocalEstimate":
        """Return the estimate of a window that could not be analysed."""
        regions, keys = (tuple(range(len(qubits))),), readout_keys(qubits)
        size = local_layout(*regions).size + len(keys)
        unknown, none = np.full(size, np.nan), np.zeros(0, int)
        empty = np.zeros((0, 0)), np.zeros((NUM_GROUPS, 0)), np.zeros(0)
        return cls(
            qubits, regions, keys, unknown, unknown, none, *empty, np.zeros(size), problem=problem
        )


class Misfit(NamedTuple):
    """What a window's model misses."""

    departures: tuple[Departure, ...]
    #: The estimate that takes the model as exact, to tell what the misfit cost.
    plain: LocalEstimate


class Rival(NamedTuple):
    """Another solution of a window, with the same ``keys``."""

    estimate: LocalEstimate
    #: By how many standard errors the counts prefer the one taken.
    z: float
    #: What to say of the values on which the two disagree.
    verdict: Verdict


def shared_values(window: Window, count: int) -> np.ndarray:
    """Return which of a window's ``count`` values are ever combined with others."""
    layout, needed = window.layout, np.ones(count, bool)
    # The largest terms are combined with others only as aliases, or within a gate.
    needed[: layout.size] = layout.weight < max(layout.weight.max(), 2 + bool(window.program.gates))
    needed[layout.aliases.indices] = True
    return np.flatnonzero(needed)


def readout_keys(qubits: Support) -> tuple[Key, ...]:
    """Return the names of the readout errors, which every estimate has."""
    return tuple((name, (qubit,)) for qubit in qubits for name in READOUT)


def group_of(circuits: np.ndarray) -> np.ndarray:
    """Return the group of each circuit, given by its row in the dataset."""
    return circuits % NUM_GROUPS


def grouping(circuits: np.ndarray) -> sparse.csc_array:
    """Return the matrix that sums rows over the circuits of each group."""
    columns = np.ones(len(circuits), np.float32), group_of(circuits), np.arange(len(circuits) + 1)
    return sparse.csc_array(columns, shape=(NUM_GROUPS, len(circuits)))
