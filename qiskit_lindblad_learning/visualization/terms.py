"""The significant terms."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .common import BAD, COHERENT, DISSIPATIVE, new_figure, plain_rows

_MAX_NAMED = 30
_MAX_KINDS = 24


def plot_terms(table: pd.DataFrame) -> Figure:
    """Show the size of each significant term with its error bar, on a logarithmic axis.

    Beyond 30 terms, those of one kind, such as h_ZZ on any pair, share a line.
    """
    rows = plain_rows(table)
    terms = pd.DataFrame(_real_parts(rows[rows.significant]), columns=_COLUMNS)
    named = len(terms) <= _MAX_NAMED
    lines = list(terms.groupby("name" if named else "kind", sort=False))
    lines.sort(key=lambda line: (not line[1].coherent.iloc[0], -line[1].value.abs().median()))
    hidden = 0 if named else max(len(lines) - _MAX_KINDS, 0)
    lines = lines[: len(lines) - hidden]
    figure = new_figure(7.5, 1.5 + 0.3 * max(len(lines), 3))
    axes = figure.subplots()
    labels = []
    for place, (name, line) in enumerate(lines):
        _draw_line(axes, place, line)
        where = ", ".join("-".join(map(str, qubits)) for qubits in line.qubits)
        labels.append(
            name if named else f"{name} ({f'on {where}' if len(line) < 4 else len(line)})"
        )
    axes.set_yticks(range(len(lines)), labels)
    rate = rows.unit[rows.name.str.startswith("gamma_")].iloc[0]
    axes.set_xlabel(f"size ({rate}); hollow if negative, red if bad")
    axes.set_title("Significant terms" + f" ({hidden} smaller kinds not shown)" * bool(hidden))
    if lines:
        axes.set(xscale="log", ylim=(len(lines) - 0.4, -0.6))
        axes.grid(alpha=0.3)
    else:
        axes.text(0.5, 0.5, "No term is significant", ha="center", transform=axes.transAxes)
    return figure


_COLUMNS = ["name", "kind", "qubits", "value", "error", "coherent", "good"]


def _real_parts(rows: pd.DataFrame) -> list[tuple]:
    """List each real term, and each part of a complex one that stands out; mirrors left out."""
    parts, seen = [], set()
    for row in rows.itertuples():
        kind, *labels = row.name.split("_")
        if (key := (kind, frozenset(labels))) in seen:
            continue
        seen.add(key)
        options = [("", row.number.real, row.stderr)]
        if len(set(labels)) == 2:
            both = [("Re ", *options[0][1:]), ("Im ", row.number.imag, row.stderr_imag)]
            least = min(4.0, max(abs(value) / error for _, value, error in both))
            options = [part for part in both if abs(part[1]) / part[2] >= least]
        letters = dict(zip(map(str, row.qubits), "ᵢⱼₖ"))
        general = "".join(letters.get(piece, piece) for piece in re.split("([0-9]+)", row.name))
        for prefix, value, error in options:
            good = row.quality == "good"
            parts.append(
                (prefix + row.name, prefix + general, row.qubits, value, error, kind == "h", good)
            )
    return parts


def _draw_line(axes: Axes, place: int, line: pd.DataFrame) -> None:
    heights = place + (np.linspace(-0.3, 0.3, len(line)) if len(line) > 1 else np.zeros(1))
    colours = np.where(line.good, COHERENT if line.coherent.iloc[0] else DISSIPATIVE, BAD).tolist()
    size = line.value.abs()
    low = np.maximum(size - line.error, size / 10)
    axes.hlines(heights, low, size + line.error, colours, linewidth=1.2 if len(line) < 9 else 0.4)
    faces = np.where(line.value > 0, colours, "#ffffff")
    axes.scatter(size, heights, 22 if len(line) < 9 else 7, faces, edgecolors=colours, zorder=3)
