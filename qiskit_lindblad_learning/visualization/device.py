"""A map of the device's rates and couplings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter

from .common import BAD, new_figure, plain_rows, time_axis
from .placement import positions

_QUIET = "#c6c6c6"
_BAD_LINE = {"colors": BAD, "linestyles": ":", "linewidths": 2.5, "zorder": 2.5}


def plot_device(table: pd.DataFrame, coupling: Sequence[Sequence[int]] | None = None) -> Figure:
    """Show each qubit's T1 and T2, each pair's strongest significant term, and what is bad.

    The qubits are placed by ``coupling``, or else by the pairs in the table.
    """
    rows = plain_rows(table)
    qubits = sorted({on[0] for on in rows.qubits[rows.name == "T1"]})
    pairs = rows[(rows.qubits.map(len) == 2) & rows.name.str.match("h_|gamma_")]
    modelled = list(dict.fromkeys(pairs.qubits))
    bad = set(pairs.qubits[pairs.quality == "bad"])
    found = pairs[pairs.significant]
    strongest = np.abs(found.number).groupby(found.qubits).max().to_dict()
    edges = [tuple(edge) for edge in coupling or () if set(edge) <= set(qubits)] or modelled
    place = dict(zip(qubits, positions(qubits, edges)))

    low = np.min(list(place.values()), axis=0) - 0.7
    span = np.ptp(list(place.values()), axis=0) + 1.4
    step = min(1.3, 11 / span.max())
    wide = span[0] > 1.2 * span[1] and len(qubits) > 3
    width, height = span * step + [1.3, 0.5]
    figure = new_figure(*((width, 2 * height + 1.3) if wide else (2 * width, height + 1.3)))
    panels = figure.subplots(*((2, 1) if wide else (1, 2)))
    for axes, name in zip(panels, ("T1", "T2")):
        for group, style in ((modelled, {"colors": _QUIET}), (bad, _BAD_LINE)):
            paths = [_link(place[a], place[b]) for a, b in group]
            axes.add_collection(LineCollection(paths, **style))
        lines = LineCollection(
            [_link(place[a], place[b]) for a, b in strongest],
            array=list(strongest.values()),
            cmap="plasma_r",
            norm=Normalize(0, max(strongest.values(), default=1)),
            linewidths=3.5,
        )
        axes.add_collection(lines)
        _draw_qubits(axes, rows[rows.name == name], place, step)
        limits = np.column_stack([low, low + span])
        axes.set(title=name, aspect="equal", xlim=limits[0], ylim=limits[1])
        axes.set_anchor("C")
        axes.set_axis_off()
    if strongest:
        label = f"largest significant pair coefficient ({pairs.unit.iloc[-1]})"
        figure.colorbar(
            lines, ax=panels, location="bottom", shrink=0.5, aspect=40, label=label, panchor=False
        )
    keys = [Line2D([], [], color=_QUIET), Line2D([], [], color=BAD, linestyle=":", marker="s")]
    figure.legend(keys, ["no significant term", "bad"], loc="outside upper right", ncols=2)
    return figure


def _link(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return a line, arched if it is long, so that it does not seem to join the qubits between."""
    along, gap = np.linspace(0, 1, 20)[:, None], end - start
    length = np.linalg.norm(gap)
    sideways = np.array([-gap[1], gap[0]]) / length * np.copysign(length > 1.7, gap[0])
    return start + along * gap + min(length / 2, 2.8) * along * (1 - along) * sideways


def _draw_qubits(axes: Axes, rows: pd.DataFrame, place: dict[int, np.ndarray], step: float) -> None:
    good = ((rows.quality == "good") & (rows.number.map(np.real) > 0)).to_numpy()
    points, times = np.array([place[on[0]] for on in rows.qubits]), rows.number.to_numpy().real
    size, font = min(34 * step, 26) ** 2, min(14 * step, 10)
    axes.scatter(points[~good, 0], points[~good, 1], size, BAD, marker="s", zorder=3)
    light = np.zeros(len(rows), bool)
    if good.any():
        factor, unit = time_axis(rows.unit.iloc[0], float(np.median(times[good])))
        shown = factor * times[good]
        norm = LogNorm(shown.min() / 1.1, shown.max() * 1.1)
        x, y = points[good].T
        dots = axes.scatter(x, y, size, shown, cmap="viridis", norm=norm, zorder=3)
        bar = axes.figure.colorbar(dots, ax=axes, shrink=0.6, label=unit, format="%g")
        bar.ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
        light[good] = norm(shown) > 0.6
    for on, (x, y), is_light in zip(rows.qubits, points, light):
        colour = "black" if is_light else "white"
        label = axes.text(
            x, y, str(on[0]), ha="center", va="center_baseline", size=font, color=colour
        )
        label.set_in_layout(False)
