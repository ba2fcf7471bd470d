"""A window's transfer matrix with all other qubits mixed, as shadows estimate it."""

from dataclasses import replace

import numpy as np

from ..regions.window import Window
from .propagators.choice import propagator


def transfer_matrices(window: Window, times: np.ndarray) -> np.ndarray:
    """Return R[v, w] at the ascending ``times``, with slow noise and with perfect pulses."""
    size = 4 ** len(window.qubits)
    probes = window.only(np.zeros(len(times) * size, int))
    probes = replace(
        probes,
        times=np.repeat(times, size),
        counts=probes.counts * window.shots.sum() / probes.shots.sum(),
        program=replace(window.program, pulse_time=0.0),
    )
    mixed = np.tile([1.0, 0, 0, 0], (len(window.sites), 6, 1))
    values = propagator(probes, np.tile(np.eye(size), (len(times), 1)), mixed, False)[0].values()
    return values.reshape(len(times), size, size).swapaxes(1, 2)
