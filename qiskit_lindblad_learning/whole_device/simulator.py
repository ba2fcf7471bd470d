"""A backend that plays a learned device."""

import dataclasses
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import JobV1
from qiskit.transpiler import InstructionProperties, Target

from ..algebra.paulis import Support
from ..algebra.supports import clusters
from ..dynamics.measurements import is_measurement
from ..model.lindbladian import Lindbladian
from ..model.slow_noise import SlowNoise
from ..simulation.binding import bound_circuits
from ..simulation.engine import Engine, Solution
from ..simulation.flaws import Flaws, GateKey
from ..simulation.simulator import LindbladianSimulator
from .model import IDLE, SYMMETRIC, DeviceModel
from .terms import (
    Key,
    Terms,
    beside_ground,
    idling_during,
    infidelity,
    model_of,
    positive,
    summed,
    terms_of,
    within,
)
from .timing import instructions_in, up_to_readout

# An engine remembers what it has solved, in up to some hundred MB.
_MAX_ENGINES = 4


class DeviceSimulator(LindbladianSimulator):
    """What :meth:`DeviceNoise.to_simulator` returns."""

    def __init__(self, model: DeviceModel, **options: Any):
        self._model = model
        super().__init__(
            model.idle + Lindbladian(qubits=range(model.num_qubits)),
            readout_error=dict(model.readout_errors),
            gate_durations={
                _as_played(key): length
                for key, length in model.durations.items()
                if key in model.gate_errors or key[0] == "id"
            },
            dt=model.dt,
            **options,
        )
        self.name = "learned_device"
        self._engine: Any = _Engines(model, self._flaws, self.target.dt)

    def run(self, circuits: Any, parameter_binds: Any = None, **run_options: Any) -> JobV1:
        """Run one native circuit or several, with Aer's run options."""
        circuits = bound_circuits(circuits, parameter_binds)
        found = {key for circuit in circuits for key in instructions_in(circuit)}
        keys = {self._model._key(*key) for key in sorted(found)}
        self._model._warn_of_doubts(keys, {qubit for _, on in keys for qubit in on})
        self._warn_of_another_dt(circuits)
        timed = [up_to_readout(c, self._model, self.target.dt, self._length) for c in circuits]
        return super().run(timed, **run_options)

    def _length(self, name: str, on: Support) -> float:
        return self._flaws.duration(*_as_played((name, on)))

    def _build_target(self, qubits: range, edges: Any, dt: float) -> Target:
        known, standard = self._model, get_standard_gate_name_mapping()
        places: dict[str, dict[Support, Any]] = defaultdict(dict)
        places[IDLE] = {(qubit,): None for qubit in qubits}
        places["rz"] = {(qubit,): InstructionProperties(0.0, 0.0) for qubit in known.idle.qubits}
        for key in known.gate_errors:
            name, on = key
            error = sum(infidelity(_whole_error(known, key))) / (1 + 0.5 ** len(on))
            for direction in {on, on[::-1]} if name in SYMMETRIC else [on]:
                places[name][direction] = InstructionProperties(known.durations[key], error)
        for qubit, pair in known.readout_errors.items():
            length = known.durations.get(("measure", (qubit,)), 0.0)
            places["measure"][qubit,] = InstructionProperties(length, sum(pair) / 2)
        target = Target(num_qubits=len(qubits), dt=dt)
        for name, properties in places.items():
            target.add_instruction(standard.get(name) or Instruction(name, 1, 1, []), properties)
        return target

    def _run_on_aer(self, circuits: list, options: dict[str, Any]) -> JobV1:
        raise ValueError(
            "a learned device runs circuits that measure, with no noise_model of their own. It "
            "keeps at most 8 bits from the middle of a circuit for each group of coupled qubits."
        )

    def __repr__(self) -> str:
        return f"<simulator of {self._model!r}>"


class _Engines:
    """Gives each circuit an engine that knows only of the qubits which it uses."""

    def __init__(self, model: DeviceModel, flaws: Flaws, dt: float):
        self._model, self._flaws, self._dt = model, flaws, dt
        self._known: dict[frozenset[int], Engine] = {}

    def solve(
        self, circuit: QuantumCircuit, shots: int, rng: np.random.Generator
    ) -> Solution | None:
        used = frozenset(qubit for _, on in instructions_in(circuit) for qubit in on)
        if used not in self._known:
            if len(self._known) >= _MAX_ENGINES:
                self._known.clear()
            self._known[used] = self._engine(used)
        return self._known[used].solve(circuit, shots, rng)

    def _engine(self, used: frozenset[int]) -> Engine:
        model, errors = self._model, dict[GateKey, float | Lindbladian]()
        for key, own in model.gate_errors.items():
            if used.issuperset(key[1]):
                inside = within(terms_of(own), key[1])
                outside = beside_ground(summed((1, terms_of(own)), (-1, inside)), used)
                whole = summed((1, _whole_error(model, key)), (1, _each_positive(outside)))
                errors[_as_played(key)] = model_of(whole, key[1])
        idle = model_of(model._idle_on(used), range(model.num_qubits), "s")
        idle += Lindbladian(slow_noise=_slow_noise_on(model.idle.slow_noise or SlowNoise(), used))
        flaws = dataclasses.replace(self._flaws, errors=errors)
        return Engine(idle, flaws, model.num_qubits, self._dt)


def _whole_error(model: DeviceModel, key: Key) -> Terms:
    """Return the error within a gate. In the simulator it stands for the idle terms there too."""
    _, on = key
    idle = within({k: value for q in on for k, value in model._idle_terms[q].items()}, on)
    meanwhile = idling_during(idle, {key: model.durations[key]}, model.durations[key])
    return positive(summed((1, within(terms_of(model.gate_errors[key]), on)), (1, meanwhile)))


def _each_positive(terms: Terms) -> Terms:
    """A negative rate on one neighbour must not lower that on another."""
    found = {key: value for key, value in terms.items() if not key[1]}
    for labels in clusters(key for key in terms if key[1]):
        found |= positive({key: v for key, v in terms.items() if key[1] in labels})
    return found


def _slow_noise_on(noise: SlowNoise, qubits: Collection[int]) -> SlowNoise:
    spread, parity = ({q: v[q] for q in qubits if q in v} for v in (noise.spread, noise.parity))
    shared = {pair: v for pair, v in noise.correlation.items() if spread.keys() >= set(pair)}
    return SlowNoise(spread, parity, shared)


def _as_played(key: Key) -> Key:
    return ("measure", key[1]) if is_measurement(key[0]) else key
