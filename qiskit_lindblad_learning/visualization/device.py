"""A map of the device's rates and couplings."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from ..algebra.paulis import Support
from ..results.comparison.rows import is_coefficient, plain_rows
from ..results.rows.budget import is_resolved
from ..results.rows.measurements import unerased
from .common import BAD, QUIET, add_legend, key, literal, new_figure, panel, short, time_axis
from .placement import positions

Places = dict[int, np.ndarray]

# Inches between coupled qubits: the least that holds a three-digit label, and the most.
_STEPS = (0.44, 1.1)
_GATE = "#393939"


def plot_device(table: pd.DataFrame, coupling: Sequence[Sequence[int]] | None = None) -> Figure:
    """Show T1 with each pair's strongest significant h, and T2 with its strongest gamma.

    For a layer, the gates are outlined, and the qubits show the infidelity of their gate and its
    coherent part, or white where that is consistent with zero. The qubits are placed by
    ``coupling``, or else by the pairs in the table. IBM's heavy-hex and square lattices get their
    usual layout.
    """
    rows = plain_rows(table)
    qubits = sorted(set().union(*rows.qubits))
    terms = unerased(rows[(rows.qubits.map(len) > 1) & is_coefficient(rows.name)])
    gates = [on for on in rows.qubits[rows.name == "infidelity"] if len(on) == 2]
    modelled = sorted({pair for on in {*terms.qubits, *gates} for pair in combinations(on, 2)})
    edges = [(a, b) for a, b in coupling or () if a in qubits and b in qubits] or modelled
    place = dict(zip(qubits, positions(qubits, edges)))

    low = np.min(list(place.values()), axis=0) - 0.6
    span = np.ptp(list(place.values()), axis=0) + 1.2
    step = float(np.clip(6 / span.max(), *_STEPS))
    width, height = max(span[0] * step, 3.4), span[1] * step
    figure = new_figure(2 * width + 0.9, height + 2.2)
    names = (
        ("infidelity", "coherent_infidelity") if "infidelity" in set(rows.name) else ("T1", "T2")
    )
    size = min(43 * step, 26)
    for column, (name, kind) in enumerate(zip(names, ("h", "gamma"))):
        left = 0.3 + column * (width + 0.3)
        axes = panel(figure, left + (width - span[0] * step) / 2, 0.4, span[0] * step, height)
        axes.set(xlim=(low[0], low[0] + span[0]), ylim=(low[1], low[1] + span[1]))
        axes.set_axis_off()
        axes.set_title(f"{name.replace('_', ' ')} (circles) and {kind} (lines)", y=1, size=11)
        for colour, extra in ((_GATE, 6), ("white", 3.5)) if gates else ():
            _lines(
                axes,
                gates,
                place,
                colors=colour,
                linewidths=size + extra,
                capstyle="round",
                snap=False,
                zorder=1,
            )
        _lines(axes, sorted(set(edges)), place, colors=QUIET, linewidths=1.2)
        scales = [
            _draw_qubits(axes, rows[rows.name == name], place, size),
            _draw_pairs(axes, terms[terms.name.str.startswith(kind)], place, kind),
        ]
        for line, (marks, label) in enumerate(filter(None, scales)):
            bar = panel(figure, left + width / 2 - 1.5, height + 0.5 + 0.66 * line, 3, 0.11)
            _colour_bar(bar, marks, label)
    keys = [key("no significant term", QUIET, "", linestyle="-"), key("bad qubit", BAD, "s")]
    keys.append(key("bad pair", BAD, "", linestyle=":", linewidth=2))
    if "infidelity" in names:
        keys += [key("gate", _GATE, markerfacecolor="white", markersize=11)] * bool(gates)
        white = "consistent with zero" + ", or erased" * (len(unerased(rows)) < len(rows))
        keys.append(key(white, QUIET, markerfacecolor="white", markersize=9))
    add_legend(figure, keys)
    return figure


def _lines(axes: Axes, pairs: Sequence[Support], place: Places, **style: Any) -> LineCollection:
    lines = LineCollection([_link(place[a], place[b]) for a, b in pairs], **style)
    axes.add_collection(lines, autolim=False)
    return lines


def _link(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return a line, arched if it is long, so that it does not seem to join the qubits between."""
    gap = end - start
    if (length := float(np.linalg.norm(gap))) < 1.7:
        return np.array([start, end])
    along = np.linspace(0, 1, 20)[:, None]
    sideways = np.array([-gap[1], gap[0]]) / length * np.copysign(1, gap[0])
    return start + along * gap + min(length, 2.2) * along * (1 - along) * sideways


