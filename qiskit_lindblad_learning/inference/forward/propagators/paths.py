"""Slopes by generator entries, from observables run backwards and states run forwards."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ....algebra.paulis import Support
from ....dynamics.motion import Paths
from ...regions.window import Window, runs
from .base import Block, Piece

# The most slopes that are computed at once: 32 MB.
_CHUNK_SIZE = 2**23


def path_slopes(window: Window, paths_of: Callable[[slice], Iterable[Paths]]) -> Iterator[Block]:
    """Add up the paths of some circuits at a time. Their strings start with the window's digits."""
    entries = np.arange(sum(16 ** len(region) for region in window.regions))
    count = _CHUNK_SIZE // (len(entries) * window.measured.shape[1])
    for first in range(np.searchsorted(window.times, 0, "right"), len(window.times), count):
        circuits = slice(first, first + count)
        measured = window.measured[circuits]
        total = np.zeros((len(measured), measured.shape[1] - 1, len(entries)), np.float32)
        for paths in paths_of(circuits):
            _contract(window, paths, measured[paths.circuits], total[paths.circuits])
        yield Block(first + np.arange(len(total)), [Piece(slice(None), entries, total)])


def _contract(window: Window, paths: Paths, measured: np.ndarray, out: np.ndarray) -> None:
    """Add the slopes by each region's entries to ``out``."""
    start, count = 0, len(window.qubits)
    for region in window.regions:
        left = _by_region(paths.observables, region, count).transpose(0, 2, 1)
        right = _by_region(paths.states, region, count)
        entries = slice(start, start := start + 16 ** len(region))
        for same in runs(measured[:, -1]):
            product = left[measured[same.start, 1:]].reshape(-1, left.shape[2]) @ right[same]
            out[same, :, entries] += product.reshape(len(product), out.shape[1], -1)


def _by_region(path: np.ndarray, region: Support, count: int) -> np.ndarray:
    """Rearrange (steps, vectors, strings) as (vectors, steps and outside, region's Paulis)."""
    digits = path.reshape(*path.shape[:2], -1, *[4] * count)
    places = [p for p in range(count) if p not in region] + list(reversed(region))
    arranged = digits.transpose(1, 0, 2, *(2 + count - place for place in places))
    return arranged.reshape(path.shape[1], -1, 4 ** len(region))
