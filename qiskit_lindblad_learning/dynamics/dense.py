"""Repeats of a layer on a few qubits, as dense transfer matrices."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..algebra.paulis import moved
from ..algebra.transfer import Generator
from .motion import Paths, path_of

# A product with a few vectors is this much slower, for each, than one with a whole matrix.
_THIN = 1.5


def generator_matrix(terms: Generator, sites: Sequence[int]) -> np.ndarray:
    """Return the generator of the terms that lie within ``sites``."""
    strings = np.arange(4 ** len(sites))
    result = np.zeros((len(strings),) * 2)
    for support, (rows, columns, values) in terms.items():
        if set(support) <= set(sites):
            places = [sites.index(qubit) for qubit in support]
            rest = strings[strings & sum(3 << 2 * place for place in places) == 0, None]
            result[rest | moved(rows, places), rest | moved(columns, places)] += values
    return result


def frame_matrices(angles: np.ndarray) -> np.ndarray:
    """Return the transfer matrices of an ``rz`` on each qubit, for angles (frames, qubits)."""
    result = np.ones((len(angles), 1, 1))
    for cos, sin in zip(np.cos(angles.T), np.sin(angles.T)):
        turn = np.tile(np.eye(4), (len(angles), 1, 1))
        turn[:, 1, 1], turn[:, 1, 2], turn[:, 2, 1], turn[:, 2, 2] = cos, -sin, sin, cos
        result = np.einsum("fab,fcd->facbd", turn, result).reshape(
            len(turn), 4 * len(result[0]), -1
        )
    return result


class Powers:
    """Applies powers of stacked matrices, by as many squarings as pay.

    Args:
        step: Shaped (..., size, size).
        work: The sum of the powers that will be applied, each times its number of vectors.
    """

    def __init__(self, step: np.ndarray, work: float):
        self._squares = [step]
        while _THIN * work > step.shape[-1] * 2 ** len(self._squares):
            self._squares.append(self._squares[-1] @ self._squares[-1])

    def after(self, states: np.ndarray, power: int) -> np.ndarray:
        """Return ``step^power @ states``."""
        for factor in self._factors(power):
            states = factor @ states
        return states

    def before(self, rows: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Return ``rows @ step^power`` for ascending powers, which become the first axis."""
        step = self._squares[0]
        result = np.empty((len(powers), *step.shape[:-2], *rows.shape), step.dtype)
        for out, gap in zip(result, np.diff(powers, prepend=0).tolist()):
            for factor in self._factors(gap):
                rows = rows @ factor
            out[...] = rows
        return result

    def _factors(self, power: int) -> Iterator[np.ndarray]:
        *small, largest = self._squares
        yield from (square for bit, square in enumerate(small) if power >> bit & 1)
        yield from [largest] * (power >> len(small))


def repeat_paths(
    into: np.ndarray,
    out_of: Callable[[int], np.ndarray],
    count: int,
    depths: np.ndarray,
    frames: np.ndarray,
    initial: np.ndarray,
) -> Iterator[Paths]:
    """Yield the paths of the first ``count`` strings, and of circuits sorted by depth and frame.

    Row vectors of values go by ``into`` to the middle of exp(L), and by ``out_of(frame)`` to the
    end of the repeat. An entry is taken to act there, which is right to second order.
    """
    into = into.astype(np.float32)
    started = initial @ into
    for index in np.unique(frames):
        rest, own = out_of(index).astype(np.float32), frames == index
        step = rest @ into
        observables = path_of(rest[:, :count].T, step.T, depths[own].max() - 1)
        for depth in np.unique(depths[own]):
            (same,) = np.nonzero(own & (depths == depth))
            rows = slice(same[0], same[-1] + 1)
            yield Paths(rows, observables[depth - 1 :: -1], path_of(started[rows], step, depth - 1))
