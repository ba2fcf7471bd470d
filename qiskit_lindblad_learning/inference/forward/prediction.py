"""What a window's model predicts: prepare, evolve, measure and read, each with its flaws."""

import copy
from collections.abc import Iterable, Sequence
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from ...algebra.paulis import BLOCH
from ..regions.window import Window
from . import pulse_length
from .flaws import FLAWS
from .flaws.base import true_bits
from .propagators.base import Propagator, subset_products
from .propagators.choice import propagator
from .propagators.mixture import MAX_STRINGS

_AXES = np.arange(1, 4)[:, None]


class Prediction:
    """A *parity* is the mean product of the eigenvalues read on a non-empty subset of the qubits.

    Args:
        window: The circuits and the model.
        slopes: Whether slopes will be needed.
        like: The prediction of a similar model, to start from.
        max_strings: The limit on a space of strings.
        quick: Take the closed form wherever it is roughly right.
    """

    exact: Propagator
    rough: Propagator

    def __init__(
        self,
        window: Window,
        slopes: bool = True,
        like: "Prediction | None" = None,
        max_strings: int = MAX_STRINGS,
        quick: bool = False,
    ):
        self.window, count = window, len(window.qubits)
        vectors = BLOCH[:, 1:] * window.polarization[:, None, None]
        axes = np.tile(np.eye(3), (count, 1, 1))
        flips = np.zeros((1, 2**count, count))
        for flaw in FLAWS:
            vectors, axes = flaw.prepare(window, vectors), flaw.measure(window, axes)
            flips = flaw.misread(window, flips)
        self._states = states = np.concatenate([np.ones_like(vectors[:, :, :1]), vectors], axis=2)
        initial = _joint(states[:count])
        observables = _joint_observables(axes)
        if window.pulse_time:
            initial = pulse_length.after_preparing(window, initial)
            observables = pulse_length.before_measuring(window, observables)
        initial = initial.take(window.prep[:, :count] @ 6 ** np.arange(count), 0)

        #: The propagators of the values and of the slopes.
        self.exact, self.rough = propagator(
            window, initial, states, slopes, like.exact if like else None, max_strings, quick
        )
        #: Every Pauli's value at the end, shaped (circuits, Paulis).
        self.values = self.exact.values()
        effects = observables.swapaxes(1, 2) @ walsh(count) / 2**count
        self._chances = np.empty((len(initial), 2**count))
        for basis, circuits in window.by_basis.items():
            self._chances[circuits] = self.values.take(circuits, 0) @ effects[basis]
        for flaw in FLAWS:
            self._chances = flaw.alter(window, self._chances)
        factors = (1 - 2 * true_bits(count)) * (1 - 2 * flips)
        self._factors = factors.mean(axis=0)
        #: Shaped (circuits, parities), and 0 where a qubit was not read.
        products = subset_products(np.ascontiguousarray(factors.T))
        self.parities = (products[1:] * self._chances.T).sum(axis=1).T * window.seen
        #: The slopes of the parities as read by the ideal ones.
        self.reading = (subset_products(self._factors.T) @ walsh(count))[1:, 1:] / 2**count

    def on(self, window: Window) -> "Prediction":
        """Return the same prediction for a window that differs only in its scatter."""
        twin = copy.copy(self)
        twin.window = window
        return twin

    @cached_property
    def observed(self) -> np.ndarray:
        """The parities of the counts."""
        window = self.window
        return window.counts @ walsh(len(window.qubits))[:, 1:] / window.shots[:, None]

    @property
    def probabilities(self) -> np.ndarray:
        """Shaped (circuits, outcomes)."""
        signs = walsh(len(self.window.qubits))
        return (1 + self.parities @ signs[1:]) / len(signs)

    def read(self, slopes: np.ndarray) -> np.ndarray:
        """Take slopes (circuits, parities, n) of the ideal parities through the readout."""
        return self.reading.astype(slopes.dtype) @ slopes

    def by_flip(self, places: Sequence[int], masks: np.ndarray) -> np.ndarray:
        """Return the slopes by the chance to flip each qubit, on weighted true outcomes."""
        whole, each = subset_products(self._factors.T), []
        for place in range(len(self.window.qubits)):
            moved = self._factors.copy()
            moved[:, place] -= 2 - 4 * true_bits(moved.shape[1])[:, place]
            each.append((subset_products(moved.T) - whole)[1:].T)
        table = np.array(each)[places] * masks[:, :, None]
        return np.tensordot(self._chances.astype("f"), table.transpose(1, 2, 0).astype("f"), 1)

    def by_state(self, place: int) -> np.ndarray:
        """Return the ideal parities' slopes by one qubit's prepared Bloch vector."""
        window, count = self.window, len(self.window.qubits)
        states = [
            np.eye(4)[None, 1:] if p == place else self._states[p, :, None] for p in range(count)
        ]
        table = _joint(states).swapaxes(1, 2).astype("f", order="C")
        others = np.delete(window.prep[:, :count], place, axis=1) @ 6 ** np.arange(count - 1)
        return self._by_initial @ table.take(others, 0)

    def by_axis(self, place: int) -> np.ndarray:
        """Return the ideal parities' slopes by one qubit's measured direction."""
        measured = self.window.measured
        slopes = np.zeros((len(measured), measured.shape[1] - 1, 3), np.float32)
        starts = np.arange(len(measured)) * self.values.shape[1]
        for subset in range(1, measured.shape[1]):
            if subset >> place & 1:
                others = starts + measured[:, subset ^ 1 << place]
                slopes[:, subset - 1] = self.values.take(others + _AXES * 4**place).T
        return slopes

    @cached_property
    def _by_initial(self) -> np.ndarray:
        return self.rough.by_initial()


def trusted(window: Window, like: Prediction | None = None, **options: Any) -> Prediction:
    """Predict, without the times that cannot be predicted, but never the first one after 0."""
    prediction = Prediction(window, like=like, **options)
    horizon = max(prediction.exact.trusted_until, window.first_time)
    if horizon >= window.times[-1]:
        return prediction
    return Prediction(window.until(horizon), like=prediction, **options)


@cache
def walsh(size: int) -> np.ndarray:
    """Return each subset's parity for each outcome."""
    return hadamard(2**size).astype(float)


def _joint_observables(axes: np.ndarray) -> np.ndarray:
    """Return each subset's parity as a sum of Paulis, shaped (bases, subsets, Paulis)."""
    each = np.zeros((len(axes), 3, 2, 4))
    each[:, :, 0, 0], each[:, :, 1, 1:] = 1, axes
    return _joint(each)


def _joint(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Return the Kronecker product along every axis, with the first array fastest."""

    def product(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        slow = high[(slice(None), None) * high.ndim]
        fast = low[(None, slice(None)) * low.ndim]
        return (slow * fast).reshape([a * b for a, b in zip(high.shape, low.shape)])

    return reduce(product, arrays)
