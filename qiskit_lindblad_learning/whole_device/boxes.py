"""The Pauli noise of samplomatic's twirled boxes.

Annotations are known by their namespace, so samplomatic need not be installed.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import PauliLindbladMap

from ..algebra.operators import sparse_term
from ..algebra.paulis import Support, label_of, parse
from ..dynamics.measurements import is_measurement
from ..experiment.device.native import seconds
from ..model.export.twirl import twirled_rates
from ..model.slow_noise import SlowNoise
from .model import IDLE, READOUT, DeviceModel, spelled
from .terms import Key, beside_ground, ideal_gate, idling_during, model_of, summed, terms_of

Rates = Mapping[str, float]

# The shares of X, Y and Z into which a dressing turns each of them, on average over its angles: by
# an rz alone, and by an rz, an sx and an rz. Boxes share a map whatever their one-qubit gates are.
_PAST_RZ = {1: {1: 0.5, 2: 0.5}, 2: {1: 0.5, 2: 0.5}, 3: {3: 1.0}}
_PAST_PULSE = {1: {1: 0.25, 2: 0.25, 3: 0.5}, 2: {1: 0.25, 2: 0.25, 3: 0.5}, 3: {1: 0.5, 2: 0.5}}


class _Box(NamedTuple):
    """All that a box's noise depends on."""

    qubits: Support
    #: What plays at once, beside the dressing.
    content: frozenset[Key]
    duration: float
    #: ``"left"``, ``"right"``, or ``None`` with no dressing.
    dressing: str | None
    site: str


def noise_maps(model: DeviceModel, circuit: QuantumCircuit) -> dict[str, PauliLindbladMap]:
    """Do what :meth:`DeviceNoise.noise_maps` says."""
    boxes: dict[str, _Box] = {}
    for reference, box in _boxes(model, circuit):
        if boxes.setdefault(reference, box) != box:
            raise ValueError(
                f"boxes with the reference {reference!r} must have the same noise, got other "
                "gates, qubits, lengths or sites. Give each its own reference."
            )
    if not boxes:
        raise ValueError(
            "circuit must hold a box with an InjectNoise annotation, got none. samplomatic's "
            "generate_boxing_pass_manager(inject_noise_targets='gates') makes them."
        )
    keys = {key for box in boxes.values() for key in (*box.content, *_pulses(model, box))}
    model._warn_of_doubts(keys, {qubit for box in boxes.values() for qubit in box.qubits})
    if any(b.site == "after" and key[0] == READOUT for b in boxes.values() for key in b.content):
        warnings.warn(
            "a box injects its noise after a last measurement, where it changes no outcome, so the "
            "readout errors are not applied or mitigated. Use inject_noise_site='before'.",
            stacklevel=3,
        )
    maps = {}
    for reference, box in reversed(boxes.items()):
        terms = [(*sparse_term(label), rate) for label, rate in _rates(model, box).items()]
        terms = [(text, list(map(box.qubits.index, on)), r) for text, on, r in terms if r > 0]
        maps[reference] = PauliLindbladMap.from_sparse_list(terms, len(box.qubits))
    return maps


def _boxes(model: DeviceModel, circuit: QuantumCircuit) -> Iterator[tuple[str, _Box]]:
    """Yield the boxes that take noise, the last first."""
    later: set[int] = set()
    for step in reversed(circuit.data):
        on = [circuit.find_bit(qubit).index for qubit in step.qubits]
        notes = {each.namespace: each for each in getattr(step.operation, "annotations", ())}
        steps = [(step, tuple(on))]
        if step.name == "box":
            place = dict(zip(step.operation.body.qubits, on))
            steps = [(s, tuple(place[q] for q in s.qubits)) for s in step.operation.body.data]
        if noise := notes.get("samplomatic.inject_noise"):
            side = _dressing([each for each in notes.values() if hasattr(each, "dressing")])
            content, duration = _content(model, steps[:: -1 if side == "right" else 1], side, later)
            site = getattr(getattr(noise, "site", None), "value", "before")
            yield noise.ref, _Box(tuple(sorted(on)), content, duration, side, site)
        later.update(q for s, qubits in steps if s.name not in ("barrier", IDLE) for q in qubits)


