"""One region's gamma as a heat map."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..model import checks
from ..model.paulis import spell
from .common import BAD, new_figure, plain_rows


def plot_gamma(table: pd.DataFrame, qubits: Sequence[int] | None = None) -> Figure:
    """Show the real and imaginary parts of gamma on one region, with significant entries dotted.

    By default the region is the one with the clearest correlated noise, or else the first.
    """
    rows = plain_rows(table)
    rows = rows[rows.name.str.startswith("gamma_")]
    if qubits is None:
        error = np.hypot(rows.stderr, rows.stderr_imag)
        evidence = (np.abs(rows.number) / error).fillna(0) * rows.significant
        ranking = zip(
            evidence > 0, rows.qubits.map(len), rows.quality == "good", evidence, rows.qubits
        )
        # Significant one-qubit noise alone is no reason to show less than a whole region.
        region = max(ranking, key=lambda row: (row[0] and row[1] > 1, *row[1:4]))[-1]
    elif (region := tuple(sorted(checks.distinct_qubits("qubits", qubits)))) not in set(
        rows.qubits
    ):
        raise ValueError(f"qubits must be a region of the result, got {list(qubits)}")
    labels = [spell(index, region) for index in range(1, 4 ** len(region))]
    labels.sort(key=lambda label: sum(map(str.isalpha, label)))
    entries = rows.drop_duplicates("name").set_index("name")
    entries = entries.loc[[f"gamma_{b}_{c}" for b in labels for c in labels]]
    shape = len(labels), len(labels)
    values = entries.number.to_numpy().reshape(shape)
    marked = entries.significant.to_numpy().reshape(shape)
    limit = np.abs(values[marked] if marked.any() else np.nan_to_num(values)).max() or 1.0

    figure = new_figure(*{1: (7, 3.4), 2: (10, 5), 3: (17, 8.5)}[len(region)])
    panels = figure.subplots(1, 2, sharey=True)
    parts = (("Re", values.real, entries.stderr), ("Im", values.imag, entries.stderr_imag))
    for axes, (title, part, errors) in zip(panels, parts):
        image = axes.imshow(part, cmap="RdBu_r", vmin=-limit, vmax=limit)
        clear = marked & (np.abs(part) > 3 * errors.to_numpy().reshape(shape))
        axes.plot(
            *np.nonzero(clear)[::-1], "o", color="black", markeredgecolor="white", markersize=5
        )
        font = 5 if len(region) == 3 else 8
        axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=font)
        axes.set_yticks(range(len(labels)), labels, fontsize=font)
        axes.set_title(f"{title} gamma")
    figure.colorbar(image, ax=panels, shrink=0.8, label=entries.unit.iloc[0])
    bad = int((entries.quality == "bad").sum())
    title = f"Qubits {', '.join(map(str, region))}: dots mark significant entries"
    figure.suptitle(title + f"; {bad} entries are bad" * bool(bad), color=BAD if bad else "black")
    return figure
