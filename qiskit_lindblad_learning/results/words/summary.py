"""What was found, in physical words."""

import html
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...algebra.chance import RESOLVED_Z, ROW_Z
from ...algebra.paulis import Support
from ...algebra.units import handy
from ...dynamics.program import Program
from ...inference.combine.recovery import Recovery
from ...model.storage import check_version, stamped
from ..rows.measurements import unerased
from ..rows.reasons import DEPARTS, listed
from ..rows.row import quantity, upper_limit
from .budget import budget_lines
from .measurements import measurement_lines
from .open_signs import open_signs

_MAX_LISTED = 6

# Over twice the mean readout error of a usual transmon.
_POOR_READOUT = 0.05

# The flaws whose absence is worth telling.
_LOOKED_FOR = ("frequency_noise", "readout_crosstalk")

_FLAWS = {
    "thermal_population": ("qubit {} has a thermal population of {}", "a thermal population"),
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
    #: The shots and times behind the result, for the report.
    _counts: str = ""

    def __repr__(self) -> str:
        lines = [*self.findings, *(f"Warning: {warning}" for warning in self.warnings)]
        return "\n".join([self.title, *("- " + line.replace("\n", "\n  ") for line in lines)])

    def _repr_html_(self) -> str:
        items = [html.escape(finding).replace("\n", "<br>") for finding in self.findings]
        items += [f"<b>Warning:</b> {html.escape(warning)}" for warning in self.warnings]
        return f"<b>{html.escape(self.title)}</b><ul><li>{'</li><li>'.join(items)}</li></ul>"

    def __json_encode__(self) -> dict[str, Any]:
        return stamped(
            title=self.title, findings=self.findings, warnings=self.warnings, counts=self._counts
        )

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "Summary":
        check_version("this summary", value)
        lines = tuple(value["findings"]), tuple(value["warnings"])
        return cls(value["title"], *lines, value.get("counts", ""))


def summarize(
    table: pd.DataFrame, notes: Sequence[str], recovery: Recovery, time_scale: float
) -> Summary:
    """Describe the good, significant rows and what was not found, and warn of the bad rows."""
    program, count, table = recovery.program, len(table), unerased(table)
    good = table[table.quality == "good"]
    bad = len(table) - len(good)
    qubits = int((table.name == "T1").sum())
    verdict = f"{bad:,} of {len(table):,} rows are bad" if bad else "every row is good"
    if erased := count - len(table):
        verdict += f", {'beside' if bad else 'apart from'} {erased:,} that measuring erases"
    what, first = "Lindbladian of", _qubit_lines(good)
    if program.period:
        what, first = "Error of a layer on", budget_lines(good, program.gates)
    found = [
        *measurement_lines(good, recovery),
        *first,
        *_flaw_lines(good),
        *_term_lines(good, program),
        *_sign_lines(table, recovery, time_scale),
        *_readout_lines(good),
    ]
    findings = (*(found or ["nothing was resolved"]), *_absent_lines(table, recovery))
    title = f"{what} {qubits} qubit{'s' * (qubits > 1)}: {verdict}"
    return Summary(title, findings, (*notes, *_problem_lines(table)), _counts(recovery))


def _counts(recovery: Recovery) -> str:
    if recovery.evidence.model is None:
        return ""
    data, program = recovery.evidence.model.data, recovery.program
    times = np.unique(data.times) * data.time_scale
    factor, unit = handy(times[-1], program.time_unit)
    what, unit = ("depth", "") if program.period else ("time", f" {unit}")
    span = f"from {factor * times[0]:.4g} to {factor * times[-1]:.4g}{unit}"
    return (
        f"{data.shots.sum():,.0f} shots in {len(data.shots):,} circuits, at {len(times):,} "
        f"{what}{'s' * (len(times) > 1)} {span}"
        f"{', beside those of the scan of delays' * bool(program.exchanges)}"
    )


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


def _sign_lines(table: pd.DataFrame, recovery: Recovery, time_scale: float) -> Iterator[str]:
    found = [
        f"{quantity(size, unit, error)} on {listed(on)}" + " (ZZ)" * (len(on) > 1)
        for on, size, error, unit in open_signs(table, recovery, time_scale)
    ]
    if found:
        more = f", and {len(found) - _MAX_LISTED} more" * (len(found) > _MAX_LISTED)
        yield f"fringe frequency, with its sign left open: {', '.join(found[:_MAX_LISTED])}{more}"


def _readout_lines(good: pd.DataFrame) -> Iterator[str]:
    rows = good[good.name == "readout_error"].itertuples()
    poor = [row for row in rows if row.value.n > max(_POOR_READOUT, RESOLVED_Z * row.stderr)]
    poor.sort(key=lambda row: -row.value.n)
    if poor:
        told = [f"{quantity(r.value.n, '', r.stderr)} on {r.components[0]}" for r in poor]
        more = f", and {len(poor) - _MAX_LISTED} more above {_POOR_READOUT}"
        yield (
            "poor readout or preparation, which the fit allows for: a mean error of "
            f"{', '.join(told[:_MAX_LISTED])}{more * (len(poor) > _MAX_LISTED)}"
        )


def _absent_lines(table: pd.DataFrame, recovery: Recovery) -> Iterator[str]:
    """Give a limit on each process that was seen nowhere. It holds where all its rows are good."""
    rows = table[
        table.name.isin(["detuning", "zz", *_LOOKED_FOR]) | table.name.str.match("h_|gamma_")
    ]
    names = {name: _FLAWS[name][1] for name in _LOOKED_FOR}
    names |= {"detuning": "detuning", "zz": "ZZ coupling"}
    seen, limits, units = set(), defaultdict[str, dict[Support, float]](dict), {}
    for row in rows.itertuples():
        on, value = row.components, getattr(row.value, "n", row.value)
        process = names.get(row.name) or _process(row.name, len(on))
        if process is None or (row.name not in _LOOKED_FOR and _in_a_block(on, recovery.program)):
            continue
        if row.significant or (row.name in names and abs(value) > ROW_Z * row.stderr):
            seen.add(process)
        # Detuning and ZZ are told in hertz.
        if row.name in names or process not in names.values():
            limit = upper_limit(abs(value), max(row.stderr, row.stderr_imag))
            limit = limit if row.quality == "good" else np.inf
            limits[process][on], units[process] = max(limits[process].get(on, 0), limit), row.unit
    told, partly = [], False
    for process in sorted(limits.keys() - seen):
        if known := [limit for limit in limits[process].values() if limit < np.inf]:
            told.append(f"{process} above {quantity(max(known), units[process], digits=2)}")
            partly |= len(known) < len(limits[process])
    if told:
        yield f"looked for and not found{', where the rows are good' * partly}: {', '.join(told)}"
    if recovery.freedom.restricted:
        yield "not looked for: any term outside the chosen terms"


def _in_a_block(support: Support, program: Program) -> bool:
    """For a layer, the lines of the gates already tell what lies within each."""
    return bool(program.period) and {*support} <= {*program.unit_of(support[0])}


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
    return "fluctuating ZZ coupling" if sides == ["ZZ", "ZZ"] else "other two-qubit noise"


def _term_lines(good: pd.DataFrame, program: Program) -> Iterator[str]:
    frequencies = good[good.name.isin(["detuning", "zz"])]
    in_hertz = {row.components: row for row in frequencies.itertuples()}
    found: dict[str, dict[Support, tuple[float, str]]] = defaultdict(dict)
    for row in good[good.significant].itertuples():
        if (process := _process(row.name, len(row.components))) is None:
            continue
        if _in_a_block(row.components, program):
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