def _dressing(notes: list[Any]) -> str | None:
    for note in notes:
        if note.decomposition != "rzsx":
            raise ValueError(
                f"rx was not learned, so a box's decomposition must be 'rzsx', got "
                f"{note.decomposition.value!r}"
            )
    return notes[0].dressing.value if notes else None


def _content(
    model: DeviceModel,
    steps: list[tuple[CircuitInstruction, Support]],
    dressing: str | None,
    later: set[int],
) -> tuple[frozenset[Key], float]:
    """Return what the dressing does not absorb, and its length. ``steps`` start on its side."""
    keys, busy, clock = [], set[int](), defaultdict[int, float](float)
    for step, on in steps:
        if step.name == "barrier" or not on:
            continue
        if step.name == IDLE:
            length = seconds(step.operation, model.dt) or 0.0
        elif dressing and len(on) == 1 and step.is_standard_gate() and on[0] not in clock:
            continue
        else:
            last = is_measurement(step.name) and on[0] not in later
            keys.append(key := model._key(READOUT if last else step.name, on))
            if not busy.isdisjoint(on) or step.name == "rz":
                raise ValueError(
                    "a box must hold one layer of gates beside its dressing, got a further "
                    f"{spelled(key)}. Put that in a box of its own."
                )
            busy.update(on)
            length = model.durations.get(key, 0.0)
        clock.update(dict.fromkeys(on, max(clock[qubit] for qubit in on) + length))
    return frozenset(key for key in keys if key[0] != "id"), max(clock.values(), default=0.0)


def _pulses(model: DeviceModel, box: _Box) -> list[Key]:
    return [model._key("sx", (qubit,)) for qubit in box.qubits] if box.dressing else []


def _rates(model: DeviceModel, box: _Box) -> Rates:
    gates = sorted(key for key in box.content if key[0] != READOUT)
    own = _twirled(model, gates, box.qubits, box.duration)
    for _, (qubit,) in box.content.difference(gates):
        # Twirled, a readout errs equally often both ways.
        error = min(sum(model.readout_errors[qubit]), 1 - 1e-9)
        own = _added(own, {f"X{qubit}": -math.log1p(-error) / 2})
    pulses = _pulses(model, box)
    length = max((model.durations[key] for key in pulses), default=0.0)
    once = _twirled(model, pulses, box.qubits, length)
    forth, back = ([ideal_gate(key, power) for key in gates] for power in (-1, 1))
    if box.dressing == "right":
        # Each error follows its pulse, and goes back through it to the end of the gates.
        once = _moved(once, [ideal_gate(key) for key in pulses])
    dressing = _added(_spread(once, _PAST_RZ), _spread(once, _PAST_PULSE))
    after = _added(own, dressing if box.dressing == "right" else _moved(dressing, forth))
    return _moved(after, back) if box.site == "before" else after


def _twirled(model: DeviceModel, gates: list[Key], qubits: Support, duration: float) -> Rates:
    """Return the rates after gates that start at once, with idling for ``duration``."""
    inside = set(qubits)
    own = [(1.0, beside_ground(terms_of(model.gate_errors[key]), inside)) for key in gates]
    lengths = {key: model.durations[key] for key in gates}
    idle = idling_during(model._idle_on(inside), lengths, duration)
    whole, slow = model_of(summed(*own, (1.0, idle)), qubits), model.idle.slow_noise or SlowNoise()
    shifts = {q: math.hypot(slow.spread.get(q, 0), slow.parity.get(q, 0)) for q in qubits}
    variances = {qubit: (2 * math.pi * duration * shift) ** 2 for qubit, shift in shifts.items()}
    return twirled_rates(whole.h, whole.gamma, variances)


def _moved(rates: Rates, gates: list) -> Rates:
    """Return the rates before ``gates`` that have the effect of these after them."""
    return twirled_rates({}, {(label, label): rate for label, rate in rates.items()}, {}, gates)


def _spread(rates: Rates, shares: Mapping[int, Mapping[int, float]]) -> Rates:
    found: dict[str, float] = defaultdict(float)
    for label, rate in rates.items():
        letters = parse(label)
        for choice in product(*(shares[letter].items() for letter in letters.values())):
            turned = label_of({qubit: letter for qubit, (letter, _) in zip(letters, choice)})
            found[turned] += rate * math.prod(share for _, share in choice)
    return found


def _added(first: Rates, second: Rates) -> Rates:
    return {label: first.get(label, 0.0) + second.get(label, 0.0) for label in {**first, **second}}
