"""What limits a device, in words."""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..algebra.chance import RESOLVED_Z
from ..algebra.paulis import Support, parse
from ..model.slow_noise import SlowNoise
from ..results.rows.measurements import unerased
from ..results.rows.row import quantity, upper_limit
from ..results.words.summary import Summary
from .assembly import Analysed
from .model import DeviceModel, listed, spelled
from .terms import infidelity, place_of, terms_of, within

_MAX_WORST = 3

# A swap or leakage that was not seen is exactly 0, and gets no line.
_OF_GATES = {
    "infidelity": "process infidelity of {}, idling included",
    "swap_angle": "swap of {} in rad",
    "leakage": "leakage of {}",
}

# A cause below this share of the whole limits nothing.
_MIN_SHARE = 0.01


def summarize(model: DeviceModel, parts: Sequence[Analysed], notes: Sequence[str]) -> Summary:
    """Rank the causes of error, name the worst gates, and warn of what is bad or missing."""
    findings = [*_ranking(model, parts), *_worst_gates(parts), *_readout(model)]
    findings += [*_lifetimes(parts[0].table), *_crosstalk(model)]
    warnings = [f"not learned, and refused in a circuit: {listed(model.unlearned)}"] * bool(
        model.unlearned
    )
    warnings += [f"bad fits, of which a circuit warns: {listed(model.doubts)}"] * bool(model.doubts)
    for part in parts:
        warnings += [f"{part.design['name']}: {w}" for w in part.artifacts["summary"].warnings]
    qubits, pairs = len(model.idle.qubits), sum(len(on) == 2 for _, on in model.gate_errors)
    tables = [unerased(part.table) for part in parts]
    bad, rows = sum((table.quality != "good").sum() for table in tables), sum(map(len, tables))
    title = (
        f"Model of {qubits} qubit{'s' * (qubits > 1)} and {pairs} two-qubit "
        f"gate{'s' * (pairs != 1)}: "
        + (f"{bad:,} of {rows:,} rows are bad" if bad else "every row is good")
    )
    return Summary(title, tuple(findings), (*warnings, *notes))


def _ranking(model: DeviceModel, parts: Sequence[Analysed]) -> Iterator[str]:
    """Add up the infidelities of the mean layer, dressed as most circuits dress theirs."""
    layers = [p.instructions for p in parts if any(len(on) == 2 for _, on in p.instructions)]
    pulse = max((t for (name, _), t in model.durations.items() if name == "sx"), default=0.0)
    duration = 2 * pulse + float(np.mean([max(layer.values()) for layer in layers] or [0.0]))
    causes: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for key, error in model.gate_errors.items():
        if key not in model.doubts and (key[0] == "sx" or len(key[1]) == 2):
            kind, uses = ("pulses", 2) if key[0] == "sx" else ("two-qubit gates", 1 / len(layers))
            incoherent, coherent = infidelity(terms_of(error))
            causes[f"the {kind}' own noise"][spelled(key)] = uses * incoherent
            causes[f"the {kind}' coherent errors"][spelled(key)] = uses * coherent
    for (b, c), value in terms_of(model.idle).items():
        if c in ("", b):
            where = spelled(("", place_of((b, c)))).removeprefix(" on ")
            causes[_idle_cause(b, not c)][where] += (value.real * duration) ** (1 if c else 2)
    slow = model.idle.slow_noise or SlowNoise()
    for qubit in slow.qubits:
        shift = math.hypot(slow.spread.get(qubit, 0), slow.parity.get(qubit, 0))
        causes["slow frequency noise"][str(qubit)] = (math.pi * shift * duration) ** 2
    sizes = {cause: max(sum(places.values()), 0.0) for cause, places in causes.items()}
    if not (total := sum(sizes.values())):
        return
    what = "A layer of gates after two pulses" if layers else "Two pulses"
    length = f" ({quantity(duration, 's')})" * bool(duration)
    yield (
        f"{what} on each qubit{length} cost{'s' * bool(layers)} "
        f"a qubit {_short(total / len(model.idle.qubits))} in process infidelity"
    )
    for cause in sorted(sizes, key=lambda cause: -sizes[cause]):
        if sizes[cause] >= _MIN_SHARE * total:
            worst = max(causes[cause], key=causes[cause].__getitem__)
            where = f", most of all {'on' if worst[0].isdigit() else 'in'} {worst}"
            yield f"{sizes[cause] / total:.0%} of that is {cause}" + where * (
                len(causes[cause]) > 1
            )


def _idle_cause(label: str, coherent: bool) -> str:
    letters = list(parse(label).values())
    if coherent:
        return {(3,): "detuning", (3, 3): "ZZ coupling"}.get(tuple(letters), "stray drives")
    return (
        "correlated noise" if len(letters) > 1 else "dephasing" if letters == [3] else "relaxation"
    )


def _worst_gates(parts: Sequence[Analysed]) -> Iterator[str]:
    """A value that is not resolved stands at its upper limit."""
    for row, words in _OF_GATES.items():
        found: dict[str, dict[Support, float]] = defaultdict(dict)
        limits: dict[str, set[Support]] = defaultdict(set)
        for part in parts:
            values = _values(part.table, row)
            for name, on in part.instructions:
                if (value := values.get(tuple(sorted(on)))) is None or not value.n:
                    continue
                found[name][on] = value.n
                if value.n < RESOLVED_Z * value.s:
                    found[name][on] = upper_limit(value.n, value.s)
                    limits[name].add(on)
        for name, sizes in sorted(found.items(), key=lambda item: -max(item[1].values())):
            yield f"{words.format(name)}: {_spread(sizes, _short, limits[name])}"


def _values(table: pd.DataFrame, name: str) -> dict[Support, Any]:
    rows = table[(table.name == name) & (table.quality == "good")]
    return dict(zip(rows.components, rows.value))


def _lifetimes(idling: pd.DataFrame) -> Iterator[str]:
    for name in ("T1", "T2"):
        if rates := {on: 1 / value.n for on, value in _values(idling, name).items()}:
            yield f"{name}: {_spread(rates, lambda rate: quantity(1 / rate, 's'))}"


def _readout(model: DeviceModel) -> Iterator[str]:
    errors: dict[Support, float] = {(q,): sum(p) / 2 for q, p in model.readout_errors.items()}
    if errors:
        yield f"readout error: {_spread(errors, _short)}"


def _spread(
    sizes: Mapping[Support, float], shown: Callable[[float], str], limits: Container[Support] = ()
) -> str:
    worst = sorted(sizes, key=lambda on: -sizes[on])[:_MAX_WORST]
    named = "; ".join(
        "below " * (on in limits) + shown(sizes[on]) + spelled(("", on)) for on in worst
    )
    if len(sizes) <= _MAX_WORST:
        return named
    return f"median {shown(float(np.median(list(sizes.values()))))}, worst {named}"


def _crosstalk(model: DeviceModel) -> Iterator[str]:
    found = []
    for key, error in model.gate_errors.items():
        terms = terms_of(error)
        outside = {term: terms[term] for term in terms.keys() - within(terms, key[1]).keys()}
        if (size := sum(infidelity(outside))) > _MIN_SHARE * abs(sum(infidelity(terms))):
            others = sorted({qubit for term in outside for qubit in place_of(term)} - set(key[1]))
            found.append((size, f"{spelled(key)} adds {_short(size)}{spelled(('', (*others,)))}"))
    if found:
        named = "; ".join(text for _, text in sorted(found, reverse=True)[:_MAX_WORST])
        more = len(found) - _MAX_WORST
        yield f"crosstalk: {named}" + f"; and {more} more" * (more > 0)


def _short(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-")
