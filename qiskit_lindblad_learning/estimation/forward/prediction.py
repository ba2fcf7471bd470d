"""What a window's model predicts: prepare, evolve, measure and read, each with its flaws."""

import copy
from collections.abc import Sequence
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from ...model.paulis import BLOCH, digit
from ..regions.window import Window
from . import pulse_length
from .flaws import FLAWS
from .flaws.base import true_bits
from .propagators.base import Propagator
from .propagators.choice import propagator
from .propagators.mixture import MAX_STRINGS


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
        initial = reduce(lambda low, high: np.kron(high, low), states[:count])
        observables = _joint_observables(axes)
        if window.pulse_time:
            initial = pulse_length.after_preparing(window, initial)
            observables = pulse_length.before_measuring(window, observables)
        initial = initial[window.prep[:, :count] @ 6 ** np.arange(count)]

        #: The propagators of the values and of the slopes.
        self.exact, self.rough = propagator(
            window, initial, states, slopes, like.exact if like else None, max_strings, quick
        )
        #: Every Pauli's value at the end, shaped (circuits, Paulis).
        self.values = self.exact.values()
        basis = window.basis @ 3 ** np.arange(count)
        everywhere = self.values @ observables.reshape(-1, 4**count).T
        ideal = everywhere.reshape(len(basis), -1, 2**count)[np.arange(len(basis)), basis]
        self._chances = ideal @ _walsh(count) / 2**count
        factors = (1 - 2 * true_bits(count)) * (1 - 2 * flips)
        self._factors = factors.mean(axis=0)
        #: Shaped (circuits, parities).
        products = _subset_products(np.ascontiguousarray(factors.T), axis=0)
        self.parities = (products[1:] * self._chances.T).sum(axis=1).T
        #: The slopes of the parities as read by the ideal ones.
        self.reading = (_walsh(count) @ _subset_products(self._factors)).T[1:, 1:] / 2**count

    def on(self, window: Window) -> "Prediction":
        """Return the same prediction for a window that differs only in its scatter."""
        twin = copy.copy(self)
        twin.window = window
        return twin

    @cached_property
    def observed(self) -> np.ndarray:
        """The parities of the counts."""
        window = self.window
        return window.counts @ _walsh(len(window.qubits))[:, 1:] / window.shots[:, None]

    @property
    def probabilities(self) -> np.ndarray:
        """Shaped (circuits, outcomes)."""
        walsh = _walsh(len(self.window.qubits))
        return (1 + self.parities @ walsh[1:]) / len(walsh)

    def read(self, slopes: np.ndarray) -> np.ndarray:
        """Take slopes (circuits, parities, n) of the ideal parities through the readout."""
        return self.reading.astype(slopes.dtype) @ slopes

    def by_flip(self, places: Sequence[int], masks: np.ndarray) -> np.ndarray:
        """Return the slopes by the chance to flip each qubit, on weighted true outcomes."""
        whole, each = _subset_products(self._factors), []
        for place in range(len(self.window.qubits)):
            moved = self._factors.copy()
            moved[:, place] -= 2 - 4 * true_bits(moved.shape[1])[:, place]
            each.append((_subset_products(moved) - whole)[:, 1:])
        table = np.array(each)[places] * masks[:, :, None]
        return np.tensordot(self._chances, table.transpose(1, 2, 0), 1)

    def by_state(self, place: int) -> np.ndarray:
        """Return the ideal parities' slopes by one qubit's prepared Bloch vector."""
        window, count = self.window, len(self.window.qubits)
        states = [
            np.eye(4)[None, 1:] if p == place else self._states[p, :, None] for p in range(count)
        ]
        table = reduce(lambda low, high: np.kron(high, low), states).astype("f")
        others = np.delete(window.prep[:, :count], place, axis=1) @ 6 ** np.arange(count - 1)
        return self._by_initial @ table.swapaxes(1, 2)[others]

    def by_axis(self, place: int) -> np.ndarray:
        """Return the ideal parities' slopes by one qubit's measured direction."""
        measured = self.window.measured[:, 1:, None]
        others = measured & ~(3 << 2 * place) | np.arange(1, 4) << 2 * place
        values = self.values[np.arange(len(measured))[:, None, None], others]
        return values * (digit(measured, place) > 0)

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
def _walsh(size: int) -> np.ndarray:
    return hadamard(2**size).astype(float)


def _joint_observables(axes: np.ndarray) -> np.ndarray:
    """Return each subset's parity as a sum of Paulis, shaped (bases, subsets, Paulis)."""
    each = np.zeros((len(axes), 3, 2, 4))
    each[:, :, 0, 0], each[:, :, 1, 1:] = 1, axes
    return reduce(lambda low, high: np.kron(high, low), each)


def _subset_products(factors: np.ndarray, axis: int = -1) -> np.ndarray:
    """Turn an axis of qubits into one of subsets."""
    each = np.moveaxis(factors, axis, 0)
    products = np.ones((2 ** len(each), *each.shape[1:]))
    for place, factor in enumerate(each):
        np.multiply(products[: 2**place], factor, out=products[2**place : 2 << place])
    return np.moveaxis(products, 0, axis)
