"""What the figures share: their canvas, their colours and their labels."""

import io
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..algebra.paulis import Support
from ..algebra.units import handy

COHERENT, DISSIPATIVE, BAD, QUIET = "#0f62fe", "#007d79", "#da1e28", "#c6c6c6"


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which is unsafe in the analysis thread."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float, title: str = "", colour: str = "black") -> Figure:
    """Return a figure of this size in inches. Panels are placed by hand, which draws far faster."""
    figure = _NotebookFigure(figsize=(width, height))
    figure.set_layout_engine("none")
    if title:
        figure.suptitle(title, y=1 - 0.1 / height, color=colour)
    return figure


def panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Add axes, in inches from the figure's top left corner."""
    x, y = figure.get_size_inches()
    axes = figure.add_axes((left / x, 1 - (top + height) / y, width / x, height / y))
    axes.tick_params(labelsize=9)
    return axes


def message(text: str) -> Figure:
    """Return a figure that says why there is nothing to draw."""
    figure = new_figure(6, 1)
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def key(label: str, colour: str, marker: str = "o", **style: Any) -> Line2D:
    """Return an entry for a legend."""
    return Line2D([], [], label=label, color=colour, marker=marker, **{"linestyle": "", **style})


def add_legend(figure: Figure, keys: list[Any], columns: int | None = None) -> None:
    """Explain the marks along the bottom."""
    style = {"frameon": False, "fontsize": 9, "columnspacing": 1.3, "handletextpad": 0.5}
    figure.legend(handles=keys, loc="lower center", ncols=columns or len(keys), **style)


def room_for(labels: Iterable[str]) -> float:
    """Return the inches that the longest of these labels needs at 9 points."""
    return 0.3 + 0.078 * max(map(len, labels), default=0)


def joined(support: Support) -> str:
    """Name some qubits, as in 4-5."""
    return "-".join(map(str, support))


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def time_axis(unit: str, typical: float) -> tuple[float, str]:
    """Return the factor and the label with which to show times of this size."""
    factor, shown = handy(typical, unit)
    return factor, {"us": "µs", "layer": "layers"}.get(shown, literal(shown))


def short(value: float, digits: int = 3) -> str:
    """Write a number in few characters, as 12.3k."""
    value = float(f"{value:.{digits}g}")
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{letter}"
    return f"{value:g}" if abs(value) >= 0.01 or not value else f"{value:.1e}".replace("e-0", "e-")
