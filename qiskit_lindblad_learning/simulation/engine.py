"""Exact outcome probabilities, one independent group of qubits at a time."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.quantum_info import PTM
from scipy import linalg

from ..estimation.data.readout import outcome_matrix
from ..model.dynamics import sparse_generator
from ..model.lindbladian import Lindbladian
from ..model.paulis import Support
from ..model.propagation import propagate
from ..model.supports import clusters
from .timeline import idle_clusters, timeline, with_idling

#: The most qubits that terms or gates may tie together: a state of 4^8 numbers.
MAX_CLUSTER = 8

_MAX_DENSE_CLUSTER = 4
_MAX_CACHED = 50_000

#: The steps of one group: ("idle", cluster, duration), or (name, qubits, parameters).
Program = tuple[tuple[str, Support, Any], ...]


class Outcomes(NamedTuple):
    """The distribution of some classical bits, the first one lowest."""

    clbits: list[int]
    probabilities: np.ndarray


class Engine:
    """Evolves Pauli vectors through gates and idling, and remembers what it has solved."""

    def __init__(
        self,
        model: Lindbladian,
        preparation_error: Mapping[int, float],
        readout_error: Mapping[int, tuple[float, float]],
        dt: float,
    ):
        self._cluster_of, self._dt = idle_clusters(model, MAX_CLUSTER), dt
        generators = model._generators()
        self._generators = {
            c: sparse_generator(generators, c) for c in set(self._cluster_of.values())
        }
        self._preparation, self._readout = preparation_error, readout_error
        self._gates: dict[tuple[str, Any], np.ndarray] = {}
        self._solve = lru_cache(_MAX_CACHED)(self._solve)  # type: ignore[method-assign]
        self._propagator = lru_cache(1024)(self._propagator)  # type: ignore[method-assign]

    def outcomes(self, circuit: QuantumCircuit) -> list[Outcomes] | None:
        """Return independent distributions of the measured bits.

        Returns ``None`` for a circuit that needs Aer: one that is not gates, resets and delays
        followed by measurements, or whose gates tie too many qubits together.
        """
        events = timeline(circuit, self._dt)
        ties = {e.qubits for e in events if len(e.qubits) > 1 and e.name != "barrier"}
        group_of = self._cluster_of
        if ties:
            group_of = {q: group for group in clusters([*ties, *self._generators]) for q in group}
        programs: dict[Support, list] = defaultdict(list)
        measured: dict[Support, dict[int, int]] = defaultdict(dict)
        clbit = {bit: place for place, bit in enumerate(circuit.clbits)}
        for waits, (_, name, qubits, step) in with_idling(events, self._cluster_of):
            for cluster, duration in waits:
                if group_of[cluster[0]] in measured:
                    return None
                programs[group_of[cluster[0]]].append(("idle", cluster, duration))
            if name in ("barrier", "delay") or not qubits:
                continue
            group = group_of.get(qubits[0], qubits)
            if group in measured and not measured[group].keys().isdisjoint(qubits):
                return None
            if name == "measure":
                measured[group][qubits[0]] = clbit[step.clbits[0]]
            elif (key := self._gate(step)) is None:
                return None
            else:
                programs[group].append((name, qubits, key))
        written = [bit for bits in measured.values() for bit in bits.values()]
        if not written or len(set(written)) < len(written) or max(map(len, measured)) > MAX_CLUSTER:
            return None
        return [
            Outcomes(list(bits.values()), self._solve(group, tuple(programs[group]), tuple(bits)))
            for group, bits in measured.items()
        ]

    def _gate(self, step: CircuitInstruction) -> Any:
        """Return what, with its name, identifies a gate's transfer matrix; ``None`` if no gate."""
        if step.is_standard_gate() or step.name == "reset":
            key: Any = tuple(step.params)
            if (step.name, key) not in self._gates:
                self._gates[step.name, key] = PTM(step.operation).data.real
        elif isinstance(step.operation, Gate) and len(step.qubits) <= _MAX_DENSE_CLUSTER:
            matrix = PTM(step.operation).data.real
            self._gates[step.name, key := matrix.tobytes()] = matrix
        else:
            return None
        return key

    def _solve(self, group: Support, program: Program, measured: Support) -> np.ndarray:
        starts = [np.array([1, 0, 0, 1 - 2 * self._preparation.get(q, 0.0)]) for q in group]
        state = reduce(np.multiply.outer, starts)
        for name, qubits, key in program:
            axes = [group.index(qubit) for qubit in reversed(qubits)]
            front = np.moveaxis(state, axes, range(len(axes)))
            vectors = front.reshape(4 ** len(axes), -1)
            if name != "idle":
                vectors = self._gates[name, key] @ vectors
            elif len(qubits) <= _MAX_DENSE_CLUSTER:
                vectors = self._propagator(qubits, key) @ vectors
            else:
                vectors = propagate(self._generators[qubits], vectors, np.array([key]))[0]
            state = np.moveaxis(vectors.reshape(front.shape), range(len(axes)), axes)
        front = np.moveaxis(
            state, [group.index(q) for q in reversed(measured)], range(len(measured))
        )
        parities = front[
            (slice(None, None, 3),) * len(measured) + (0,) * (len(group) - len(measured))
        ]
        errors = np.array([self._readout.get(qubit, (0.0, 0.0)) for qubit in measured])
        probabilities = (outcome_matrix(errors) @ parities.ravel()).clip(min=0)
        return probabilities / probabilities.sum()

    def _propagator(self, cluster: Support, duration: float) -> np.ndarray:
        return linalg.expm(self._generators[cluster].toarray() * duration)
