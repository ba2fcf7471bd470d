"""A starting value for a driven qubit that has already turned far by the earliest time.

The fit reaches fast rotations by extending from early times, and without early times it settles
on a wrong branch. The scan only proposes a start; the fit decides whether it is better.
"""

import numpy as np

from ...algebra.paulis import BLOCH
from ...data.readout import contrast, offset
from ..regions.window import Window

# The fit finds a rotation by itself if it is below this angle at the end of its first stage.
_SLOW_ANGLE = 1.5

# Limits that keep one scan under a second.
_MAX_TURNS = 8
_MAX_TIMES = 500
_MAX_FREQUENCIES = 10_000
_ENVELOPE_BINS = 12


def fast_rotation(window: Window, horizon: float) -> np.ndarray | None:
    """Return one qubit's (h_X, h_Y, h_Z), if it seems to have turned far by ``horizon``."""
    every = bloch_sums(window)
    times, shots, sums = (each[every[0] > 0] for each in every)
    if len(times) < 3:
        return None
    axes = _axes(shots, sums)
    across = axes[:, 0] + 1j * axes[:, 1]
    signal, weight = across @ sums @ across.conj(), shots.sum(axis=(1, 2))

    fastest = max(2 * np.pi * _MAX_TURNS / horizon, np.pi * len(times) / times[-1])
    step = 0.2 / times[-1]
    frequencies = step * np.arange(min(fastest / step, _MAX_FREQUENCIES))
    frequencies = np.column_stack([frequencies, -frequencies]).ravel()
    # Decay and the neighbours' ZZ multiply the signal by a slow real envelope of either sign.
    bins = np.unique(np.arange(_ENVELOPE_BINS) * len(times) // _ENVELOPE_BINS)
    in_phase = np.add.reduceat((signal * np.exp(-1j * np.outer(frequencies, times))).real, bins, 1)
    in_phase[:, 0] = in_phase[:, 0].clip(min=0)
    power = in_phase**2 @ (1 / np.add.reduceat(weight, bins))
    # Evenly spaced times cannot tell aliases apart, so take the slowest of the best.
    best = frequencies[np.argmax(power >= 0.995 * power.max())]
    return best / 2 * axes[:, 2] if abs(best) * horizon > _SLOW_ANGLE else None


def bloch_sums(window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the earliest times, and the shots and summed signal by (time, measured, prepared)."""
    times = np.unique(window.times)[:_MAX_TIMES]
    window = window.until(times[-1])
    (errors,), state = window.readout, window.prep[:, 0]
    signal = (window.counts @ [1, -1] / window.shots - offset(errors)) / max(contrast(errors), 0.1)
    shots, sums = np.zeros((2, len(times), 3, 3))
    cell = np.searchsorted(times, window.times), window.basis[:, 0], state // 2
    np.add.at(shots, cell, window.shots)
    np.add.at(sums, cell, window.shots * signal * BLOCH[state, 1:].sum(axis=1))
    return times, shots, sums


def _axes(shots: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Return right-handed axes as columns, the last being that of the rotation.

    It is both what the Bloch map keeps on average, and the direction of its antisymmetric part.
    """
    mean = sums.sum(axis=0) / shots.sum(axis=0).clip(min=1)
    maps = sums / shots.clip(min=1)
    complete = (shots > 0).all(axis=(1, 2))
    turns = (maps - maps.swapaxes(1, 2))[complete][:, [2, 0, 1], [1, 2, 0]]
    axes = np.linalg.eigh(mean + mean.T + turns.T @ turns / len(maps))[1]
    return axes * np.linalg.det(axes)
