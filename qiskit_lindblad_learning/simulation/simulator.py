"""A backend whose idle qubits evolve under a Lindbladian."""

import copy
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, count, repeat
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import IfElseOp, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobStatus, JobV1
from qiskit.quantum_info import Kraus
from qiskit.result import Result
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import ReadoutError, pauli_error

from ..experiment import calibration
from ..model import checks
from ..model.lindbladian import Lindbladian
from ..model.supports import AUTO_ALL_QUBITS
from .engine import Engine, Outcomes
from .noise_model import IdleChannels
from .sampling import sample

_ONE_QUBIT = ("id", "rz", "sx", "x", "y", "z", "h", "s", "sdg", "rx", "ry", "reset", "delay")
_TWO_QUBIT = ("cz", "cx", "rzz")


class LindbladianSimulator(AerSimulator):
    """A simulated device whose idle qubits evolve exactly under a :class:`Lindbladian`.

    Gates are perfect and take no time. There may be any number of qubits, if the model splits
    into independent clusters of at most 8. Circuits with mid-circuit measurements, control flow
    or gates that tie more qubits together, and runs with a ``noise_model``, are handed to Aer with
    the idle channels written in, for clusters of at most 6.

    Args:
        lindbladian: The model.
        coupling_map: The coupled pairs. By default all qubits are coupled.
        preparation_error: The probability that a qubit starts in 1: one number, one for each
            qubit, or a dictionary by qubit.
        readout_error: Likewise, where each entry is a probability or the pair (P(1|0), P(0|1)).
            A tuple of two numbers is that pair for all qubits.
        dt: The step of the delays, in s.
        backend_options: Aer's options, such as ``seed_simulator``.

    >>> backend = LindbladianSimulator(Lindbladian({"X0": 1e6}))
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.delay(1571, unit="ns")
    >>> backend.run(circuit.measure_all(inplace=False), shots=100).result().get_counts()
    {'1': 100}
    """

    def __init__(
        self,
        lindbladian: Lindbladian,
        *,
        coupling_map: CouplingMap | Iterable[Sequence[int]] | None = None,
        preparation_error: Any = 0.0,
        readout_error: Any = 0.0,
        dt: float = 1e-9,
        **backend_options: Any,
    ):
        if not isinstance(lindbladian, Lindbladian):
            raise ValueError(f"lindbladian must be a Lindbladian, got {lindbladian!r}")
        lindbladian, edges = lindbladian.in_unit("s"), None
        if coupling_map is not None:
            edges = [checks.distinct_qubits("each pair of coupling_map", e) for e in coupling_map]
        qubits = range(max([lindbladian.num_qubits, *(max(edge) + 1 for edge in edges or ())]))
        given = checks.per_qubit("preparation_error", preparation_error, qubits)
        self._preparation = {
            q: checks.probability("preparation_error", p) for q, p in given.items()
        }
        self._readout = _readout_pairs(readout_error, qubits)
        self._lindbladian = lindbladian
        self._engine = Engine(
            lindbladian, self._preparation, self._readout, checks.positive("dt", dt)
        )
        target = _target(qubits, edges, self._readout, dt)
        super().__init__(target=target, **{"method": "density_matrix", **backend_options})
        self.name = "lindbladian_simulator"
        self._seed = self.options.seed_simulator
        self._calls: Iterator[int] = repeat(0)

    @classmethod
    def from_backend(
        cls, backend: BackendV2, extra: Lindbladian | None = None, **options: Any
    ) -> "LindbladianSimulator":
        """Simulate a backend's reported T1, T2, readout errors and coupling map, plus ``extra``.

        Reported ZZ is left out, since it would tie the whole device into one cluster.
        """
        qubits = range(backend.num_qubits)
        model = calibration.coherence_model(backend, qubits) or Lindbladian(qubits=qubits)
        reported = {
            "coupling_map": calibration.coupled_pairs(backend, qubits),
            "readout_error": [calibration.readout_errors(backend, qubit) for qubit in qubits],
            "dt": backend.target.dt or 1e-9,
        }
        return cls(
            model if extra is None else model + extra.in_unit("s"), **{**reported, **options}
        )

    @property
    def lindbladian(self) -> Lindbladian:
        """The model. Experiments choose their default times from its strength."""
        return self._lindbladian

    def run(self, circuits: Any, parameter_binds: Any = None, **run_options: Any) -> JobV1:
        """Run one circuit or several, with Aer's run options."""
        circuits = [circuits] if isinstance(circuits, QuantumCircuit) else list(circuits)
        for circuit in circuits:
            if circuit.num_qubits > self.num_qubits:
                raise ValueError(
                    f"circuits must have at most {self.num_qubits} qubits, got {circuit.num_qubits}"
                )
        options = {name: getattr(self.options, name) for name in _OPTIONS_USED}
        options |= {name: value for name, value in run_options.items() if value is not None}
        if options["seed_simulator"] is None:
            # The runtime's sampler overwrites the option, even when it has no seed of its own.
            options["seed_simulator"] = self._seed
        if (seed := options["seed_simulator"]) is not None:
            options["seed_simulator"] = _own_seed(seed, next(self._calls), circuits[:1])
        if options.get("meas_level", 2) != 2:
            raise ValueError(f"meas_level must be 2 (counts), got {options['meas_level']!r}")
        checks.integer("shots", options["shots"], 1)
        results = []
        for position, circuit in enumerate(circuits):
            plain = options["noise_model"] is None and not circuit.num_parameters
            if (parts := self._engine.outcomes(circuit) if plain else None) is None:
                return self._run_on_aer(circuits, parameter_binds, options)
            results.append(_experiment_result(circuit, parts, position, options))
        header = {"backend_name": self.name, "backend_version": self.backend_version}
        result = {**header, "job_id": str(uuid.uuid4()), "success": True, "results": results}
        result |= {"status": "COMPLETED", "metadata": {}}
        return _FinishedJob(self, Result.from_dict(result))

    def _run_on_aer(self, circuits: list, parameter_binds: Any, options: dict[str, Any]) -> JobV1:
        channels, noisy = IdleChannels(self._lindbladian, self.target.dt), []
        for circuit in circuits:
            wide = circuit.copy()
            wide.add_bits([Qubit() for _ in range(self.num_qubits - circuit.num_qubits)])
            noisy.append(self._with_errors(channels.insert(wide)))
        return super().run(noisy, parameter_binds, **options)

    def _with_errors(self, circuit: QuantumCircuit) -> QuantumCircuit:
        result = circuit.copy_empty_like()
        for qubit in sorted({circuit.find_bit(q).index for s in circuit.data for q in s.qubits}):
            if flip := self._preparation.get(qubit):
                result.append(Kraus(pauli_error([("X", flip), ("I", 1 - flip)])), [qubit])
        for step in circuit.data:
            result.append(step)
            if step.name == "measure":
                up, down = self._readout.get(circuit.find_bit(step.qubits[0]).index, (0.0, 0.0))
                if up or down:
                    error = ReadoutError([[1 - up, up], [down, 1 - down]])
                    result.append(error.to_instruction(), [], step.clbits)
        return result

    def __deepcopy__(self, memo: dict) -> "LindbladianSimulator":
        # Samplers copy the backend for every job. All but the options is fixed, and can be shared.
        twin = copy.copy(self)
        twin._options = copy.copy(self._options)
        twin._options_configuration = dict(self._options_configuration)
        # A sampler sends its circuits one at a time, all with the same seed.
        twin._calls = count()
        return twin

    def __repr__(self) -> str:
        return f"LindbladianSimulator({self._lindbladian!r})"


