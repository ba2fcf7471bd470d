"""What was measured against the model, over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..algebra import checks
from ..results.comparison.rows import plain_rows
from ..results.curves import Panel, Series, setting_panels
from ..results.layer_curves import layer_panels
from ..results.result import LearningResult
from .common import BAD, joined, key, message, new_figure, panel, room_for, time_axis

_MAX_LINES = 6

# The colours are Okabe and Ito's, for colour blindness.
_LOOKS = (
    ("#0072b2", "o"),
    ("#e69f00", "s"),
    ("#009e73", "^"),
    ("#cc79a7", "v"),
    ("#000000", "D"),
    ("#56b4e9", "P"),
    ("#d55e00", "X"),
)

# In inches: a line of panels with its residuals and labels, and the width that they share.
_HEIGHT, _WIDTH = 3.35, 10.0


def plot_evolution(result: LearningResult, qubits: Sequence[int] | None = None) -> Figure:
    """Show the measured points, the fitted curves and the residuals, a line of panels for a qubit.

    Each measured axis has a panel, and each preparation a curve. The points are mean outcomes as
    read, with 0 as 1 and 1 as -1. A residual is a point less the model, in standard errors.

    For a layer, each gate and idle qubit has a line. The ideal layer and the frames are undone,
    which leaves the decay and the slow rotations.

    By default up to six qubits are shown: bad ones first, then from the shortest T2 to the longest.
    """
    if not isinstance(result, LearningResult):
        raise ValueError(
            f"result must come from learn() or analysis.learn(), got a {type(result).__name__}"
        )
    rows = plain_rows(result.table)
    fits = rows[rows.name == "goodness_of_fit"]
    # A neighbour spoils the fit of a pair, and missing settings spoil rows. Neither alone counts.
    troubled = {on[0] for on in rows.qubits[rows.quality == "bad"] if len(on) == 1}
    bad = sorted(troubled.difference(*fits.qubits[fits.quality == "good"]))
    chosen, model = _chosen(qubits, rows[rows.name == "T2"], bad), result._model
    if model is None:
        return message("No model was fitted")
    title = "Data (points) and model (lines)"
    if model.program.period:
        blocks = dict.fromkeys(map(model.program.unit_of, chosen))
        lines = [layer_panels(model, block) for block in blocks]
        title += ", with the ideal layer and the frames undone"
    else:
        lines = [setting_panels(model, qubit) for qubit in chosen]
    if not (lines := [line for line in lines if line]):
        return message("Nothing was measured on these qubits")
    return _figure(lines, title, model.program.time_unit, bad)


def _chosen(qubits: Sequence[int] | None, times: pd.DataFrame, bad: list[int]) -> list[int]:
    known = [on[0] for on in times.qubits]
    if qubits is not None:
        chosen = list(checks.distinct_qubits("qubits", qubits))
        if not set(chosen) <= set(known):
            raise ValueError(f"qubits must be among the result's {known}, got {chosen}")
        return chosen
    if len(known) <= _MAX_LINES:
        return known
    ranked = [known[i] for i in np.argsort(times.number.to_numpy().real) if known[i] not in bad]
    chosen = bad[: max(_MAX_LINES // 2, _MAX_LINES - len(ranked))]
    spread = np.linspace(0, len(ranked) - 1, _MAX_LINES - len(chosen))
    return chosen + [ranked[round(i)] for i in spread]


def _figure(lines: list[list[Panel]], title: str, unit: str, bad: list[int]) -> Figure:
    """Panels of one quantity share their scale and their legend."""
    shared = all(len({each.quantity for each in line}) == 1 for line in lines)
    columns = max(map(len, lines))
    legend = 0.4 + room_for(s.label for line in lines for each in line for s in each.series)
    width, gap = min(_WIDTH / max(columns, 1.5), 6.5), 0.15
    if not shared:
        width, gap = width - legend / 2 - 0.4, legend + 0.7
    size = 0.85 + columns * (width + gap) - gap + legend, 0.45 + _HEIGHT * len(lines)
    figure = new_figure(*size, title)
    for row, line in enumerate(lines):
        on, top = line[0].qubits, 0.75 + _HEIGHT * row
        is_bad = not set(bad).isdisjoint(on)
        name = f"{'gate on' if len(on) > 1 else 'qubit'} {joined(on)}{' (bad fit)' * is_bad}"
        for column, each in enumerate(line):
            left = 0.85 + (width + gap) * column
            upper = panel(figure, left, top, width, 1.8)
            lower = panel(figure, left, top + 1.87, width, 0.62)
            group = [s for other in (line if shared else [each]) for s in other.series]
            looks = dict(zip(dict.fromkeys(s.label for s in group), _LOOKS))
            factor, shown = time_axis(unit, max(s.times[-1] for s in group))
            _draw(upper, lower, each.series, looks, factor)
            _scale(upper, lower, group, labelled := not (shared and column))
            upper.set_title(f"{name}, {each.title}", y=1, size=10, color=BAD if is_bad else "black")
            lower.set_xlabel(f"time ({shown})", size=9, labelpad=2)
            if labelled:
                upper.set_ylabel(each.quantity, size=9)
                lower.set_ylabel("residual", size=9)
            if not shared or each is line[-1]:
                keys = [key(text, *look, linestyle="-", ms=4) for text, look in looks.items()]
                place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1.05)}
                upper.legend(handles=keys, frameon=False, fontsize=9, handlelength=1.3, **place)
    return figure


def _draw(
    upper: Axes, lower: Axes, series: list[Series], looks: dict[str, tuple[str, str]], factor: float
) -> None:
    end = factor * max(each.times[-1] for each in series) or 1.0
    nodes = max(len(each.times) for each in series)
    for index, each in enumerate(series):
        (colour, mark), times = looks[each.label], factor * each.times
        points: dict[str, Any] = {"color": colour, "marker": mark, "linestyle": "", "mew": 0}
        points["ms"] = np.clip(30 / nodes**0.5, 1.5, 4.5)
        upper.plot(factor * each.grid, each.curve, color=colour, linewidth=1, label=each.label)
        upper.plot(times, each.values, **points, zorder=3)
        bars = each.values[:, None] + each.errors[:, None] * [-1, 1, np.nan]
        upper.plot(times.repeat(3), bars.ravel(), color=colour, linewidth=0.7)
        # Side by side, so that the residuals of one time do not hide each other.
        aside = (index - (len(series) - 1) / 2) * 0.05 * end / max(nodes, 6)
        lower.plot(times + aside, _residuals(each), **points)
    lower.axhspan(-2, 2, color="#e8e8e8", linewidth=0)
    upper.set(xlim=(-0.04 * end, 1.04 * end), xticks=[])
    lower.set_xlim(upper.get_xlim())
    lower.locator_params(axis="x", nbins=5)


def _scale(upper: Axes, lower: Axes, series: list[Series], labelled: bool) -> None:
    ends = [x for s in series for x in (s.values - s.errors, s.values + s.errors, s.curve)]
    low, high = np.nanmin(np.concatenate(ends)), np.nanmax(np.concatenate(ends))
    upper.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
    upper.locator_params(axis="y", nbins=5)
    largest = np.nanmax(np.abs(np.concatenate([_residuals(each) for each in series])), initial=3.5)
    tick = 2 if largest < 6 else float(f"{0.6 * largest:.1g}")
    lower.set(ylim=(-1.2 * largest, 1.2 * largest), yticks=[-tick, tick])
    lower.tick_params(axis="y", labelsize=8, pad=1, length=2)
    if not labelled:
        upper.set_yticks([])
        lower.set_yticks([])


def _residuals(series: Series) -> np.ndarray:
    return (series.values - series.fitted) / series.errors
