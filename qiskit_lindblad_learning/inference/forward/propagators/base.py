"""The interface behind the prediction."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....algebra.layout import embedded, local_layout
from ....algebra.paulis import Support
from ....algebra.transfer import to_generator
from ...regions.window import Window

#: The error allowed in the envelope of slow noise when it weights slopes.
SLOPE_TOLERANCE = 0.06


class Piece(NamedTuple):
    """The slopes of one parity, or of all, by some ascending entries."""

    parities: slice
    entries: np.ndarray
    #: Shaped (circuits, parities, entries).
    values: np.ndarray


class Block(NamedTuple):
    """The slopes of some circuits."""

    circuits: np.ndarray
    pieces: list[Piece]


class Propagator(ABC):
    """The evolution of a window's circuits under its model.

    Each circuit's own preparation of the surrounding qubits enters, so a finite set of settings
    adds no noise. *Parities* are those of the non-empty subsets of the window's qubits, measured
    perfectly. Slopes steer the fit and set its error bars, and need far less accuracy than values.

    Args:
        window: The circuits and the model.
        initial: Every Pauli's value on the window's qubits at the start, (circuits, Paulis).
        states: Each site's Bloch vector (1, x, y, z) in each of its six preparations.
    """

    #: The last time at which truncating the surroundings is harmless next to the shot noise.
    trusted_until = np.inf

    #: The mean square by which each circuit's parities are off, where that must count as noise.
    error: np.ndarray | None = None

    def __init__(self, window: Window, initial: np.ndarray, states: np.ndarray):
        self.window, self.initial, self.states = window, initial, states

    @abstractmethod
    def values(self) -> np.ndarray:
        """Return every Pauli's value at the end, shaped (circuits, Paulis)."""

    @abstractmethod
    def by_initial(self) -> np.ndarray:
        """Return the slopes by ``initial``, shaped (circuits, parities, Paulis)."""

    @abstractmethod
    def by_entry(self) -> Iterator[Block]:
        """Yield the slopes by the regions' generator entries. Those left out are zero."""

    @abstractmethod
    def by_noise(self) -> np.ndarray:
        """Return the slopes by the numbers of ``Spectrum``: (circuits, parities, numbers)."""

    @abstractmethod
    def by_outside(self, support: Support, direction: np.ndarray) -> np.ndarray:
        """Return the parities' slopes by a combination of the coefficients outside the window."""

    @abstractmethod
    def by_neighbour(self, qubit: int, change: np.ndarray) -> np.ndarray:
        """Return the parities' slopes by a ``change`` (6, 4) of an outside qubit's states."""

    @property
    def allowed_loss(self) -> float:
        """The mean square by which values may be off, if the sign varies between circuits.

        Lost amplitude biases every circuit at second order, and scatters each at first order.
        """
        shots = self.window.shots
        return float(min(10 / np.sqrt(shots.sum()), 7 / np.median(shots), 0.1))

    @property
    def allowed_bias(self) -> float:
        """A bias of this size in every circuit is under one standard error in any one value."""
        return float(np.clip(1.5 / np.sqrt(self.window.shots.sum()), 1e-5, 0.02))

    def parities(self, values: np.ndarray) -> np.ndarray:
        """Pick the measured ones out of all Paulis."""
        return values.take(self._measured)

    @cached_property
    def _measured(self) -> np.ndarray:
        measured = self.window.measured
        return measured[:, 1:] + np.arange(len(measured))[:, None] * measured.shape[1] ** 2


def subset_products(factors: np.ndarray) -> np.ndarray:
    """Return the product of every subset of the rows, the first row as the lowest bit."""
    products = np.ones((2 ** len(factors), *factors.shape[1:]), factors.dtype)
    for place, factor in enumerate(factors):
        np.multiply(products[: 2**place], factor, out=products[2**place : 2 << place])
    return products


@cache
def directions(regions: tuple[Support, ...]) -> sparse.csc_array:
    """Return the matrix from a window's coefficients to its regions' generators, end to end."""
    layout = local_layout(*regions)
    starts = np.cumsum([0, *(16 ** len(region) for region in regions)])
    columns = []
    for support in layout.supports:
        region, start = next(pair for pair in zip(regions, starts) if set(support) <= set(pair[0]))
        places = [region.index(qubit) for qubit in support]
        columns.append(start + embedded(places, len(region)))
    blocks = sparse.block_diag([to_generator(len(region)) for region in regions], format="csc")
    return sparse.csc_array(blocks)[:, np.concatenate(columns)]
