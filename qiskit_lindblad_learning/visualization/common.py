"""What the figures share: their canvas, their colours and reading the rows."""

import io
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

COHERENT, DISSIPATIVE, BAD = "#0f62fe", "#007d79", "#da1e28"


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which is unsafe in the analysis thread."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches."""
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def plain_rows(table: Any) -> pd.DataFrame:
    """Return this package's rows, with ``qubits`` as tuples and ``number`` as plain values."""
    if not isinstance(table, pd.DataFrame) or "significant" not in table:
        raise ValueError(
            "table must be result.table or data.analysis_results(dataframe=True), got a "
            f"{type(table).__name__} without this package's rows"
        )
    rows = table[table.significant.notna()].astype({"stderr": float, "stderr_imag": float})
    return rows.assign(
        qubits=[tuple(q if isinstance(q, int) else q.index for q in on) for on in rows.components],
        number=[complex(getattr(value, "nominal_value", value) or 0) for value in rows.value],
        significant=rows.significant.astype(bool),
    )


def time_axis(unit: str, typical: float) -> tuple[float, str]:
    """Return the factor and the label with which to show times of this size."""
    return (1e6, "µs") if unit == "s" and typical < 0.01 else (1.0, unit)
