"""From the results of the parts to one model, in which nothing is counted twice."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..algebra.chance import TERM_Z
from ..algebra.paulis import Support
from ..model.lindbladian import Lindbladian
from ..results.comparison.rows import number_of
from .model import IDLE, READOUT
from .noise import DeviceNoise
from .terms import Key, Terms, idling_during, model_of, place_of, summed, terms_of

# The rows that speak for the model of a gate, or of idle qubits. Others, such as T1 on a qubit that
# hardly decays, can be bad where the model is sound.
_OF_A_GATE = ("infidelity", "swap_angle", "leakage", "goodness_of_fit")
_OF_IDLING = ("detuning", "zz", "goodness_of_fit")


class Analysed(NamedTuple):
    """One part's stored design, and what its analysis gave."""

    design: Mapping[str, Any]
    table: pd.DataFrame
    artifacts: Mapping[str, Any]

    @property
    def instructions(self) -> dict[Key, float]:
        """The length in s of each instruction of its layer."""
        return lengths_of(self.design)


def lengths_of(described: Mapping[str, Any]) -> dict[Key, float]:
    """Return the lengths of the instructions of a stored part or device."""
    return {(name, tuple(on)): length for name, on, length in described["instructions"]}


def assemble(design: Mapping[str, Any], parts: Sequence[Analysed]) -> tuple[DeviceNoise, list[str]]:
    """Return the model, and a note on each layer in which it had to leave something out."""
    idling, *layers = parts
    idle = idling.artifacts["lindbladian"]
    doubts: dict[Key, str] = {(IDLE, on): why for on, why in _bad(idling.table, _OF_IDLING).items()}
    unlearned = _without_values(idling, {(q,): (IDLE, (q,)) for q in idle.qubits}, "detuning")
    neighbours = defaultdict(set)
    for a, b in design["coupling"] or ():
        neighbours[a].add(b)
        neighbours[b].add(a)
    errors: dict[Key, Lindbladian] = {}
    durations, notes = lengths_of(design["device"]), []
    for part in layers:
        gates = {tuple(sorted(key[1])): key for key in part.instructions}
        unlearned |= _without_values(part, gates, "infidelity")
        doubts |= _doubted(part.table, gates)
        own, stray = _own_errors(part, idling, neighbours)
        errors |= {key: model_of(own[key], key[1]) for key in own if key not in unlearned}
        durations |= part.instructions
        if stray:
            notes.append(
                f"in {part.design['name']}, qubits {stray} differ from idling though no gate is "
                "next to them. They may have drifted. The model has their idle values"
            )
    readout = _readout(parts)
    for qubit in sorted(set(idle.qubits) - set(readout)):
        unlearned[READOUT, (qubit,)] = "no part gave it a good readout error."
    doubts = {key: why for key, why in doubts.items() if key not in unlearned}
    device = {name: design["device"][name] for name in ("num_qubits", "dt")}
    return DeviceNoise(idle, errors, durations, readout, doubts, unlearned, **device), notes


def _own_errors(
    part: Analysed, idling: Analysed, neighbours: Mapping[int, set[int]]
) -> tuple[dict[Key, Terms], list[int]]:
    """Return each gate's own error, and the qubits of the terms that belong to no gate.

    A term outside the gates is shared equally by those that it touches, or else lies next to.
    """
    gates, noise = part.instructions, part.artifacts["layer_noise"]
    duration, gate_on = max(gates.values()), {qubit: key for key in gates for qubit in key[1]}
    expected = idling_during(terms_of(idling.artifacts["lindbladian"]), gates, duration)
    excess = summed((1, terms_of(noise.lindbladian)), (-1, expected))
    if (exchanges := getattr(noise, "exchanges", None)) is not None:
        excess = summed((1, excess), (1, terms_of(exchanges)))
    own, outside = {key: Terms() for key in gates}, []
    for term, value in excess.items():
        if len(owners := {gate_on.get(qubit) for qubit in place_of(term)}) == 1 and all(owners):
            own[gate_on[place_of(term)[0]]][term] = value
        else:
            outside.append(term)
    stray: set[int] = set()
    for term, value in _resolved(outside, expected, part.table, idling.table, duration).items():
        on = place_of(term)
        near = {q for q in on if q in gate_on} or set().union(*(neighbours[q] for q in on))
        if not (sharing := {gate_on[qubit] for qubit in near if qubit in gate_on}):
            stray.update(on)
        for key in sharing:
            own[key][term] = value / len(sharing)
    return own, sorted(stray)


