"""The error budget of a layer."""

import re

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from ..algebra.chance import RESOLVED_Z
from ..results.comparison.rows import check_one_run, plain_rows
from .common import BAD, QUIET, add_legend, joined, key, new_figure, panel, room_for, short

_MAX_BARS = 30


# Blues are coherent, so that calibration could remove them.
_PARTS = {
    "one-qubit rotation": "#82b4ff",
    "two-qubit rotation": "#0043ce",
    "other rotations": "#d0e2ff",
    "relaxation, bit flips": "#d55e00",
    "dephasing": "#f1c21b",
    "two-qubit noise": "#8a3800",
    "noise of unresolved kind": QUIET,
}


def plot_budget(table: pd.DataFrame) -> Figure:
    """Show what makes up the infidelity of each gate and idle qubit of a layer, worst first.

    Within the gate's qubits, each significant h adds its square and each diagonal gamma its rate.
    Noise whose kind the data does not resolve is grey. At most the 30 worst are shown.
    """
    rows = plain_rows(table)
    check_one_run(rows, "table")
    totals = rows[rows.name == "infidelity"]
    if totals.empty:
        raise ValueError("table must be the result of a layer, got one without infidelity rows")
    worst = totals.iloc[np.argsort(-totals.number.to_numpy().real, kind="stable")[:_MAX_BARS]]
    sizes, total = _parts(rows, worst), worst.number.to_numpy().real

    bad = (worst.quality == "bad").tolist()
    labels = [
        f"{'gate on' if len(on) > 1 else 'qubit'} {joined(on)}{' (bad)' * is_bad}"
        for on, is_bad in zip(worst.qubits, bad)
    ]
    title = "Error budget" + f": the worst {len(worst)} of {len(totals)}" * (
        len(worst) < len(totals)
    )
    left, height = room_for(labels), 0.28 * len(worst) + 0.3
    figure = new_figure(left + 7.4, height + 1.6, title)
    axes = panel(figure, left, 0.45, 7, height)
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


def _parts(rows: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """Return the size of each part, with a line for each of the ``totals``."""
    # A gate's noise is spread over many rates, whose sum can be clear where none is alone.
    diagonal = [re.fullmatch(r"gamma_(.+)_\1", name) is not None for name in rows.name]
    terms = rows[(rows.significant & rows.name.str.startswith("h_")) | np.array(diagonal)]
    shares = [(set(r.qubits), *_share(r.name, r.number.real), r) for r in terms.itertuples()]
    sizes, variances, alone = (pd.DataFrame(0.0, range(len(totals)), [*_PARTS]) for _ in range(3))
    for place, block in enumerate(totals.qubits):
        for on, part, size, row in shares:
            if on <= set(block):
                variance = row.stderr**2 * (row.name[0] == "g")
                sizes.loc[place, part] += size
                variances.loc[place, part] += variance
                if row.significant and size > RESOLVED_Z * variance**0.5:
                    alone.loc[place, part] += size
    # The reverse happens too: one rate is clear, and the errors of the others drown the sum.
    sizes = sizes.where(sizes > RESOLVED_Z * variances**0.5, alone)
    own = rows[rows.name == "coherent_infidelity"]
    coherent = dict(zip(own.qubits, own.number.to_numpy().real))
    rest = [coherent.get(on, 0.0) for on in totals.qubits] - sizes.iloc[:, :2].sum(axis=1)
    sizes["other rotations"] = rest.fillna(0).clip(lower=0)
    rest = totals.number.to_numpy().real - sizes.sum(axis=1)
    sizes["noise of unresolved kind"] = rest.fillna(0).clip(lower=0)
    return sizes


def _share(name: str, value: float) -> tuple[str, float]:
    """Return the part of the budget to which a term belongs, and what it adds."""
    kind, *labels = name.split("_")
    letters = re.sub("[0-9]", "", labels[0])
    if kind == "h":
        return f"{'one' if len(letters) == 1 else 'two'}-qubit rotation", value**2
    part = {"X": "relaxation, bit flips", "Y": "relaxation, bit flips", "Z": "dephasing"}
    return part.get(letters, "two-qubit noise"), value
