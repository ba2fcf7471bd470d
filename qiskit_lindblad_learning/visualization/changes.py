"""What changed between two runs."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..results.comparison.rows import indices, is_coefficient, is_mirror, number_of
from .common import (
    COHERENT,
    add_legend,
    joined,
    key,
    literal,
    message,
    new_figure,
    panel,
    room_for,
    short,
    time_axis,
)

_MAX_NAMED = 12
_CHANGED = "#d55e00"


def plot_changes(comparison: pd.DataFrame) -> Figure:
    """Show how far each row of :func:`compare` moved, and name the largest changes.

    Rows of one kind share a line. A bar spans those that did not change.
    """
    if not isinstance(comparison, pd.DataFrame) or "changed" not in comparison:
        raise ValueError(
            f"comparison must come from compare(), got a {type(comparison).__name__} without "
            "the column 'changed'"
        )
    rows = comparison.loc[[not is_mirror(name) for name in comparison.name]]
    if rows.empty:
        return message("No row is good in both runs")
    later = is_coefficient(rows.name)
    rows = rows.assign(
        kind=rows.name.where(~later, rows.name.str.split("_").str[0]),
        later=later,
        rank=-rows.z.abs(),
    )
    kinds = {f"{kind} ({len(line):,})": line for kind, line in rows.groupby("kind", sort=False)}
    changed = rows[rows.changed].sort_values(["later", "rank"])
    names = [_told(row) for row in changed[:_MAX_NAMED].itertuples()]
    names += [f"and {len(changed) - _MAX_NAMED} more"] * (len(changed) > _MAX_NAMED)

    left, height = room_for(kinds), max(0.4 * len(kinds), 0.22 * len(names)) + 0.2
    title = "Changes between the runs" if names else "No change beyond the error bars"
    figure = new_figure(left + 5.2 + room_for(names), height + 1.4, title)
    axes = panel(figure, left, 0.45, 5, height)
    heights = pd.Series(0.0, rows.index)
    for place, line in enumerate(kinds.values()):
        moved, still = line[line.changed], line.z[~line.changed]
        heights[moved.index] = place + np.linspace(-1, 1, len(moved)) * min(
            0.15 * (len(moved) - 1), 0.4
        )
        axes.plot(
            [still.min(), still.max()],
            [place] * 2,
            color=COHERENT,
            alpha=0.4,
            linewidth=7,
            solid_capstyle="round",
        )
    axes.scatter(changed.z, heights[changed.index], 24, _CHANGED, zorder=3)
    for number, name in enumerate(names):
        if number < _MAX_NAMED:
            letter, point = (
                chr(ord("a") + number),
                (changed.z.iloc[number], heights[changed.index[number]]),
            )
            axes.annotate(letter, point, (4, 0), textcoords="offset points", va="center", size=9)
            name = f"{letter}  {name}"
        axes.text(1.03, 1 - (0.2 + 0.22 * number) / height, name, transform=axes.transAxes, size=9)
    limit = max(8.0, 1.6 * rows.z[np.isfinite(rows.z)].abs().max())
    ticks = [tick for tick in (5, 20, 100, 1000, 10_000) if tick < limit]
    ticks = [*(-tick for tick in ticks), 0, *ticks]
    axes.set_xscale("symlog", linthresh=5, linscale=0.5)
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.set_yticks(range(len(kinds)), list(kinds))
    axes.set(
        xlim=(-limit, limit), ylim=(len(kinds) - 0.4, -0.6), xlabel="rise in standard errors (z)"
    )
    axes.grid(alpha=0.3)
    add_legend(
        figure,
        [
            key("unchanged", COHERENT, "", linestyle="-", linewidth=7, alpha=0.4),
            key("changed", _CHANGED),
        ],
    )
    return figure


def _told(row: pd.Series) -> str:
    old, new = number_of(row.before), number_of(row.after)
    name = row.name if row.later else f"{row.name} on {joined(indices(row.components))}"
    if abs((new - old).imag) > abs((new - old).real):
        name, old, new = f"Im {name}", -1j * old, -1j * new
    factor, unit = time_axis("s", abs(old)) if row.unit == "s" else (1.0, literal(row.unit))
    return f"{name}: {short(factor * old.real)} to {short(factor * new.real)} {unit}"