def _draw_pairs(
    axes: Axes, terms: pd.DataFrame, place: Places, kind: str
) -> tuple[Any, str] | None:
    """A term on three qubits colours all three of their pairs."""
    bad = {pair for on in set(terms.qubits[terms.quality == "bad"]) for pair in combinations(on, 2)}
    strongest: dict[Support, float] = {}
    for row in terms[terms.significant & (terms.quality == "good")].itertuples():
        for pair in combinations(row.qubits, 2):
            strongest[pair] = max(strongest.get(pair, 0.0), abs(row.number))
    _lines(
        axes,
        sorted(bad),
        place,
        colors=BAD,
        linestyles=":",
        linewidths=2.5,
        zorder=2.5,
        gid="bad pairs",
    )
    if not strongest:
        return None
    colours = ListedColormap(colormaps["Blues" if kind == "h" else "RdPu"](np.linspace(0.3, 1, 64)))
    sizes = list(strongest.values())
    lines = _lines(
        axes,
        list(strongest),
        place,
        array=sizes,
        cmap=colours,
        norm=Normalize(0, max(sizes)),
        linewidths=5,
        gid="pairs",
    )
    return lines, f"lines: largest significant {kind} ({literal(terms.unit.iloc[0])})"


def _draw_qubits(
    axes: Axes, rows: pd.DataFrame, place: Places, size: float
) -> tuple[Any, str] | None:
    good = rows.drop(unerased(rows[rows.quality != "good"]).index)
    known = {qubit: row for row in good.itertuples() for qubit in row.qubits}
    values = {
        qubit: row.number.real
        for qubit, row in known.items()
        if row.name in ("T1", "T2") or is_resolved(row)
    }
    bad = np.array([point for qubit, point in place.items() if qubit not in known]).reshape(-1, 2)
    axes.scatter(
        bad[:, 0], bad[:, 1], (0.9 * size) ** 2, BAD, marker="s", zorder=3, gid="bad qubits"
    )
    scale, light = None, known.keys() - values.keys()
    if light:
        x, y = np.array([place[qubit] for qubit in light]).T
        axes.scatter(x, y, size**2, "white", edgecolors=QUIET, zorder=3, gid="zero")
    if values:
        name, shown = rows.name.iloc[0], np.array(list(values.values()))
        if name in ("T1", "T2"):
            factor, unit = time_axis(rows.unit.iloc[0], float(np.median(shown)))
            shown, label, colours = factor * shown, f"{name} ({unit})", colormaps["viridis"]
        else:
            label, colours = name.replace("_", " "), colormaps["viridis_r"]
        norm = LogNorm(shown.min() / 1.1, shown.max() * 1.1)
        x, y = np.array([place[qubit] for qubit in values]).T
        dots = axes.scatter(x, y, size**2, shown, cmap=colours, norm=norm, zorder=3, gid="qubits")
        brightness = colours(norm(shown))[:, :3] @ [0.3, 0.59, 0.11]
        scale = dots, f"circles: {label}"
        light |= {qubit for qubit, each in zip(values, brightness) if each > 0.5}
    font = min(0.44 * size, 10)
    for qubit, (x, y) in place.items():
        colour = "black" if qubit in light else "white"
        axes.text(x, y, str(qubit), ha="center", va="center_baseline", size=font, color=colour)
    return scale


def _colour_bar(bar: Axes, marks: Any, label: str) -> None:
    """Draw a scale as a plain strip, which is several times quicker than ``Figure.colorbar``."""
    bar.pcolormesh(
        np.linspace(0, 1, 41), [0, 1], [np.linspace(0, 1, 40)], cmap=marks.cmap, ec="face"
    )
    ticks = [float(f"{marks.norm.inverse(x):.2g}") for x in (0.04, 0.5, 0.94)]
    ticks[0] *= marks.norm.vmin > 0
    bar.set_xticks(np.clip(marks.norm(ticks), 0, 1), [short(tick) for tick in ticks])
    bar.set_yticks([])
    bar.set_xlabel(label, size=9, labelpad=2)
