"""One region's gamma as a heat map."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ..algebra import checks
from ..algebra.chance import RESOLVED_Z
from ..algebra.paulis import Support, spell, support_of
from ..results.comparison.rows import plain_rows
from ..results.rows.measurements import unerased
from .common import BAD, add_legend, key, literal, message, new_figure, panel, short

# More Paulis than this leave no room for the numbers.
_MAX_WRITTEN = 10


def plot_gamma(table: pd.DataFrame, qubits: Sequence[int] | None = None) -> Figure:
    """Show the significant entries of gamma on one region, as real and imaginary parts.

    Entries that are consistent with zero are left blank. A Pauli on several qubits gets a line
    only if it has a significant entry. By default the region is the one with the clearest
    correlated noise.
    """
    rows = unerased(plain_rows(table))
    entries = rows[rows.name.str.startswith("gamma_")]
    if qubits is not None:
        region = tuple(sorted(checks.distinct_qubits("qubits", qubits)))
        if region not in set(rows.qubits):
            raise ValueError(f"qubits must be a region of the result, got {list(qubits)}")
    else:
        region = _clearest(entries) if len(entries) else ()
    entries = entries.loc[[set(on) <= set(region) for on in entries.qubits]]
    if entries.empty:
        return message("No entry of gamma was fitted")
    entries = entries.drop_duplicates("name").set_index("name")
    active = {label for name in entries.index[entries.significant] for label in name.split("_")}
    labels = [spell(index, region) for index in range(1, 4 ** len(region))]
    labels = [label for label in labels if label in active or len(support_of(label)) == 1]
    labels.sort(key=lambda label: len(support_of(label)))
    cells = entries.reindex([f"gamma_{b}_{c}" for b in labels for c in labels])

    def grid(column: pd.Series) -> np.ndarray:
        return column.to_numpy().reshape(len(labels), -1)

    values, marked = grid(cells.number), grid(cells.significant.eq(True))
    limit = np.abs(values[marked]).max(initial=0) or 1.0
    bad, unit = int((entries.quality == "bad").sum()), literal(entries.unit.iloc[0])
    title = (
        f"gamma on qubit{'s' * (len(region) > 1)} {', '.join(map(str, region))}: "
        f"{entries.significant.sum()} of {len(entries):,} entries are significant"
    )
    side = float(np.clip(0.55 * len(labels), 2.6, 5.5 if len(labels) < 30 else 8))
    margin = 0.3 + 0.09 * max(map(len, labels))
    width, height = 2 * (side + margin) + 1.3, side + margin + 1.2
    figure = new_figure(
        width, height, title + f"; {bad} are bad" * bool(bad), BAD if bad else "black"
    )
    parts = (("real", values.real, cells.stderr), ("imaginary", values.imag, cells.stderr_imag))
    for column, (name, part, errors) in enumerate(parts):
        axes = panel(figure, margin + column * (side + margin), 0.75, side, side)
        shown = np.ma.masked_where(~(marked & (np.abs(part) > RESOLVED_Z * grid(errors))), part)
        image = axes.pcolormesh(shown, cmap=colormaps["RdBu_r"], vmin=-limit, vmax=limit)
        _annotate(axes, shown, limit, labels)
        for where, mark, colour in (
            (cells.quality == "bad", "x", BAD),
            (cells.quality.isna(), "_", "grey"),
        ):
            y, x = np.nonzero(grid(where))
            axes.plot(x + 0.8, y + 0.2, mark, color=colour, markersize=5)
        axes.set_title(f"{name} part", y=1, size=11)
    if marked.any():
        bar = panel(figure, width - 1.1, 0.75, 0.15, side)
        figure.colorbar(image, bar, label=unit, format=FuncFormatter(lambda value, _: short(value)))
    errors = entries.stderr[entries.quality == "good"]
    blank = "consistent with zero"
    blank += f" (median error {short(errors.median(), 2)} {unit})" if len(errors) else ""
    keys = [key(blank, "grey", "s", markerfacecolor="white", markersize=9)]
    keys += [key("bad", BAD, "x")] * bool(bad) + [key("not fitted", "grey", "_")] * bool(
        cells.quality.isna().any()
    )
    add_legend(figure, keys)
    return figure


def _clearest(entries: pd.DataFrame) -> Support:
    error = np.hypot(entries.stderr, entries.stderr_imag)
    evidence = (np.abs(entries.number) / error).fillna(0) * entries.significant
    good = entries.quality == "good"
    ranking = zip(evidence > 0, entries.qubits.map(len), good, evidence, entries.qubits)
    # Significant one-qubit noise alone is no reason to show less than a whole region.
    return max(ranking, key=lambda row: (row[0] and row[1] > 1, *row[1:4]))[-1]


def _annotate(axes: Axes, shown: np.ma.MaskedArray, limit: float, labels: list[str]) -> None:
    """Frame each entry, so that a small one shows beside a large one, and write its value."""
    count = len(labels)
    for draw in (axes.hlines, axes.vlines):
        draw(range(1, count), 0, count, "#e8e8e8", linewidth=0.6)
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0], [np.nan, np.nan]])
    places = np.argwhere(~np.ma.getmaskarray(shown))
    axes.plot(*(places[:, None, ::-1] + square).reshape(-1, 2).T, color="black", linewidth=0.8)
    for y, x in places if count <= _MAX_WRITTEN else ():
        colour = "white" if abs(shown[y, x]) > 0.55 * limit else "black"
        axes.text(
            x + 0.5, y + 0.5, short(shown[y, x]), ha="center", va="center", size=8, color=colour
        )
    centres, font = np.arange(count) + 0.5, 9 if count < 30 else 7
    axes.set_xticks(centres, labels, rotation=90, fontsize=font)
    axes.set_yticks(centres, labels, fontsize=font)
    axes.tick_params(length=0)
    axes.set(xlim=(0, count), ylim=(count, 0))
