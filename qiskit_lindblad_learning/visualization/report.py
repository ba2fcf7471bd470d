"""A result as one HTML file."""

import base64
import html
import io
import json
import math
from collections.abc import Iterator, Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .. import __version__
from ..algebra.units import Unit, handy
from ..results.comparison.rows import plain_rows, table_of
from ..results.result import LearningResult
from ..results.rows.measurements import unerased
from ..results.words.summary import Summary
from .budget import plot_budget
from .device import plot_device
from .evolution import plot_evolution
from .gamma import plot_gamma
from .terms import plot_terms


def save_report(
    result: Any,
    path: str | PathLike[str],
    *,
    title: str = "Learned Lindbladian",
    coupling: Sequence[Sequence[int]] | None = None,
) -> None:
    """Write the summary, the figures and a table that can be sorted and filtered to one HTML file.

    The file needs no network and no other file.

    Args:
        result: A ``LearningResult``, an analysed ``ExperimentData``, or a result table. A table
            has no summary in words and no figure of the evolution.
        path: The file to write. One that exists is replaced.
        title: The heading, as plain text.
        coupling: The coupled pairs, for the map. By default the experiment's.
    """
    if not isinstance(title, str):
        raise ValueError(f"title must be a string, got {title!r}")
    runs = _runs(_in_handy_units(plain_rows(table_of(result, "result"), "result", parts=True)))
    rows = pd.concat([table.assign(name=table.name + run) for run, table in runs.items()])
    if coupling is None and _is_experiment(result):
        coupling = result.metadata.get("lindblad_learning", {}).get("coupling")
    page = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    text = page.substitute(
        title=html.escape(title),
        facts=html.escape(", ".join(_facts(result, rows))),
        summary="".join(map(_summary, _summaries(result))),
        figures="".join(_image(*each) for each in _figures(result, runs, coupling)),
        # With "<" escaped, no text can close the element that holds the rows.
        rows=json.dumps(_cells(rows), separators=(",", ":")).replace("<", "\\u003c"),
    )
    Path(path).write_text(text, encoding="utf-8")


def _is_experiment(result: Any) -> bool:
    return not isinstance(result, pd.DataFrame | LearningResult)


def _facts(result: Any, rows: pd.DataFrame) -> Iterator[str]:
    if _is_experiment(result):
        if result.backend_name:
            yield f"backend {result.backend_name}"
        if result.start_datetime:
            yield f"started {result.start_datetime:%Y-%m-%d %H:%M %Z}".strip()
    count = len(set().union(*rows.qubits))
    yield f"{count:,} qubit{'s' * (count > 1)}"
    yield f"{len(rows):,} rows, {(unerased(rows).quality == 'bad').sum():,} of them bad"
    yield f"written by qiskit-lindblad-learning {__version__}"


def _in_handy_units(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of one unit keep one unit, so that they can be sorted."""
    sizes, found = rows.number.abs().where(rows.quality == "good"), {}
    for unit, own in sizes.groupby(rows.unit):
        own = own.dropna() if own.notna().any() else pd.Series([0.0])
        found[unit] = handy(own.median() if Unit.of(unit).power > 0 else own.max(), unit)
    factor = rows.unit.map(lambda unit: found[unit][0])
    scaled = {name: rows[name] * factor for name in ("number", "stderr", "stderr_imag")}
    return rows.assign(**scaled, value=scaled["number"], unit=rows.unit.map(lambda u: found[u][1]))


def _summaries(result: Any) -> list[Summary]:
    """A composite experiment has one for each child."""
    if not _is_experiment(result):
        return [result.summary] if isinstance(result, LearningResult) else []
    artifacts = result.artifacts()
    artifacts = artifacts if isinstance(artifacts, list) else [artifacts]
    return [artifact.data for artifact in artifacts if isinstance(artifact.data, Summary)]


def _summary(summary: Summary) -> str:
    items = [f"<li>{html.escape(line)}</li>" for line in summary.findings]
    items += [f'<li class="bad">Warning: {html.escape(line)}</li>' for line in summary.warnings]
    counts = f'<br><span class="note">{html.escape(summary._counts)}</span>' * bool(summary._counts)
    return f"<p><b>{html.escape(summary.title)}</b>{counts}</p><ul>{''.join(items)}</ul>"


def _runs(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split a batch whose children repeat each other's rows, under a label to add to names."""
    if "part" in rows and rows.part.notna().all():
        return {f" ({name})": part for name, part in rows.groupby("part", sort=False)}
    if "created_time" not in rows or not rows.duplicated(["name", "qubits"]).any():
        return {"": rows}
    # Flattening gives every row the batch's id, but each child's rows were made at one moment.
    children = rows.groupby("created_time", sort=False, dropna=False)
    if not all((child.name == "T1").any() for _, child in children):
        return {"": rows}
    return {f" (run {number})": child for number, (_, child) in enumerate(children, 1)}


def _figures(
    result: Any, runs: dict[str, pd.DataFrame], coupling: Any
) -> Iterator[tuple[str, Any]]:
    for run, table in runs.items():
        if (table.name == "infidelity").any():
            yield f"What makes up the infidelity of each gate{run}.", plot_budget(table)
            if "part" in table:  # Of a whole device, only idling is shown in full.
                continue
        yield f"Each qubit and pair on the device{run}.", plot_device(table, coupling)
        yield f"The terms that differ from zero, with one standard error{run}.", plot_terms(table)
        shared = table.name.str.startswith("gamma_") & (table.qubits.map(len) > 1)
        if (shared & table.significant & (table.quality == "good")).any():
            yield f"The region with the clearest correlated noise{run}.", plot_gamma(table)
        elif table.name.str.startswith("gamma_").any():
            yield f"The entries of gamma on one region{run}.", plot_gamma(table)
    caption = "The data against the model. Most residuals should lie in the grey band."
    if isinstance(result, LearningResult):
        yield caption, plot_evolution(result)
    elif _is_experiment(result):
        # This one needs the analysis itself, so the one that it drew is used.
        for name in result.figure_names:
            if name.endswith("_evolution.svg"):
                yield caption, result.figure(name).figure


def _image(caption: str, figure: Figure | str | bytes) -> str:
    """Embed a figure, or the SVG of a saved one, as an image: a browser runs no script in those."""
    if isinstance(figure, Figure):
        figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
        figure = image.getvalue()
    data = base64.b64encode(figure.encode() if isinstance(figure, str) else figure).decode()
    image_tag = f'<img alt="{caption}" src="data:image/svg+xml;base64,{data}">'
    return f"<figure>{image_tag}<figcaption>{caption}</figcaption></figure>"


def _cells(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the rows for the page's script, with each long reason given once."""
    which, reasons = pd.factorize(rows.reason.fillna(""))

    def plain(value: float, digits: int) -> float | None:
        return float(f"{value:.{digits}g}") if math.isfinite(value) else None

    cells = [
        [
            row.name,
            row.qubits,
            plain(row.number.real, 7),
            plain(row.stderr, 2),
            plain(row.number.imag, 7),
            plain(row.stderr_imag, 2),
            row.unit,
            int(row.significant),
            row.quality,
            reason,
        ]
        for row, reason in zip(rows.itertuples(), which.tolist())
    ]
    return {"rows": cells, "reasons": list(reasons)}
