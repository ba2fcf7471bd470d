"""One qubit's rotation about any axis, from any settings and with any phase at time 0.

It needs many times, as a scan of Rabi or Ramsey fringes has. Like every start it only proposes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...algebra.chance import CERTAIN_Z
from ..forward.flaws.time_offset import shows_offset
from ..regions.window import Window
from .fourier import wave_sums
from .frequency_scan import bloch_sums

# A setting's constant, two amplitudes, frequency and decay take five times. Fewer than this many
# would fit some frequency by chance.
_MIN_TIMES = 8

# The grids: in rad by the last time, and the decay rates in that unit. They keep 98% of a peak.
_STEP, _DECAYS = 0.3, np.array([0.4, 1.5, 4.0])
_PHASES = np.arange(-24, 24) * np.pi / 24
_NUM_AXES = 300

# The frequencies that are tried with every axis: several peaks, or all of a slow one.
_BEST = 12

# The sums have single precision.
_ROUNDING = 1e-5

# An axis off Z must fit better by this share of the signal's power, since one quadrature of a
# Ramsey run is also that of a drive.
_TILT_PRICE = 0.01


class Rotation(NamedTuple):
    """The best one."""

    #: (h_X, h_Y, h_Z).
    h: np.ndarray
    #: The least time whose addition gives the phase that was seen, or 0 if pulses cannot take it.
    offset: float
    #: Whether the circuits at time 0 fit better with it too.
    at_zero: bool


def free_rotation(window: Window, axes: np.ndarray) -> Rotation | None:
    """Scan a one-qubit window. ``axes`` says which of X, Y and Z the rotation may hold."""
    every, all_shots, all_sums = bloch_sums(window)
    dense = np.count_nonzero(all_shots[every > 0], axis=0) >= _MIN_TIMES
    if not dense.any() or not axes.any():
        return None
    # A T1 scan may go on for far longer than the fringes.
    last = (every[:, None] * (all_shots[:, dense] > 0)).max(axis=0).min()
    used = (every > 0) & (every <= last)
    times, shots, sums = every[used], *(a[used].reshape(-1, 9) for a in (all_shots, all_sums))
    speeds = np.arange(_STEP, np.pi * last / np.median(np.diff(times)), _STEP)[:10_000] / last

    # Each entry of the Bloch map is a constant plus a wave, whatever the axis and the phase.
    gram, score = _moments(speeds, np.exp(-np.outer(_DECAYS / last, times)), times, shots, sums)
    damped = gram + np.eye(3) * (1 + _ROUNDING * shots.sum())
    power = np.sum(score * np.linalg.solve(damped, score[..., None])[..., 0], (1, 2))
    best = np.argsort(-power, kind="stable")[:_BEST]
    directions, maps = _rotations(tuple(axes.tolist()))
    gain = 2 * np.einsum("apek,rek->rap", maps, score[best], optimize=True)
    gain -= np.einsum("apek,rekl,apel->rap", maps, gram[best], maps, optimize=True)
    # Most scans hold no rotation, and the best of so many then fits only their noise.
    if gain.max() < np.sum(sums.sum(axis=0) ** 2 / (shots.sum(axis=0) + 1)) + CERTAIN_Z**2:
        return None
    gain -= _TILT_PRICE * power.max() * (1 - directions[:, 2, None] ** 2)
    rate, axis, phase = np.unravel_index(gain.argmax(), gain.shape)

    def misfit_at_zero(bloch_map: np.ndarray) -> float:
        own = (each[every == 0].sum(axis=0).ravel() for each in (all_shots, all_sums))
        return float(bloch_map @ (next(own) * bloch_map - 2 * next(own)))

    speed, turned = speeds[best[rate] // len(_DECAYS)], maps[axis, phase] @ [1, 1, 0]
    at_zero = misfit_at_zero(turned) < misfit_at_zero(np.eye(3).ravel())
    offset = _PHASES[phase] / speed
    if offset < 0 and (at_zero or offset + times[0] <= 0):
        offset += 2 * np.pi / speed
    offset *= shows_offset(speed, _DECAYS[best[rate] % len(_DECAYS)] / last, offset)
    return Rotation(speed / 2 * directions[axis], float(offset), at_zero)


def _moments(
    speeds: np.ndarray, decays: np.ndarray, times: np.ndarray, shots: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal equations in (1, cos, sin), for each speed and decay, and each entry."""

    def moments(values: np.ndarray, power: int) -> tuple[np.ndarray, ...]:
        table = decays[:, None] ** power * values.T
        cos, sin = np.moveaxis(wave_sums(table, table, times, power * speeds), -1, 1)
        return np.broadcast_arrays(values.sum(axis=0), cos, sin, table.sum(axis=-1))

    (total, cos, sin, _), (_, cos2, sin2, square) = moments(shots, 1), moments(shots, 2)
    cc, cs, ss = (square + cos2) / 2, sin2 / 2, (square - cos2) / 2
    gram = np.stack([total, cos, sin, cos, cc, cs, sin, cs, ss], axis=-1)
    return gram.reshape(-1, 9, 3, 3), np.stack(moments(sums, 1)[:3], axis=-1).reshape(-1, 9, 3)


@cache
def _rotations(allowed: tuple[bool, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return axes, and their maps in (1, cos, sin): (axes, phases, entries, 3)."""
    z = np.linspace(-1, 1, _NUM_AXES)
    spiral = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(_NUM_AXES))
    axes = np.column_stack([spiral.real, spiral.imag, z]) * allowed
    lengths = np.linalg.norm(axes, axis=1)
    axes = np.unique((axes[lengths > 0] / lengths[lengths > 0, None]).round(9), axis=0)
    along = axes[:, :, None] * axes[:, None]
    wave = (np.eye(3) - along - 1j * np.cross(np.eye(3), axes[:, None])).reshape(-1, 1, 9)
    wave = wave * np.exp(1j * _PHASES)[:, None]
    still = np.broadcast_to(along.reshape(-1, 1, 9), wave.shape)
    return axes, np.stack([still, wave.real, -wave.imag], axis=-1)
