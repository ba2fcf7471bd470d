"""Measured expectation values against the model, over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..estimation.report.curves import qubit_curves
from ..estimation.report.result import LearningResult
from ..model import checks
from .common import BAD, new_figure, plain_rows, time_axis

_MAX_PANELS = 6

# Prepared axis, measured axis and label. Index 0 is the mean over all preparations.
_ENTRIES = (
    (1, 1, "X to X"),
    (2, 2, "Y to Y"),
    (3, 3, "Z to Z"),
    (1, 2, "X to Y"),
    (3, 1, "Z to X"),
    (2, 3, "Y to Z"),
    (0, 3, "mixed to Z"),
)


def plot_evolution(result: LearningResult, qubits: Sequence[int] | None = None) -> Figure:
    """Show each qubit's measured transfer-matrix entries (points) and the model's (lines).

    The points are corrected for readout errors and averaged over the other qubits' settings. By
    default up to six qubits are shown: bad ones first, then from the shortest T2 to the longest.
    """
    if not isinstance(result, LearningResult):
        raise ValueError(
            f"result must come from learn() or analysis.learn(), got a {type(result).__name__}"
        )
    rows = plain_rows(result.table)
    own = rows[rows.name.str.startswith("h_") & (rows.qubits.map(len) == 1)]
    bad = sorted({on[0] for on in own.qubits[own.quality == "bad"]})
    times = rows[rows.name == "T2"]
    known = [on[0] for on in times.qubits]
    if qubits is not None:
        chosen = list(checks.distinct_qubits("qubits", qubits))
        if not set(chosen) <= set(known):
            raise ValueError(f"qubits must be among the result's {known}, got {chosen}")
    elif len(known) <= _MAX_PANELS:
        chosen = known
    else:
        ranked = [known[i] for i in np.argsort(times.number.to_numpy().real) if known[i] not in bad]
        chosen = bad[: max(_MAX_PANELS // 2, _MAX_PANELS - len(ranked))]
        chosen += [
            ranked[round(i)] for i in np.linspace(0, len(ranked) - 1, _MAX_PANELS - len(chosen))
        ]

    columns = min(len(chosen), 3)
    lines = -(-len(chosen) // columns)
    figure = new_figure(3.6 * columns + 1.6, 3.1 * lines + 0.4)
    panels = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    for axes, curves in zip(panels, qubit_curves(result, chosen)):
        factor, unit = time_axis(times.unit.iloc[0], curves.times[-1])
        for index, (w, v, label) in enumerate(_ENTRIES):
            style = {"color": f"C{index}"}
            axes.plot(
                factor * curves.grid, curves.model[:, v, w], linewidth=1, label=label, **style
            )
            data = factor * curves.times, curves.values[:, v, w], curves.errors[:, v, w]
            axes.errorbar(*data, fmt="o", markersize=3.5 if len(curves.times) < 30 else 1, **style)
        is_bad = curves.qubit in bad
        axes.set_title(f"qubit {curves.qubit}{' (bad)' * is_bad}", color=BAD if is_bad else "black")
        axes.set(xlabel=f"time ({unit})", ylim=(-1.1, 1.1))
    for axes in panels[len(chosen) :]:
        axes.set_axis_off()
    figure.supylabel("transfer-matrix entry", size="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle("Data (points) and model (lines)")
    return figure