def _resolved(
    terms: Sequence[tuple[str, str]],
    expected: Terms,
    layer: pd.DataFrame,
    idle: pd.DataFrame,
    duration: float,
) -> Terms:
    """Return by how much terms outside the gates exceed idling, where that is beyond the errors.

    The entries of gamma on the same qubits stand or fall together, as they do in one process.
    """
    good = layer[layer.quality == "good"]
    rows = dict(zip(good.name, zip(good.value, np.fmax(good.stderr, good.stderr_imag))))
    # Pulses mix the terms on the same qubits, so the error of the typical one stands for all.
    known = idle[idle.name.str.match("h_|gamma_")]
    typical = known.stderr.groupby([known.components, known.name.str[0]]).median().fillna(0.0)
    idle_errors, excess, clear = dict(typical.items()), {}, set()

    def group(term: tuple[str, str]) -> Any:
        return place_of(term) if term[1] else term

    for b, c in terms:
        if (name := f"gamma_{b}_{c}" if c else f"h_{b}") in rows:
            value, error = rows[name]
            excess[b, c] = number_of(value) - expected.get((b, c), 0)
            error = np.hypot(error, duration * idle_errors.get((place_of((b, c)), name[0]), 0.0))
            if abs(excess[b, c]) > TERM_Z * error:
                clear.add(group((b, c)))
    return {term: value for term, value in excess.items() if group(term) in clear}


def _bad(table: pd.DataFrame, names: Sequence[str]) -> dict[Support, str]:
    rows = table[table.name.isin(names) & (table.quality != "good")]
    return dict(zip(rows.components, rows.reason))


def _doubted(table: pd.DataFrame, gates: Mapping[Support, Key]) -> dict[Key, str]:
    """A bad fit between two gates counts against both, unless one of them is bad by itself."""
    bad, gate_on = _bad(table, _OF_A_GATE), {q: key for on, key in gates.items() for q in on}
    own = {gates[on]: why for on, why in bad.items() if on in gates}
    shared: dict[Key, str] = {}
    for on, why in bad.items():
        if own.keys().isdisjoint(touched := [gate_on[qubit] for qubit in on if qubit in gate_on]):
            shared |= dict.fromkeys(touched, why)
    return shared | own


def _without_values(part: Analysed, keys: Mapping[Support, Key], name: str) -> dict[Key, str]:
    """Return the instructions whose row of this name has no value, each with the reason."""
    rows = part.table[part.table.name == name]
    valued = {on for on, value in zip(rows.components, rows.value) if np.isfinite(number_of(value))}
    reasons = _bad(part.table, (name, "goodness_of_fit"))
    other = next(iter(reasons.values()), f"it has no row {name!r}.")
    return {key: reasons.get(on, other) for on, key in keys.items() if on not in valued}


def _readout(parts: Sequence[Analysed]) -> dict[int, tuple[float, float]]:
    """Return P(1|0) and P(0|1) by qubit, as the weighted mean of the parts' good rows."""
    found: dict[int, tuple[list, list]] = defaultdict(lambda: ([], []))
    for part in parts:
        for state in (0, 1):
            table = part.table[part.table.name == f"readout_error_{state}"]
            for row in table[table.quality == "good"].itertuples():
                found[row.components[0]][state].append((row.value.n, max(row.stderr, 1e-9) ** -2))

    def mean(rows: list) -> float:
        values, weights = np.transpose(rows)
        return float(np.clip(np.average(values, weights=weights), 0, 1))

    return {qubit: (mean(up), mean(down)) for qubit, (up, down) in found.items() if up and down}
