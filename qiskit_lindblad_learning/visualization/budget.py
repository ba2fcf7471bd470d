"""The error budget of a layer."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..results.comparison.rows import check_one_run, plain_rows
from ..results.rows.budget import Cause, budgets
from .common import BAD, QUIET, add_legend, joined, key, new_figure, panel, room_for, short

_MAX_BARS, _COLUMNS = 30, 3

# The blues and the teal are coherent, so that calibration could remove them.
_COLOURS = {
    Cause.ONE_QUBIT: "#82b4ff",
    Cause.TWO_QUBIT: "#0043ce",
    Cause.ROTATIONS: "#d0e2ff",
    Cause.SWAP: "#08bdba",
    Cause.LEAKAGE: "#8a3ffc",
    Cause.FLIPS: "#d55e00",
    Cause.DEPHASING: "#f1c21b",
    Cause.UNRESOLVED: QUIET,
}


def plot_budget(table: pd.DataFrame) -> Figure:
    """Show what makes up the infidelity of each gate and idle qubit of a layer, worst first.

    The parts are those that the summary gives. Noise whose kind the data does not resolve is grey.
    At most the 30 worst are shown.
    """
    rows = plain_rows(table)
    check_one_run(rows, "table")
    if not (every := budgets(rows)):
        raise ValueError("table must be the result of a layer, got one without infidelity rows")
    worst = every[:_MAX_BARS]
    sizes = pd.DataFrame([[each.parts.get(cause, 0.0) for cause in _COLOURS] for each in worst])
    total, error = np.transpose([(each.total.number.real, each.total.stderr) for each in worst])
    bad = np.array([each.total.quality == "bad" for each in worst])
    labels = [
        f"{'gate on' if len(on) > 1 else 'qubit'} {joined(on)}{' (bad)' * int(is_bad)}"
        for on, is_bad in zip((each.total.qubits for each in worst), bad)
    ]
    title = "Error budget" + f": the worst {len(worst)} of {len(every)}" * (len(worst) < len(every))
    lines = int(sizes.any().sum()) // _COLUMNS + 1
    left, height = room_for(labels), 0.28 * len(worst) + 0.3
    figure = new_figure(left + 7.4, height + 1.3 + 0.2 * lines, title)
    axes, keys = panel(figure, left, 0.45, 7, height), []
    starts = sizes.cumsum(axis=1) - sizes
    for part, (cause, colour) in enumerate(_COLOURS.items()):
        if sizes[part].any():
            axes.barh(sizes.index, sizes[part], 0.7, starts[part], color=colour, label=cause.value)
            keys.append(Patch(color=colour, label=cause.value))
    axes.errorbar(total, sizes.index, xerr=error, fmt="o", color="black", markersize=3.5)
    axes.set_yticks(sizes.index, labels)
    for label, is_bad in zip(axes.get_yticklabels(), bad):
        label.set_color(BAD if is_bad else "black")
    axes.set(xlabel="process infidelity for each layer", ylim=(len(worst) - 0.4, -0.6))
    axes.set_xlim(0, 1.05 * np.nanmax([*sizes.sum(axis=1), *(total + error * ~bad), 1e-9]))
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
    add_legend(figure, [*keys, key("total", "black", linestyle="-", markersize=3.5)], _COLUMNS)
    return figure
