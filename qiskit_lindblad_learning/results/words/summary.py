"""What was found, in physical words."""

import html
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...algebra.chance import ROW_Z
from ...algebra.paulis import Support
from ...dynamics.program import Program
from ...model.lindbladian import Lindbladian
from ...model.storage import check_version, stamped
from ..rows.reasons import DEPARTS, listed
from ..rows.row import quantity
from .budget import budget_lines

_MAX_LISTED = 6


_FLAWS = {
    "parity_splitting": (
        "qubit {} beats at {}, as charge parity does",
        "beats as of charge parity",
    ),
    "frequency_noise": ("qubit {} has slow frequency noise of {}", "slow frequency noise"),
    "shared_frequency_noise": (
        "qubits {} share slow frequency noise (covariance {})",
        "shared slow noise",
    ),
    "frequency_wander": (
        "the frequency of qubit {} wanders by {} between circuits",
        "wandering frequency",
    ),
    "pulse_overrotation": ("the pulses of qubit {} overshoot by {}", "overshooting pulses"),
    "pulse_tilt": ("the pulses of qubit {} are tilted by {}", "tilted pulses"),
    "readout_crosstalk": (
        "qubits {} change each other's readout errors by {}",
        "readout crosstalk",
    ),
}


@dataclass(frozen=True)
class Summary:
    """A few lines on a result. Print it, or leave it last in a notebook cell."""

    title: str
    findings: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [*self.findings, *(f"Warning: {warning}" for warning in self.warnings)]
        return "\n".join([self.title, *(f"- {line}" for line in lines)])

    def _repr_html_(self) -> str:
        items = [html.escape(finding) for finding in self.findings]
        items += [f"<b>Warning:</b> {html.escape(warning)}" for warning in self.warnings]
        return f"<b>{html.escape(self.title)}</b><ul><li>{'</li><li>'.join(items)}</li></ul>"

    def __json_encode__(self) -> dict[str, Any]:
        return stamped(title=self.title, findings=self.findings, warnings=self.warnings)

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "Summary":
        check_version("this summary", value)
        return cls(value["title"], tuple(value["findings"]), tuple(value["warnings"]))


def summarize(
    table: pd.DataFrame, notes: Sequence[str], model: Lindbladian, program: Program
) -> Summary:
    """Describe the good, significant rows, and warn of the bad ones."""
    good = table[table.quality == "good"]
    bad = len(table) - len(good)
    qubits = int((table.name == "T1").sum())
    verdict = f"{bad:,} of {len(table):,} rows are bad" if bad else "every row is good"
    what, first = "Lindbladian of", _qubit_lines(good)
    if program.period:
        what, first = "Error of a layer on", budget_lines(good, model, program.gates)
    findings = (*first, *_flaw_lines(good), *_term_lines(good, program))
    title = f"{what} {qubits} qubit{'s' * (qubits > 1)}: {verdict}"
    return Summary(title, findings or ("nothing was resolved",), (*notes, *_problem_lines(table)))


def _qubit_lines(good: pd.DataFrame) -> Iterator[str]:
    slow = good[good.name == "frequency_noise"]
    # Without slow noise the echo's T2 is the same.
    echo = any(value.n > ROW_Z * value.s for value in slow.value)
    for name in ("T1", "T2", "T2_echo")[: 2 + echo]:
        rows = list(good[good.name == name].itertuples())
        if len(rows) > _MAX_LISTED:
            worst = min(rows, key=lambda row: row.value.n)
            median = quantity(float(np.median([row.value.n for row in rows])), worst.unit)
            shortest = f"{quantity(worst.value.n, worst.unit)} on {worst.components[0]}"
            yield f"{name}: median {median} over {len(rows)} qubits, shortest {shortest}"
        elif rows:
            parts = (f"{quantity(r.value.n, r.unit, r.stderr)} on {r.components[0]}" for r in rows)
            yield f"{name}: {', '.join(parts)}"


