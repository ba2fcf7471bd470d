"""The significant terms."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from ..results.comparison.rows import is_coefficient, is_mirror, plain_rows
from ..results.rows.measurements import unerased
from .common import (
    BAD,
    COHERENT,
    DISSIPATIVE,
    add_legend,
    joined,
    key,
    literal,
    message,
    new_figure,
    panel,
    room_for,
    short,
)

_MAX_NAMED = 30
_MAX_KINDS = 16
_MAX_OUTLIERS = 4
_LINE_HEIGHT = 0.3
_COLUMNS = ["name", "kind", "qubits", "value", "error", "unit", "coherent", "good"]


def plot_terms(table: pd.DataFrame) -> Figure:
    """Show the size of each significant term with its error bar, on logarithmic axes.

    The Hamiltonian and the dissipation each have their own panel and unit. Beyond 30 terms, those
    of one kind, such as h_ZZ on any pair, share a line, and its outliers are named.
    """
    rows = unerased(plain_rows(table))
    terms = pd.DataFrame(
        _real_parts(rows[rows.significant & is_coefficient(rows.name)]), columns=_COLUMNS
    )
    if terms.empty:
        return message("No term is significant")
    named = len(terms) <= _MAX_NAMED
    groups = [_lines(part, named) for _, part in terms.groupby(~terms.coherent)]
    shown = [dict(list(lines.items())[: _MAX_NAMED if named else _MAX_KINDS]) for lines in groups]
    heights = [_LINE_HEIGHT * (len(lines) + 0.3) for lines in shown]
    left, top = room_for(label for lines in shown for label in lines) + 0.2 * named, 0.45
    figure = new_figure(left + (6.2 if named else 8.4), sum(heights) + len(shown) + 0.4)
    for lines, every, height in zip(shown, groups, heights):
        axes = panel(figure, left, top, 5.8, height)
        _draw_lines(axes, lines, len(every) - len(lines))
        top += height + 1
    keys = [key("Hamiltonian", COHERENT), key("dissipation", DISSIPATIVE), key("bad row", BAD)]
    keys.append(key("negative", "black", markerfacecolor="white"))
    add_legend(figure, keys + [key("outlier", "black", "D")] * (not named))
    return figure


def _real_parts(rows: pd.DataFrame) -> list[tuple]:
    """List each real term, and each part of a complex one that stands out; mirrors left out."""
    parts = []
    for row in rows.itertuples():
        if is_mirror(row.name):
            continue
        kind, *labels = row.name.split("_")
        options = [("", row.number.real, row.stderr)]
        if len(set(labels)) == 2:
            both = [("Re ", *options[0][1:]), ("Im ", row.number.imag, row.stderr_imag)]
            least = min(4.0, max(abs(value) / error for _, value, error in both))
            options = [part for part in both if abs(part[1]) / part[2] >= least]
        letters = dict(zip(map(str, row.qubits), "ᵢⱼₖ"))
        general = "".join(letters.get(piece, piece) for piece in re.split("([0-9]+)", row.name))
        parts += [
            (
                part + row.name,
                part + general,
                row.qubits,
                value,
                error,
                row.unit,
                kind == "h",
                row.quality == "good",
            )
            for part, value, error in options
        ]
    return parts


def _lines(terms: pd.DataFrame, named: bool) -> dict[str, pd.DataFrame]:
    """Return the terms of each line under its label, largest first."""
    lines = {}
    for name, line in terms.groupby("name" if named else "kind", sort=False):
        where = f"on {', '.join(map(joined, line.qubits))}" if len(line) < 4 else len(line)
        lines[name if named else f"{name} ({where})"] = line
    return dict(sorted(lines.items(), key=lambda item: -np.median(np.abs(item[1].value))))


def _outliers(sizes: np.ndarray) -> np.ndarray:
    """Return the positions of those above twice the median and Tukey's fence, largest first."""
    low, middle, high = np.percentile(sizes, [25, 50, 75])
    order = np.argsort(-sizes)
    return order[sizes[order] > max(2 * middle, high + 1.5 * (high - low))]


def _draw_lines(axes: Axes, lines: dict[str, pd.DataFrame], hidden: int) -> None:
    heights, far = [], []
    for place, line in enumerate(lines.values()):
        heights += list(place + np.linspace(-1, 1, len(line)) * min(0.08 * (len(line) - 1), 0.3))
        outliers = _outliers(np.abs(line.value.to_numpy()))
        far += list(np.isin(range(len(line)), outliers))
        if len(outliers):
            names = ", ".join(map(joined, line.qubits.iloc[outliers[:_MAX_OUTLIERS]]))
            names += f" +{len(outliers) - _MAX_OUTLIERS}" * (len(outliers) > _MAX_OUTLIERS)
            beside = axes.get_yaxis_transform()
            axes.text(1.015, place, f"◆ {names}", transform=beside, va="center", size=9)
    terms = pd.concat(lines.values())
    coherent, crowded = terms.coherent.iloc[0], len(terms) > 3 * len(lines)
    colours = np.where(terms.good, COHERENT if coherent else DISSIPATIVE, BAD)
    faces = np.where(terms.value > 0, colours, "#ffffff")
    size, y, out = np.abs(terms.value.to_numpy()), np.array(heights), np.array(far)
    low, high = np.maximum(size - terms.error, size / 10), size + terms.error
    axes.hlines(y, low, high, colours.tolist(), linewidth=0.5 if crowded else 1.2)
    for on, marker, area in ((~out, "o", 10 if crowded else 24), (out, "D", 26)):
        if on.any():
            axes.scatter(
                size[on], y[on], area, faces[on], marker=marker, edgecolors=colours[on], zorder=3
            )
    axes.set(
        xscale="log", xlim=(low.min() / 1.6, high.max() * 1.6), ylim=(len(lines) - 0.35, -0.65)
    )
    axes.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high.max() < 200 * low.min() else (1,))
    )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_yticks(range(len(lines)), list(lines))
    axes.set_xlabel(f"size of {'h' if coherent else 'gamma'} ({literal(terms.unit.iloc[0])})")
    title = f"Significant {'Hamiltonian' if coherent else 'dissipative'} terms"
    axes.set_title(title + f" ({hidden} smaller kinds not shown)" * bool(hidden), y=1, size=11)
    axes.grid(alpha=0.3)
