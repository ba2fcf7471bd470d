"""How observables move in a space of Pauli strings, for one value of every frequency."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ....model.heisenberg import Evolved, Rules
from ....model.paulis import Support, digit
from ...regions.window import Window, runs


class Motion(ABC):
    """Circuits with one time and frame form a *group*, and share their observables."""

    def __init__(self, window: Window):
        self.window = window
        self.groups = runs(window.times, window.frame)
        self.observables = np.arange(4 ** len(window.qubits))

    @abstractmethod
    def space(
        self, rules: Rules, tolerance: float, max_strings: int, start: np.ndarray | None
    ) -> Evolved:
        """Find the strings that matter, and evolve to each group as ``evolve_strings`` does."""

    @abstractmethod
    def evolve(self, adjoints: Sequence[sparse.csr_array], strings: np.ndarray) -> np.ndarray:
        """Return the amplitudes for each generator: (generators, groups, strings, observables)."""

    @abstractmethod
    def slopes(
        self, adjoint: sparse.csr_array, strings: np.ndarray, circuits: slice, initial: np.ndarray
    ) -> np.ndarray:
        """Return the slopes by entries, in a space of (outside strings) x (the window's Paulis).

        The derivative by ``L[v, w]`` adds up ``sum_e O(t - s)[v e] rho(s)[w e]`` over the times s,
        where e runs over the strings outside the region. ``initial`` is each circuit's rho(0).
        """

    def whole_blocks(self, outside: np.ndarray) -> np.ndarray:
        """Return a space for :meth:`slopes` with these outside strings, listed by importance."""
        return (np.sort(outside)[:, None] | self.observables).ravel()

    def by_region(self, path: np.ndarray, region: Support) -> np.ndarray:
        """Rearrange (steps, vectors, strings) as (vectors, steps and outside, region's Paulis)."""
        count = len(self.window.qubits)
        digits = path.reshape(*path.shape[:2], -1, *[4] * count)
        places = [p for p in range(count) if p not in region] + list(reversed(region))
        arranged = digits.transpose(1, 0, 2, *(2 + count - place for place in places))
        return arranged.reshape(path.shape[1], -1, 4 ** len(region))

    def contract(
        self, observables: np.ndarray, states: np.ndarray, measured: np.ndarray, out: np.ndarray
    ) -> None:
        """Fill ``out`` from two paths shaped (steps, vectors, strings) that meet step by step."""
        start = 0
        for region in self.window.regions:
            left = self.by_region(observables, region).transpose(0, 2, 1)
            right = self.by_region(states, region)
            entries = slice(start, start := start + 16 ** len(region))
            for same in runs(measured[:, -1]):
                product = left[measured[same.start, 1:]].reshape(-1, left.shape[2]) @ right[same]
                out[same, :, entries] = product.reshape(len(product), out.shape[1], -1)


def partners(strings: np.ndarray, place: int) -> np.ndarray:
    """Return the strings with X and Y exchanged on one site."""
    return strings ^ np.where(digit(strings, place) % 3 > 0, 3 << 2 * place, 0)


def turn(strings: np.ndarray, place: int) -> sparse.csr_array:
    """Return the adjoint generator of a unit shift in one site's frequency, on sorted strings."""
    targets = partners(strings, place)
    rows = np.searchsorted(strings, targets).clip(max=len(strings) - 1)
    rates = np.array([0.0, -1.0, 1.0, 0.0])[digit(strings, place)] * (strings[rows] == targets)
    (used,) = np.nonzero(rates)
    return sparse.csr_array((rates[used], (rows[used], used)), (len(strings),) * 2)


def path_of(vectors: np.ndarray, step: np.ndarray, steps: int) -> np.ndarray:
    """Return ``vectors @ step^j`` for j = 0, ..., ``steps``, in single precision."""
    size = len(step)
    path = np.empty((steps + 1, *vectors.shape), np.float32)
    path[0], done, stride = vectors, 1, 1
    while done <= steps:
        count = min(stride, steps + 1 - done)
        source = path[done - stride : done - stride + count].reshape(-1, size)
        np.matmul(source, step, out=path[done : done + count].reshape(-1, size))
        done += count
        # For small matrices, longer strides save more calls than squaring costs.
        if size <= 64 and done == 2 * stride and steps > 4 * stride:
            step, stride = step @ step, 2 * stride
    return path
