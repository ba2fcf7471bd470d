"""Measured expectation values against the model, over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..algebra import checks
from ..results.comparison.rows import plain_rows
from ..results.curves import Curves, qubit_curves
from ..results.result import LearningResult
from .common import BAD, add_legend, key, new_figure, panel, time_axis

_MAX_PANELS = 6

# Prepared axis, measured axis, label and look. Index 0 is the mean over all preparations. Curves
# that often coincide differ in dashes, and the colours are Okabe and Ito's, for colour blindness.
_ENTRIES = (
    (1, 1, "X to X", "#0072b2", "o", "-"),
    (2, 2, "Y to Y", "#e69f00", "x", (0, (3, 3))),
    (3, 3, "Z to Z", "#000000", "s", "-"),
    (1, 2, "X to Y", "#009e73", "^", "-."),
    (3, 1, "Z to X", "#56b4e9", "v", "-"),
    (2, 3, "Y to Z", "#cc79a7", "+", (0, (1, 2))),
    (0, 3, "mixed to Z", "#d55e00", "D", (0, (6, 2))),
)


def plot_evolution(result: LearningResult, qubits: Sequence[int] | None = None) -> Figure:
    """Show each qubit's measured transfer-matrix entries, the model's, and their residuals.

    The points are corrected for readout errors and averaged over the other qubits' settings. A
    residual is a point less the model, in standard errors of the point. By default up to six
    qubits are shown: bad ones first, then from the shortest T2 to the longest.
    """
    if not isinstance(result, LearningResult):
        raise ValueError(
            f"result must come from learn() or analysis.learn(), got a {type(result).__name__}"
        )
    rows = plain_rows(result.table)
    own = rows[rows.name.str.startswith(("h_", "gamma_")) & (rows.qubits.map(len) == 1)]
    bad = sorted({on[0] for on in own.qubits[own.quality == "bad"]})
    times = rows[rows.name == "T2"]
    chosen = _chosen(qubits, times, bad)

    columns = min(len(chosen), 3)
    lines, narrow = -(-len(chosen) // columns), columns == 1
    width = 4.8 if narrow else 3.7
    title = "Data (points) and model (lines)"
    figure = new_figure(0.8 + (width + 0.25) * columns, 0.7 + 4.2 * lines + 0.25 * narrow, title)
    every = list(qubit_curves(result, chosen))
    drawn = [x[:, v, w] for c in every for x in (c.values, c.model) for w, v, *_ in _ENTRIES]
    lowest = max(np.nanmin(np.concatenate(drawn), initial=0), -1)
    for index, curves in enumerate(every):
        line, column = divmod(index, columns)
        left, top = 0.85 + (width + 0.25) * column, 0.7 + 4.2 * line
        upper, lower = (
            panel(figure, left, top, width, 2.4),
            panel(figure, left, top + 2.5, width, 0.9),
        )
        factor, unit = time_axis(times.unit.iloc[0], curves.times[-1])
        _draw(upper, lower, curves, factor)
        is_bad = curves.qubit in bad
        title = f"qubit {curves.qubit}{' (bad)' * is_bad}"
        upper.set_title(title, y=1, size=11, color=BAD if is_bad else "black")
        upper.set_yticks([-1, -0.5, 0, 0.5, 1], None if not column else [""] * 5)
        upper.set_ylim(lowest - 0.1, 1.1)
        lower.set_xlabel(f"time ({unit})")
        if not column:
            upper.set_ylabel("transfer-matrix entry")
            lower.set_ylabel("residual")
    keys = [
        key(label, colour, mark, linestyle=dashes, markersize=5)
        for _, _, label, colour, mark, dashes in _ENTRIES
    ]
    add_legend(figure, keys, 4 if narrow else None)
    return figure


def _chosen(qubits: Sequence[int] | None, times: pd.DataFrame, bad: list[int]) -> list[int]:
    known = [on[0] for on in times.qubits]
    if qubits is not None:
        chosen = list(checks.distinct_qubits("qubits", qubits))
        if not set(chosen) <= set(known):
            raise ValueError(f"qubits must be among the result's {known}, got {chosen}")
        return chosen
    if len(known) <= _MAX_PANELS:
        return known
    ranked = [known[i] for i in np.argsort(times.number.to_numpy().real) if known[i] not in bad]
    chosen = bad[: max(_MAX_PANELS // 2, _MAX_PANELS - len(ranked))]
    spread = np.linspace(0, len(ranked) - 1, _MAX_PANELS - len(chosen))
    return chosen + [ranked[round(i)] for i in spread]


def _draw(upper: Axes, lower: Axes, curves: Curves, factor: float) -> None:
    times, end = factor * curves.times, factor * curves.times[-1]
    scores = (curves.values - curves.fitted) / np.where(curves.errors > 0, curves.errors, np.nan)
    # A layer's model exists only at the depths that ran, and may jump between them.
    stepwise = len(curves.grid) == len(times) and np.allclose(factor * curves.grid, times)
    size, largest = 4.5 if len(times) < 30 else 2, 4.0
    for index, (w, v, label, colour, mark, dashes) in enumerate(_ENTRIES):
        values, errors = curves.values[:, v, w], curves.errors[:, v, w]
        points: dict[str, Any] = {"color": colour, "marker": mark, "ms": size, "linestyle": ""}
        upper.plot(
            factor * curves.grid,
            curves.model[:, v, w],
            color=colour,
            linestyle="" if stepwise else dashes,
            marker="_" if stepwise else "",
            markersize=16,
            linewidth=1.3,
            label=label,
        )
        upper.plot(times, values, **points, zorder=3)
        bars = np.column_stack([values - errors, values + errors, np.full(len(times), np.nan)])
        upper.plot(times.repeat(3), bars.ravel(), color=colour, linewidth=0.8)
        # Side by side, so that the residuals of one time do not hide each other.
        lower.plot(times + (index - 3) * 0.04 * end / max(len(times), 6), scores[:, v, w], **points)
        largest = np.nanmax(np.abs(scores[:, v, w]), initial=largest)
    lower.axhspan(-2, 2, color="#e8e8e8", linewidth=0)
    limits, tick = (-0.04 * end, 1.04 * end), 2 if largest < 6 else float(f"{0.6 * largest:.1g}")
    upper.set(xlim=limits, xticks=[])
    lower.set(xlim=limits, ylim=(-1.2 * largest, 1.2 * largest), yticks=[-tick, tick])
    lower.locator_params(axis="x", nbins=5)
    lower.tick_params(axis="y", labelsize=8, pad=1, length=2)