def _flaw_lines(good: pd.DataFrame) -> Iterator[str]:
    for name, (sentence, plural) in _FLAWS.items():
        rows = [
            r for r in good[good.name == name].itertuples() if abs(r.value.n) > ROW_Z * r.stderr
        ]
        if name == "parity_splitting":
            beats = {row.components: row.value.n for row in rows}
        elif name == "frequency_noise":
            rows = [row for row in rows if beats.get(row.components, 0.0) < 0.9 * row.value.n]
        sizes = [(listed(r.components), quantity(r.value.n, r.unit, r.stderr)) for r in rows]
        if len(rows) > _MAX_LISTED // 2:
            where, size = sizes[int(np.argmax([abs(row.value.n) for row in rows]))]
            yield f"{plural} in {len(rows)} places, strongest on {where} ({size})"
        else:
            yield from (sentence.format(*pair) for pair in sizes)


def _process(name: str, size: int) -> str | None:
    """Name the process that a coefficient belongs to; ``None`` if T1 and T2 already tell it."""
    kind, *labels = name.split("_")
    sides = [re.sub("[0-9]", "", label) for label in labels]
    letters = set("".join(sides))
    if size == 3:
        return "three-qubit coupling" if kind == "h" else "three-qubit noise"
    if kind == "h":
        if letters == {"Z"}:
            return "detuning" if size == 1 else "ZZ coupling"
        if size == 1:
            return "drive"
        return "conditional drive" if "Z" in letters else "exchange coupling"
    if size == 1:
        return "tilted noise axis" if "Z" in letters and len(letters) > 1 else None
    if all(len(side) == 1 for side in sides) and ("Z" not in letters or letters == {"Z"}):
        return "correlated dephasing" if letters == {"Z"} else "correlated relaxation"
    return "fluctuating ZZ coupling" if sides == ["ZZ", "ZZ"] else "two-qubit noise"


def _term_lines(good: pd.DataFrame, program: Program) -> Iterator[str]:
    """For a layer, the lines of the gates already tell what lies within each."""
    frequencies = good[good.name.isin(["detuning", "zz"])]
    in_hertz = {row.components: row for row in frequencies.itertuples()}
    found: dict[str, dict[Support, tuple[float, str]]] = defaultdict(dict)
    for row in good[good.significant].itertuples():
        if (process := _process(row.name, len(row.components))) is None:
            continue
        if program.period and {*row.components} <= {*program.unit_of(row.components[0])}:
            continue
        term = row.name + " = "
        if process in ("detuning", "ZZ coupling"):
            row, term = in_hertz[row.components], ""
        value, error = getattr(row.value, "n", row.value), row.stderr
        if abs(value.imag) > abs(value.real):
            value, error, term = value.imag, row.stderr_imag, "Im " + term
        size, text = abs(value.real), term + quantity(value.real, row.unit, error)
        if size > found[process].get(row.components, (-1.0, ""))[0] * (1 + 1e-9):
            found[process][row.components] = size, text
    for process, places in found.items():
        if len(places) > _MAX_LISTED:
            top = max(places, key=places.__getitem__)
            strongest = f"{listed(top)} ({places[top][1]})"
            yield f"{process} in {len(places)} places, strongest on {strongest}"
        else:
            yield from (f"{process} on {listed(s)} ({text})" for s, (_, text) in places.items())


def _problem_lines(table: pd.DataFrame) -> Iterator[str]:
    """Group the reasons that differ only in their numbers, and name the smallest supports hit."""
    kinds: dict[str, dict[Support, str]] = defaultdict(dict)
    bad = table[table.quality == "bad"][["reason", "components"]].drop_duplicates()
    # The notes have told of each departure already.
    bad = bad[~bad.reason.str.startswith(DEPARTS)]
    for reason, support in bad.itertuples(index=False):
        kinds[re.sub("[0-9][0-9.e+]*", "", reason)].setdefault(support, reason)
    for places in kinds.values():
        roots = [s for s in places if len(s) == 1 or not any((q,) in places for q in s)]
        roots.sort(key=lambda support: (len(support), support))
        where = "; ".join(map(listed, roots[: 2 * _MAX_LISTED]))
        more = len(roots) - 2 * _MAX_LISTED
        yield f"on {where}{f' and {more} more' * (more > 0)}: {places[roots[0]]}"
