"""Splits a circuit into independent groups of qubits, and gives each the method that suits it."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ..algebra.paulis import Support
from ..algebra.supports import clusters
from ..dynamics.matrices import MAX_DENSE_QUBITS
from ..model.lindbladian import Lindbladian
from ..model.slow_noise import SlowNoise
from .dense import MAX_MATRIX_QUBITS, Course, Dense
from .flaws import Flaws
from .gates import Gate, GateSet
from .history import Historian, History, NotClassicalError
from .idling import IdleTerms, play
from .levels import Levels
from .reading import Body, Ends, Reader, Reading, Segment
from .sampling import Drawn, Outcomes
from .timeline import idle_clusters
from .trajectories import Setting, Trajectories

#: The most qubits of a group whose whole state is held: 4^8 numbers.
MAX_CLUSTER = 8

# Each bit that a small group measures on the way and keeps doubles its work.
_MAX_RECORDS = 8

# Up to this many shots, drawing each is quicker than solving a flawed group of 5 to 8 qubits.
_FEW_SHOTS = 100_000


class Solution(NamedTuple):
    """Independent sources of a circuit's bits."""

    parts: list[Outcomes | Drawn]
    #: The classical bit of each measured qubit and of each record.
    clbits: dict[int, int]
    #: The qubit of each record that is drawn before its readout error.
    sources: dict[int, int]
    #: How far the terms that were left out can move a qubit, at worst, and which.
    left_out: tuple[float, int]


class _Plan(NamedTuple):
    #: Each with its records.
    courses: list[tuple[Course, Support]]
    #: What solves each group whose gates have an exchange.
    levels: Mapping[Support, Levels]
    wide: Support
    history: History | None


