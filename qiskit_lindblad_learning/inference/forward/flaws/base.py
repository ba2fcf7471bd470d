"""A named block of the parameter vector."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ....dynamics.spectrum import Key
from ...regions.window import Window
from ..propagators.base import Propagator


class Parameter(NamedTuple):
    """One number of a flaw, and what is known of it before the data."""

    key: Key
    #: The standard deviation of its prior.
    width: float
    centre: float = 0.0
    #: If not, the prior only keeps the algebra finite, and a value that rests on it is
    #: undetermined.
    informative: bool = True
    reported: bool = False
    #: The z-score at which it enters the working model. At 0 it is always there.
    threshold: float = 0.0
    positive: bool = False
    #: Whether one step finds it, so that moving it calls for no new linearisation.
    linear: bool = True


class Predicted(Protocol):
    """What a flaw may ask of a prediction. ``Prediction`` says what each is."""

    window: Window
    exact: Propagator
    rough: Propagator
    values: np.ndarray
    reading: np.ndarray

    def read(self, slopes: np.ndarray) -> np.ndarray: ...

    def by_flip(self, places: Sequence[int], masks: np.ndarray) -> np.ndarray: ...

    def by_state(self, place: int) -> np.ndarray: ...

    def by_axis(self, place: int) -> np.ndarray: ...


class Flaw:
    """Overrides the stages of a prediction that it acts on. Values come from ``window.flaws``."""

    def parameters(self, window: Window, last: bool) -> list[Parameter]:
        """List the numbers to fit, in the sweeps or in the ``last`` step."""
        return []

    def slopes(self, prediction: Predicted, keys: Sequence[Key]) -> np.ndarray:
        """Return the slopes of the parities as read: (circuits, parities, keys)."""
        raise NotImplementedError

    def advance(self, window: Window, keys: Sequence[Key], step: np.ndarray) -> dict[Key, float]:
        """Return the values after a step, within their bounds."""
        return {key: window.flaws.get(key, 0.0) + change for key, change in zip(keys, step)}

    def prepare(self, window: Window, states: np.ndarray) -> np.ndarray:
        """Change the prepared Bloch vectors, shaped (sites, 6, 3)."""
        return states

    def measure(self, window: Window, axes: np.ndarray) -> np.ndarray:
        """Change the measured directions, shaped (qubits, 3, 3)."""
        return axes

    def alter(self, window: Window, chances: np.ndarray) -> np.ndarray:
        """Change the chances of the true outcomes, shaped (circuits, outcomes)."""
        return chances

    def by_entry(self, prediction: Predicted) -> Iterator[np.ndarray]:
        """Yield what :meth:`alter` adds to the ideal parities' slopes by generator entries."""
        yield from ()

    def misread(self, window: Window, chances: np.ndarray) -> np.ndarray:
        """Change the chance that a bit is flipped, shaped (circuits, true outcomes, qubits)."""
        return chances

    def scatter(self, prediction: Predicted) -> list[np.ndarray]:
        """Return one standard deviation of each cause of noise beyond that of the shots."""
        return []

    def from_scatter(
        self, prediction: Predicted, whitener: np.ndarray, gap: np.ndarray
    ) -> dict[Key, float]:
        """Estimate what shows in the size of the parities' ``gap``, given the shot noise."""
        return {}


def true_bits(size: int) -> np.ndarray:
    """Return each outcome's bits, shaped (outcomes, qubits)."""
    return np.arange(2**size)[:, None] >> np.arange(size) & 1
