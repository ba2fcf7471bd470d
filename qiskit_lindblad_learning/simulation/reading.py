"""A circuit as opening gates, a body and closing gates.

The circuits of an experiment share a few bodies, and a body repeats a few segments. Each is read
once and then recognised, which is far quicker than reading it again.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, groupby
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from ..algebra.paulis import Support
from ..dynamics.measurements import is_measurement
from .gates import Disturbance, Gate, GateSet, Measurement
from .timeline import schedule

_MAX_BODIES = 400


class Moment(NamedTuple):
    """A gate, or a mere mark in time, that starts ``remaining`` s before its segment ends."""

    remaining: float
    qubits: Support
    gate: Gate | None


@dataclass(eq=False)
class Segment:
    """What happens from one barrier across all qubits to the next."""

    moments: list[Moment]
    #: What the engines have worked out about it.
    known: dict[Any, Any] = field(default_factory=dict)

    @property
    def duration(self) -> float:
        """Its length in s."""
        return self.moments[0].remaining if self.moments else 0.0


@dataclass(eq=False)
class Body:
    """Segments, each with the number of times that it is played in a row."""

    runs: list[tuple[Segment, int]]
    shared: bool
    #: The measurements whose bits are kept.
    records: list[Measurement]
    known: dict[Any, Any] = field(default_factory=dict)

    def gates(self) -> set[Gate]:
        """Return the gates in it."""
        return {m.gate for part in {s for s, _ in self.runs} for m in part.moments if m.gate}


class Ends(NamedTuple):
    """One-qubit gates by qubit, which all finish together, and the time that the longest take."""

    gates: Mapping[int, tuple[Gate, ...]]
    duration: float


class Reading(NamedTuple):
    """``clbits`` is by the qubits that are measured at the end."""

    opening: Ends
    body: Body
    closing: Ends
    clbits: dict[int, int]


class _Piece:
    """The instructions of a segment, by which it is recognised."""

    def __init__(self, steps: list[CircuitInstruction], segment: Segment):
        self.segment, self._steps = segment, steps
        # Qiskit's instructions compare equal when they are delays of different lengths.
        self._delays = [(i, step.params) for i, step in enumerate(steps) if step.name == "delay"]
        # A gate of the user's own may change while it still compares equal to itself.
        self._fixed = all(
            step.is_standard_gate()
            or step.name in ("barrier", "delay", "reset")
            or is_measurement(step.name)
            for step in steps
        )

    def __len__(self) -> int:
        return len(self._steps)

    def is_at(self, steps: list[CircuitInstruction], start: int) -> bool:
        return (
            self._fixed
            and steps[start : start + len(self)] == self._steps
            and all(steps[start + i].params == length for i, length in self._delays)
        )


class Reader:
    """Reads circuits, and remembers their bodies."""

    def __init__(self, gates: GateSet, dt: float):
        self._gates, self._dt = gates, dt
        self._bodies: dict[Any, list[tuple[list[_Piece], Body]]] = defaultdict(list)
        self._pieces: dict[Any, _Piece] = {}

    def read(self, circuit: QuantumCircuit) -> Reading | None:
        """Return ``None`` unless the circuit is gates, resets, delays and some measurements."""
        index = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
        if (reading := self._between_barriers(circuit, index)) is None:
            clbits: dict[int, int] = {}
            if (segment := self._segment(list(circuit.data), index, clbits)) is None:
                return None
            reading = Reading(Ends({}, 0.0), _body([segment], False, clbits), Ends({}, 0.0), clbits)
        distinct = len(reading.clbits) == len({*reading.clbits.values()})
        return reading if distinct and (reading.clbits or reading.body.records) else None

    def _between_barriers(self, circuit: QuantumCircuit, index: dict) -> Reading | None:
        data, clbits = circuit.data, dict[int, int]()
        opening, before = self._ends(iter(data), index, None)
        closing, after = self._ends(reversed(data), index, clbits)
        clbits = dict(reversed(clbits.items()))
        start, stop = before, len(data) - after
        if stop - start < 2 or not data[start].name == data[stop - 1].name == "barrier":
            return None
        inside, last = ({index[q] for q in data[i].qubits} for i in (start, stop - 1))
        if inside != last or not inside >= {*opening.gates, *closing.gates, *clbits}:
            return None
        steps = data[start + 1 : stop]
        layout = tuple(circuit.qubits), tuple(circuit.clbits), frozenset(inside)
        known = self._bodies[key := (layout, frozenset(clbits.values()), len(steps))]
        for pieces, body in known:
            starts = accumulate(map(len, pieces), initial=0)
            if all(piece.is_at(steps, at) for piece, at in zip(pieces, starts)):
                return Reading(opening, body, closing, clbits)
        if sum(map(len, self._bodies.values())) + len(self._bodies) > _MAX_BODIES:
            self._bodies.clear()
            self._pieces.clear()
        if (found := self._split(steps, index, inside, layout)) is None:
            return None
        body = _body([piece.segment for piece in found], True, clbits)
        self._bodies[key].append((found, body))
        return Reading(opening, body, closing, clbits)

    def _ends(
        self, steps: Iterable[CircuitInstruction], index: dict, clbits: dict[int, int] | None
    ) -> tuple[Ends, int]:
        """Take one-qubit gates from the start, or with ``clbits`` from the end, and count them."""
        gates: dict[int, tuple[Gate, ...]] = {}
        count = 0
        for step in steps:
            if len(on := step.qubits) != 1:
                break
            qubit = index[on[0]]
            if is_measurement(step.name):
                if clbits is None or qubit in clbits or qubit in gates:
                    break
                clbits[qubit] = index[step.clbits[0]]
            elif (gate := self._gates.get(step, (qubit,))) is None or gate.disturbances:
                break
            else:
                held = gates.get(qubit, ())
                gates[qubit] = (*held, gate) if clbits is None else (gate, *held)
            count += 1
        duration = max([sum([g.duration for g in each]) for each in gates.values()], default=0.0)
        return Ends(gates, duration), count

    def _split(
        self, steps: list, index: dict, inside: set[int], layout: Any
    ) -> list[_Piece] | None:
        """Cut after each barrier across ``inside``."""
        cuts = [
            i + 1
            for i, s in enumerate(steps)
            if s.name == "barrier" and len(s.qubits) == len(inside)
        ]
        found: list[_Piece] = []
        for start, stop in zip([0, *cuts], cuts):
            if found and found[-1].is_at(steps, start):
                found.append(found[-1])
                continue
            if (segment := self._segment(steps[start:stop], index, None)) is None:
                return None
            played = (m for m in segment.moments if not isinstance(m.gate, Disturbance))
            if not all(inside.issuperset(moment.qubits) for moment in played):
                return None
            segment.moments.insert(0, Moment(segment.duration, tuple(sorted(inside)), None))
            piece = _Piece(steps[start:stop], segment)
            found.append(self._pieces.setdefault((layout, tuple(segment.moments)), piece))
        return found

    def _segment(self, steps: list, index: dict, clbits: dict[int, int] | None) -> Segment | None:
        """With ``clbits``, the measurements that end the circuit are put there."""
        last = set() if clbits is None else _last_measurements(steps)

        def played(step: CircuitInstruction, qubits: Support) -> Gate | None:
            if is_measurement(step.name):
                return self._gates.measurement(qubits, index[step.clbits[0]])
            return self._gates.get(step, qubits)

        def duration(step: CircuitInstruction, qubits: Support) -> float:
            gate = None if id(step) in last else played(step, qubits)
            return gate.duration if gate else 0.0

        moments = []
        for remaining, name, qubits, step in schedule(steps, index, self._dt, duration):
            gate = None
            if clbits is not None and id(step) in last and not remaining:
                clbits[qubits[0]] = index[step.clbits[0]]
            elif name not in ("barrier", "delay") and qubits and not (gate := played(step, qubits)):
                return None
            moments.append(Moment(remaining, qubits, gate))
            if gate is not None and gate.disturbances:
                # A pulse is over only at its end, and any other gate acts at its start.
                after = round(remaining - gate.duration * gate.is_pulse, 16)
                moments += [Moment(after, each.qubits, each) for each in gate.disturbances]
        return Segment(moments)


def _last_measurements(steps: list[CircuitInstruction]) -> set[int]:
    """Return the identities of the measurements after which their qubit and bit are left alone."""
    found, used = set(), set[Any]()
    for step in reversed(steps):
        if step.name != "barrier":
            if is_measurement(step.name) and used.isdisjoint((*step.qubits, *step.clbits)):
                found.add(id(step))
            used.update(step.qubits, step.clbits)
    return found


def _body(segments: list[Segment], shared: bool, clbits: Mapping[int, int]) -> Body:
    """Mark the measurements that are the last to write their bit, and gather the repeats."""
    written, records, seen = set(clbits.values()), list[Measurement](), set[Segment]()
    for place, segment in reversed(list(enumerate(segments))):
        if segment in seen:
            continue
        seen.add(segment)
        moments = list(segment.moments)
        for i, (_, _, gate) in reversed(list(enumerate(moments))):
            if isinstance(gate, Measurement) and gate.bit not in written:
                written.add(gate.bit)
                records.append(gate.recording)
                moments[i] = moments[i]._replace(gate=gate.recording)
        if moments != segment.moments:
            segments[place] = segment.known.setdefault(tuple(moments), Segment(moments))
    return Body([(segment, len([*run])) for segment, run in groupby(segments)], shared, records)