_OPTIONS_USED = ("shots", "memory", "seed_simulator", "noise_model")


class _FinishedJob(JobV1):
    def __init__(self, backend: BackendV2, result: Result):
        super().__init__(backend, result.job_id)
        self._result = result

    def submit(self) -> None:
        raise RuntimeError("this job has already run")

    def result(self, timeout: float | None = None) -> Result:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE


def _own_seed(seed: int, call: int, circuits: Sequence[QuantumCircuit]) -> int:
    """Mix in the circuits, since the jobs of a split run all come with the same seed."""
    steps = [(s.name, [c.find_bit(q).index for q in s.qubits]) for c in circuits for s in c.data]
    content = zlib.crc32(repr([steps, [c.metadata for c in circuits]]).encode())
    return int(np.random.default_rng([seed, call, content]).integers(2**62))


def _experiment_result(
    circuit: QuantumCircuit, parts: list[Outcomes], position: int, options: Mapping[str, Any]
) -> dict[str, Any]:
    seed = options["seed_simulator"]
    rng = np.random.default_rng(None if seed is None else [seed, position])
    return {
        "shots": options["shots"],
        "success": True,
        "status": "DONE",
        "meas_level": 2,
        "data": sample(parts, options["shots"], bool(options["memory"]), rng),
        "header": {
            "name": circuit.name,
            "metadata": circuit.metadata,
            "memory_slots": circuit.num_clbits,
            "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        },
    }


def _readout_pairs(errors: Any, qubits: Sequence[int]) -> dict[int, tuple[float, float]]:
    if isinstance(errors, tuple) and np.shape(errors) == (2,):
        errors = [errors] * len(qubits)
    pairs = {}
    for qubit, entry in checks.per_qubit("readout_error", errors, qubits).items():
        if np.shape(entry) not in ((), (2,)):
            raise ValueError(f"each readout_error must be one number or two, got {entry!r}")
        up, down = entry if np.ndim(entry) else (entry, entry)
        pairs[qubit] = (
            checks.probability("readout_error", up),
            checks.probability("readout_error", down),
        )
    return pairs


def _target(
    qubits: Sequence[int],
    edges: list[tuple[int, ...]] | None,
    readout: Mapping[int, tuple[float, float]],
    dt: float,
) -> Target:
    target, gates = Target(num_qubits=len(qubits), dt=dt), get_standard_gate_name_mapping()
    # Qiskit reads durations only from listed pairs. A wide device lists none, so that experiments
    # do not take all of its pairs for couplers.
    if edges is None and len(qubits) <= AUTO_ALL_QUBITS:
        edges = list(combinations(qubits, 2))
    pairs = [None] if edges is None else [pair for edge in edges for pair in (edge, edge[::-1])]
    places: dict[str, Sequence[Any]] = dict.fromkeys(_ONE_QUBIT, tuple(zip(qubits)))
    places |= dict.fromkeys(_TWO_QUBIT if pairs else (), pairs)
    for name, where in places.items():
        target.add_instruction(gates[name], {on: on and InstructionProperties(0.0) for on in where})
    errors = {(q,): InstructionProperties(0.0, sum(readout.get(q, ())) / 2) for q in qubits}
    target.add_instruction(gates["measure"], errors)
    target.add_instruction(IfElseOp, name="if_else")
    return target
