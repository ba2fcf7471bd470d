"""The error budget of a layer."""

import re

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from ..comparison.rows import check_one_run, is_coefficient, plain_rows
from .common import BAD, QUIET, add_legend, joined, key, new_figure, panel, room_for, short

_MAX_BARS = 30

# Blues are coherent, so that calibration could remove them.
_PARTS = {
    "one-qubit rotation": "#82b4ff",
    "two-qubit rotation": "#0043ce",
    "relaxation, bit flips": "#d55e00",
    "dephasing": "#f1c21b",
    "two-qubit noise": "#8a3800",
    "unresolved terms": QUIET,
}


def plot_budget(table: pd.DataFrame) -> Figure:
    """Show what makes up the infidelity of each gate and idle qubit of a layer, worst first.

    Each significant term within the gate's qubits adds h squared, or its diagonal gamma. What the
    ``infidelity`` row holds beyond those is grey. At most the 30 worst are shown.
    """
    rows = plain_rows(table)
    check_one_run(rows, "table")
    totals = rows[rows.name == "infidelity"]
    if totals.empty:
        raise ValueError("table must be the result of a layer, got one without infidelity rows")
    worst = totals.iloc[np.argsort(-totals.number.to_numpy().real, kind="stable")[:_MAX_BARS]]
    terms = rows[rows.significant & is_coefficient(rows.name)]
    shares = [(set(row.qubits), *_share(row.name, row.number.real)) for row in terms.itertuples()]
    sizes = pd.DataFrame(0.0, range(len(worst)), list(_PARTS))
    for place, block in enumerate(worst.qubits):
        for on, part, size in shares:
            if on <= set(block):
                sizes.loc[place, part] += size
    total = worst.number.to_numpy().real
    sizes["unresolved terms"] = np.nan_to_num(total - sizes.sum(axis=1)).clip(min=0)

    bad = (worst.quality == "bad").tolist()
    labels = [
        f"{'gate on' if len(on) > 1 else 'qubit'} {joined(on)}{' (bad)' * is_bad}"
        for on, is_bad in zip(worst.qubits, bad)
    ]
    title = "Error budget" + f": the worst {len(worst)} of {len(totals)}" * (
        len(worst) < len(totals)
    )
    left, height = room_for(labels), 0.28 * len(worst) + 0.3
    figure = new_figure(left + 6.8, height + 1.6, title)
    axes = panel(figure, left, 0.45, 6.4, height)
    starts = sizes.cumsum(axis=1) - sizes
    for part, colour in _PARTS.items():
        axes.barh(sizes.index, sizes[part], 0.7, starts[part], color=colour, label=part)
    axes.errorbar(total, sizes.index, xerr=worst.stderr, fmt="o", color="black", markersize=3.5)
    axes.set_yticks(sizes.index, labels)
    for label, is_bad in zip(axes.get_yticklabels(), bad):
        label.set_color(BAD if is_bad else "black")
    axes.set(xlabel="process infidelity for each layer", ylim=(len(worst) - 0.4, -0.6))
    axes.set_xlim(
        0, 1.05 * np.nanmax([*sizes.sum(axis=1), *(total + worst.stderr * ~np.array(bad)), 1e-9])
    )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
    keys = [Patch(color=colour, label=part) for part, colour in _PARTS.items()]
    add_legend(figure, [*keys, key("total", "black", linestyle="-", markersize=3.5)], 4)
    return figure


def _share(name: str, value: float) -> tuple[str, float]:
    """Return the part of the budget to which a term belongs, and what it adds."""
    kind, *labels = name.split("_")
    letters = re.sub("[0-9]", "", labels[0])
    if kind == "h":
        return f"{'one' if len(letters) == 1 else 'two'}-qubit rotation", value**2
    part = {"X": "relaxation, bit flips", "Y": "relaxation, bit flips", "Z": "dephasing"}
    return part.get(letters, "two-qubit noise"), max(value, 0.0) * (labels[0] == labels[1])
