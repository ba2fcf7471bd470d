"""How observables move under a program, in a fixed space of Pauli strings."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .program import Program
from .strings import Evolved, Rules, closed_space


class Paths(NamedTuple):
    """Some circuits' observables run backwards and their states forwards, to meet step by step.

    Both are shaped (steps, vectors, strings). The derivative by ``L[v, w]`` adds up
    ``observables[v e] states[w e]`` over the steps, and over the strings e on the other sites.
    """

    circuits: slice
    observables: np.ndarray
    states: np.ndarray


class Motion(ABC):
    """Takes the strings ``observables`` on ``sites`` to some ascending times, each with a frame."""

    def __init__(
        self,
        program: Program,
        sites: Sequence[int],
        observables: np.ndarray,
        times: np.ndarray,
        frames: np.ndarray,
    ):
        self.program, self.sites, self.observables = program, sites, observables
        self.times, self.frames = times, frames

    @abstractmethod
    def space(
        self, rules: Rules, tolerance: float, max_strings: int, start: np.ndarray | None = None
    ) -> Evolved:
        """Find the strings that matter, and evolve in them as ``evolve_strings`` does."""

    @abstractmethod
    def evolve(self, adjoints: Sequence[sparse.csr_array], strings: np.ndarray) -> np.ndarray:
        """Return the amplitudes for each generator: (generators, times, strings, observables)."""

    @abstractmethod
    def paths(
        self,
        adjoint: sparse.csr_array,
        strings: np.ndarray,
        times: np.ndarray,
        frames: np.ndarray,
        initial: np.ndarray,
    ) -> Iterator[Paths]:
        """Yield the paths of circuits after time 0, which start in the states ``initial``.

        The ``strings`` must come from :meth:`whole_blocks`.
        """

    def whole_blocks(self, outside: np.ndarray) -> np.ndarray:
        """Return each observable times these strings on the other sites, the first ones surest."""
        return (np.sort(outside)[:, None] | self.observables).ravel()

    def closure(self, rules: Rules, max_strings: int) -> np.ndarray | None:
        """Return every string that the observables ever reach, or ``None`` if they are too many."""
        return closed_space(rules, self.observables, max_strings)


def path_of(vectors: np.ndarray, step: np.ndarray, steps: int) -> np.ndarray:
    """Return ``vectors @ step^j`` for j = 0, ..., ``steps``, in single precision.

    Both may be stacks of one shape.
    """
    stack, size = step.shape[:-2], step.shape[-1]
    path = np.empty((*stack, steps + 1, *vectors.shape[-2:]), np.float32)
    flat, rows = path.reshape(*stack, -1, size), vectors.shape[-2]
    flat[..., :rows, :], done, stride = vectors, 1, 1
    while done <= steps:
        count = min(stride, steps + 1 - done)
        source = flat[..., (done - stride) * rows : (done - stride + count) * rows, :]
        np.matmul(source, step, out=flat[..., done * rows : (done + count) * rows, :])
        done += count
        # For small matrices, longer strides save more calls than squaring costs.
        if size <= 64 and done == 2 * stride and steps > 4 * stride:
            step, stride = step @ step, 2 * stride
    return path
