"""The counts of each setting of a qubit over time, beside what the model expects of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algebra.paulis import BASES, STATES, Support
from ..inference.forward.prediction import Prediction
from ..inference.forward.residuals import TEST_STRINGS, Residuals
from ..inference.regions.window import Window
from ..inference.regions.working import WorkingModel

#: The most series that the eye can tell apart in one panel.
MAX_SERIES = 7

# A curve has this many points to a radian of its fastest turn, within limits.
_POINTS_PER_RADIAN, _MIN_POINTS, _MAX_POINTS = 3, 120, 2000

# The length of a mixed neighbour's Bloch vector. At 0 it would have no direction to be turned.
_MIXED = 1e-9


class Series(NamedTuple):
    """Points with one standard error, and the model at the same times and on a finer grid."""

    label: str
    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    fitted: np.ndarray
    grid: np.ndarray
    curve: np.ndarray


class Panel(NamedTuple):
    """Series that share their axes."""

    qubits: Support
    title: str
    quantity: str
    series: list[Series]


def predicted(window: Window) -> Prediction:
    """Predict as finely as a figure can show."""
    return Prediction(window, slopes=False, max_strings=TEST_STRINGS)


def setting_panels(model: WorkingModel, qubit: int) -> list[Panel]:
    """Return a panel for each axis that was measured, with a series for each preparation.

    The coupled neighbours' states are part of a preparation as long as that leaves few of them.
    Further neighbours are averaged over. The curve then has them mixed, and each point loses what
    the model puts down to the few of their states that happened to run at its time.
    """
    window = model.window((qubit,))
    if not window.read.any():
        return []
    told = _told_apart(window)
    settings = np.column_stack([window.basis, window.prep[:, told]])
    _, first, which = np.unique(settings, axis=0, return_index=True, return_inverse=True)
    prediction, grid = predicted(window), _grid(window)
    variance = Residuals(prediction).variance[:, 0]
    curves = _curves(window, told, first, grid)
    varied = [place for place in told[1:] if np.ptp(window.prep[:, place])]
    panels: dict[int, Panel] = {}
    for index, (circuit, curve) in enumerate(zip(first, curves)):
        own = np.flatnonzero(which.ravel() == index)
        times, node = np.unique(window.times[own], return_inverse=True)
        shares = window.shots[own] / np.bincount(node, window.shots[own])[node]
        values, fitted = (
            np.bincount(node, shares * each[own, 0])
            for each in (prediction.observed, prediction.parities)
        )
        if len(told) < len(window.sites):
            smooth = np.interp(times, grid, curve)
            values, fitted = values - fitted + smooth, smooth
        errors = np.sqrt(np.bincount(node, shares**2 * variance[own]))
        prep, axis = window.prep[circuit], window.basis[circuit, 0]
        label = ", ".join(
            [
                f"from {STATES[prep[0]]}",
                *(f"q{window.sites[p]} in {STATES[prep[p]]}" for p in varied),
            ]
        )
        drawn, scale = (times[0] <= grid) & (grid <= times[-1]), window.time_scale
        panel = Panel((qubit,), f"along {BASES[axis]}", "mean outcome", [])
        panels.setdefault(axis, panel).series.append(
            Series(label, scale * times, values, errors, fitted, scale * grid[drawn], curve[drawn])
        )
    return list(panels.values())


def _told_apart(window: Window) -> list[int]:
    """Return the places of the sites whose states make a series, the nearest first."""
    told = [0]
    for place in range(1, len(window.sites)):
        if len(np.unique(window.prep[:, [*told, place]], axis=0)) <= MAX_SERIES:
            told.append(place)
    return told


def _grid(window: Window) -> np.ndarray:
    """The times that ran are part of it wherever they are few, so that curves end on a point."""
    speed = np.abs(window.generator).sum(axis=1).max()
    speed += sum(np.abs(terms.values).max() for terms in window.outside.values())
    count = int(np.clip(_POINTS_PER_RADIAN * speed, _MIN_POINTS, _MAX_POINTS))
    times = np.unique(window.times)
    return np.union1d(np.linspace(0, times[-1], count), times[:: len(times) // _MAX_POINTS + 1])


def _curves(window: Window, told: list[int], circuits: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return what these circuits would give at every time, shaped (circuits, times)."""
    probes = window.only(np.tile(circuits, len(grid)))
    probes = replace(
        probes,
        times=np.repeat(grid, len(circuits)),
        # The shots decide how exact a prediction must be.
        counts=probes.counts * window.shots.sum() / probes.shots.sum(),
        polarization=np.where(np.isin(range(len(window.sites)), told), window.polarization, _MIXED),
        nearby_ones=np.full_like(probes.nearby_ones, 0.5),
    )
    return predicted(probes).parities.reshape(len(grid), -1).T
