"""Fourier sums over uneven times, in memory that does not grow with their number."""

import numpy as np

# The waves that are held at once: 4 MB.
_CHUNK_SIZE = 2**20

# Products of smaller numbers leave single precision's normal range, where sums are far slower.
_TINY = 1e-20


def wave_sums(
    by_cos: np.ndarray, by_sin: np.ndarray, times: np.ndarray, speeds: np.ndarray
) -> np.ndarray:
    """Sum two real tables (..., times) against the cosines and the sines: (2, ..., speeds)."""
    tables = np.stack([by_cos, by_sin], dtype="f").reshape(2, by_cos.size // len(times), len(times))
    tables[np.abs(tables) < _TINY] = 0
    sums = np.zeros((2, tables.shape[1], len(speeds)), "f")
    count = max(_CHUNK_SIZE // len(speeds), 1)
    for start in range(0, len(times), count):
        some = slice(start, start + count)
        angles = np.outer(times[some], speeds).astype("f")
        for total, table, wave in zip(sums, tables, (np.cos, np.sin)):
            total += table[:, some] @ wave(angles)
    return sums.reshape(2, *by_cos.shape[:-1], len(speeds))


def both_ways(table: np.ndarray, times: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return the real part of the sum of table * exp(i w t), for each w of ``signed(reach)``."""
    even, odd = wave_sums(table.real, table.imag, times, reach)
    return np.concatenate([(even + odd)[..., :0:-1], even - odd], axis=-1)


def signed(reach: np.ndarray) -> np.ndarray:
    """Extend a grid that starts at 0 to both signs."""
    return np.append(-reach[:0:-1], reach)