class Engine:
    """Solves circuits for one device."""

    def __init__(self, model: Lindbladian, flaws: Flaws, num_qubits: int, dt: float):
        self._arguments = (model, flaws, num_qubits, dt)
        self._flaws, self._noise, self._size = (
            flaws,
            model.slow_noise or SlowNoise(),
            num_qubits + 1,
        )
        coupled = set(idle_clusters(model).values())
        shifted = zip({*self._noise.qubits, *flaws.wander})
        self._clusters = clusters([*coupled, *self._noise.correlation, *shifted])
        self._cluster_of = {qubit: cluster for cluster in self._clusters for qubit in cluster}
        self._flawed = bool(self._noise or flaws.beyond_aer)
        #: Whether Aer can run circuits with all of this device's Lindbladian.
        self.suits_aer = max(map(len, coupled), default=0) <= MAX_DENSE_QUBITS
        self._reader = Reader(GateSet(flaws), dt)
        self._dense = Dense(model, flaws, self._cluster_of)
        terms = IdleTerms(model)
        self._historian = Historian(terms, model.slow_noise, num_qubits)
        self._levels = lru_cache(None)(partial(Levels, terms=terms, flaws=flaws))

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, self._arguments

    def solve(
        self, circuit: QuantumCircuit, shots: int, rng: np.random.Generator
    ) -> Solution | None:
        """Return the sources of a circuit's bits, or ``None`` if it needs Aer."""
        if (reading := self._reader.read(circuit)) is None:
            return None
        opening, body, closing, clbits = reading
        key = (frozenset(clbits), opening.duration, closing.duration, shots <= _FEW_SHOTS)
        if key not in body.known:
            body.known[key] = self._plan(reading, shots)
        if (plan := body.known[key]) is None:
            return None
        wander = {qubit: width * rng.normal() for qubit, width in self._flaws.wander.items()}
        bits = clbits | {gate.record: gate.bit for gate in body.records if gate.record}
        rank = {qubit: place for place, qubit in enumerate(bits)}
        parts: list[Outcomes | Drawn] = []
        for course, records in plan.courses:
            group = course.group
            measured = tuple(sorted(filter(rank.__contains__, group), key=rank.__getitem__))
            first, last = (_of_group(ends, group) for ends in (opening, closing))
            solver = plan.levels.get(group, self._dense)
            probabilities = solver.probabilities(first, course, last, measured, wander)
            parts.append(Outcomes(measured + records, probabilities))
        parts.sort(key=lambda part: rank[part.qubits[0]])
        if (history := plan.history) is None:
            return Solution(parts, bits, {}, (0.0, 0))
        measured = tuple(qubit for qubit in plan.wide if qubit in clbits)
        setting = self._setting(reading, plan, history, wander)
        shots_of = Trajectories(history, setting, np.array(measured, int))
        parts.append(Drawn(measured + shots_of.records, shots_of.draw))
        sources = {
            g.record: g.qubits[0] for g in body.records if g.record and g.qubits[0] in plan.wide
        }
        worst = max([*measured, *sources.values()], key=history.left_out.__getitem__)
        return Solution(parts, bits, sources, (float(history.left_out[worst]), worst))

    def _plan(self, reading: Reading, shots: int) -> _Plan | None:
        body = reading.body
        ties = [gate.qubits for gate in body.gates() if len(gate.qubits) > 1]
        read = {*reading.clbits, *(gate.qubits[0] for gate in body.records)}
        groups = clusters([*self._clusters, *ties, *zip(read)])
        groups = [group for group in groups if not read.isdisjoint(group)]
        levels = self._with_exchanges(body, groups)
        wide = [group for group in groups if len(group) > MAX_CLUSTER]
        if self._flawed and shots <= _FEW_SHOTS:
            middling = [group for group in groups if MAX_MATRIX_QUBITS < len(group) <= MAX_CLUSTER]
            wide += [group for group in middling if self._loses_nothing(reading, group)]
        qubits, history = tuple(sorted(qubit for group in wide for qubit in group)), None
        exact_on_aer = self.suits_aer and not self._flawed
        try:
            history = self._history(reading, qubits) if wide else None
        except NotClassicalError as error:
            if self.suits_aer and not self._flaws.beyond_aer:
                return None
            raise ValueError(
                f"terms and gates tie {max(map(len, wide))} qubits together. A group of more than "
                f"{MAX_CLUSTER} takes any one-qubit gates at the very start and end, and between "
                f"them only delays, measurements, x, y and diagonal gates such as cz; got {error}."
            ) from None
        if exact_on_aer and history is not None and history.left_out.any():
            return None
        courses = self._courses(body, [g for g in groups if g not in wide], tuple(levels))
        if max((len(course.records) for course in courses), default=0) > _MAX_RECORDS:
            return None
        return _Plan([(course, course.records) for course in courses], levels, qubits, history)

    def _with_exchanges(self, body: Body, groups: list[Support]) -> dict[Support, Levels]:
        played, found = dict(gate.exchange for gate in body.gates() if gate.exchange), {}
        for group in groups if played else ():
            if pairs := [pair for pair in played if pair[0] in group]:
                if noisy := sorted({*group}.intersection(self._noise.qubits)):
                    raise ValueError(
                        f"a gate with an exchange cannot be simulated with slow noise, got both on "
                        f"qubits {list(group)}. Remove the slow noise of {noisy}, or use wander."
                    )
                leaking = frozenset(pair[0] for pair in pairs if played[pair].leakage)
                found[group] = self._levels(group, leaking)
        return found

    def _history(self, reading: Reading, qubits: Support) -> History:
        before, after = reading.opening.duration / 2, reading.closing.duration / 2
        return self._historian.history(reading.body, qubits, before, after)

    def _loses_nothing(self, reading: Reading, group: Support) -> bool:
        try:
            return not self._history(reading, group).left_out.any()
        except NotClassicalError:
            return False

    def _courses(
        self, body: Body, groups: list[Support], timed: tuple[Support, ...]
    ) -> list[Course]:
        group_of = {qubit: group for group in groups for qubit in group}
        cluster_of = {q: cluster for q, cluster in self._cluster_of.items() if q in group_of}
        # These groups idle as one, with or without terms, so that their programs tell the time.
        cluster_of |= {qubit: group for group in timed for qubit in group}

        def programs(segment: Segment) -> Mapping[Support, tuple]:
            if (key := ("programs", tuple(groups), timed)) not in segment.known:
                found = defaultdict(list)
                for step in play(segment.moments, cluster_of, sliced=True) if groups else ():
                    if step.qubits[0] in group_of:
                        found[group_of[step.qubits[0]]].append(step)
                segment.known[key] = {group: tuple(steps) for group, steps in found.items()}
            return segment.known[key]

        runs = [(programs(segment), count) for segment, count in body.runs]
        return [
            Course(group, tuple((of[group], n) for of, n in runs if group in of), body.shared)
            for group in groups
        ]

    def _setting(
        self, reading: Reading, plan: _Plan, history: History, wander: Mapping[int, float]
    ) -> Setting:
        def matrices(first: Mapping, second: Mapping) -> np.ndarray:
            return np.array([_product(first.get(q, ()) + second.get(q, ())) for q in plan.wide])

        def spread(values: Mapping[int, float]) -> np.ndarray:
            result = np.zeros(self._size)
            result[list(values)] = list(values.values())
            return result

        wide = list(plan.wide)
        prepared, measured = np.zeros((self._size, 3)), np.zeros((self._size, 4))
        opening = matrices(reading.opening.gates, history.opening)
        heights = 1 - 2 * spread(self._flaws.preparation)[wide, None]
        prepared[wide] = opening[:, 1:, 0] + heights * opening[:, 1:, 3]
        measured[wide] = matrices(history.closing, reading.closing.gates)[:, 3]
        turns = (np.pi * history.exposure * spread(v) for v in (self._noise.parity, wander))
        return Setting(prepared, measured, *turns)


def _of_group(ends: Ends, group: Support) -> tuple[tuple[tuple[Gate, ...], ...], float]:
    return tuple([ends.gates.get(qubit, ()) for qubit in group]), ends.duration


@lru_cache(20_000)
def _product(gates: tuple[Gate, ...]) -> np.ndarray:
    return reduce(lambda total, gate: gate.transfer @ total, gates, np.eye(4))
