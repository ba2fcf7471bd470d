"""A backend whose idle qubits evolve under a Lindbladian."""

import copy
import uuid
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit
from qiskit.providers import BackendV2, JobV1
from qiskit.quantum_info import Kraus
from qiskit.result import Result
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import ReadoutError, pauli_error

from ..algebra import checks
from ..algebra.paulis import Support
from ..dynamics.matrices import MAX_DENSE_QUBITS
from ..dynamics.measurements import for_aer
from ..experiment.device import calibration
from ..experiment.running.finished_job import FinishedJob
from ..model.lindbladian import Lindbladian
from . import flaws
from .binding import bound_circuits
from .engine import MAX_CLUSTER, Engine
from .exchange import Exchange
from .noise_model import IdleChannels
from .sampling import check_single_shots, sample
from .target import build_target, reported_gates
from .timeline import scheduled_samples

# Terms that move a qubit by less than this would take over 1e8 shots to see.
_NEGLIGIBLE = 1e-4

# NumPy counts in 64-bit integers.
_MAX_SHOTS = 2**63 - 1


class LindbladianSimulator(AerSimulator):
    """A simulated device whose idle qubits evolve under a :class:`Lindbladian` and its slow noise.

    By default gates are perfect and take no time. There may be any number of qubits. Those that
    terms or gates tie together form a group. A group of up to 8 takes any terms and gates. A wider
    one takes Z, ZZ, relaxation and dephasing, and in the middle of a circuit only echo pulses,
    measurements and diagonal gates. Its other terms are left out with a warning, up to
    ``max_left_out``.

    Circuits with control flow, or in which a small group keeps more than 8 bits of mid-circuit
    measurements, and runs with a ``noise_model``, are handed to Aer with the idle channels written
    in, for clusters of at most 6.

    Args:
        lindbladian: The model, in s or a unit that converts to it.
        coupling_map: The coupled pairs. By default all qubits are coupled.
        preparation_error: The probability that a qubit starts in 1: one number, one for each
            qubit, or a dictionary by qubit.
        readout_error: Likewise, where each entry is a probability or the pair (P(1|0), P(0|1)).
            A tuple of two numbers is that pair for all qubits.
        readout_crosstalk: By pair (a, b), the rise of P(1|0) of a when b is measured and is in 1.
            One number applies to each coupled pair, both ways.
        wander: The standard deviation in Hz of a detuning that is drawn anew for each circuit.
            This and the next two are given as ``preparation_error`` is.
        over_rotation: The angle in rad by which ``sx`` turns too far. ``x`` has twice as much.
        tilt: The angle in rad by which the axis of ``sx`` and ``x`` leans towards Z.
        pulse_time: The length in s of each one-qubit gate that is no turn about Z.
        gate_durations: Lengths in s, by gate name or by ``(name, qubits)``. ``"measure"`` is a
            mid-circuit measurement, here and in ``gate_errors``.
        gate_errors: Likewise, the error that follows a gate: an average gate error, for
            depolarising noise, or a model with ``time_unit="layer"``, which may reach other qubits.
            While such a gate plays, its error replaces the idle terms within its qubits.
        exchanges: By pair, the :class:`Exchange` that each two-qubit gate on it adds before its
            error. Such a pair's group may have up to four qubits, and no slow noise.
        max_left_out: Refuse a circuit in which the terms that a wide group leaves out could move
            a qubit's Bloch vector by more than this.
        dt: The length in s of a sample, the default unit of a delay. By default 1 ns. A circuit
            does not record the ``dt`` that it was made for, so give that of its device.
        backend_options: Aer's options, such as ``seed_simulator``.

    >>> backend = LindbladianSimulator(Lindbladian({"X0": 1e6}))
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.delay(1571, unit="ns")
    >>> backend.run(circuit.measure_all(inplace=False), shots=100).result().get_counts()
    {'1': 100}
    """

    _dt_is_given = False
    #: The gates' lengths on the backend that is copied, whether or not they are simulated.
    _reported_durations: Mapping[tuple[str, Support], float] = MappingProxyType({})

    def __init__(
        self,
        lindbladian: Lindbladian,
        *,
        coupling_map: CouplingMap | Iterable[Sequence[int]] | None = None,
        preparation_error: Any = 0.0,
        readout_error: Any = 0.0,
        readout_crosstalk: Any = 0.0,
        wander: Any = 0.0,
        over_rotation: Any = 0.0,
        tilt: Any = 0.0,
        pulse_time: float = 0.0,
        gate_durations: Mapping[Any, float] | None = None,
        gate_errors: Mapping[Any, float | Lindbladian] | None = None,
        exchanges: Mapping[tuple[int, int], Exchange] | None = None,
        max_left_out: float = 0.5,
        dt: float | None = None,
        **backend_options: Any,
    ):
        if not isinstance(lindbladian, Lindbladian):
            raise ValueError(f"lindbladian must be a Lindbladian, got {checks.shown(lindbladian)}")
        lindbladian, edges = lindbladian.in_unit("s"), None
        if coupling_map is not None:
            edges = [checks.distinct_qubits("each pair of coupling_map", e) for e in coupling_map]
        qubits = range(max([lindbladian.num_qubits, *(max(edge) + 1 for edge in edges or ())]))
        self._flaws = flaws.Flaws(
            flaws.by_qubit("preparation_error", preparation_error, qubits, checks.probability),
            flaws.readout_pairs(readout_error, qubits),
            flaws.crosstalk_pairs(readout_crosstalk, qubits, edges),
            flaws.by_qubit("wander", wander, qubits, flaws.not_negative),
            flaws.by_qubit("over_rotation", over_rotation, qubits, checks.finite),
            flaws.by_qubit("tilt", tilt, qubits, checks.finite),
            flaws.gate_durations_of(gate_durations, pulse_time, qubits),
            flaws.gate_errors_of(gate_errors, qubits),
            flaws.exchanges_of(exchanges, qubits),
        )
        self._lindbladian = lindbladian
        self._max_left_out = flaws.not_negative("max_left_out", max_left_out)
        self._dt_is_given, dt = dt is not None, 1e-9 if dt is None else checks.positive("dt", dt)
        self._engine = Engine(lindbladian, self._flaws, len(qubits), dt)
        target = self._build_target(qubits, edges, dt)
        super().__init__(target=target, **{"method": "density_matrix", **backend_options})
        self.name = "lindbladian_simulator"
        self._seed = self.options.seed_simulator
        self._calls: int | None = None

    @classmethod
    def from_backend(
        cls,
        backend: BackendV2,
        extra: Lindbladian | None = None,
        *,
        zz: bool = False,
        gates: bool = False,
        **options: Any,
    ) -> "LindbladianSimulator":
        """Simulate a backend's reported T1, T2, readout errors and coupling map, plus ``extra``.

        Args:
            backend: The device, or a snapshot of it.
            extra: Terms and slow noise to add.
            zz: Include the reported ZZ, which ties the whole device into one group.
            gates: Include the gates' reported durations, and their errors as depolarising noise.
            options: Any of the simulator's. They replace what is reported.
        """
        if not isinstance(extra, Lindbladian | None):
            raise ValueError(f"extra must be a Lindbladian or None, got {checks.shown(extra)}")
        qubits = range(backend.num_qubits)
        model = calibration.coherence_model(backend, qubits) or Lindbladian(qubits=qubits)
        if zz:
            if not (couplings := calibration.reported_zz(backend, qubits)):
                warnings.warn(f"{backend.name} reports no ZZ, so none is simulated", stacklevel=2)
            model += Lindbladian.from_device(qubits, zz=couplings)
        reported = {
            "coupling_map": calibration.coupled_pairs(backend, qubits),
            "readout_error": [calibration.readout_errors(backend, qubit) for qubit in qubits],
            "dt": backend.target.dt,
        }
        played, model = (
            reported_gates(backend),
            model if extra is None else model + extra.in_unit("s"),
        )
        simulator = cls(model, **{**reported, **(played if gates else {}), **options})
        simulator._reported_durations = played["gate_durations"]
        return simulator

    @property
    def lindbladian(self) -> Lindbladian:
        """The model, in s. Experiments choose their default times from its strength."""
        return self._lindbladian

    def run(self, circuits: Any, parameter_binds: Any = None, **run_options: Any) -> JobV1:
        """Run one circuit or several, with Aer's run options. Delays too may be parameters."""
        circuits = bound_circuits(circuits, parameter_binds)
        for circuit in circuits:
            if circuit.num_qubits > self.num_qubits:
                raise ValueError(
                    f"circuits must have at most {self.num_qubits} qubits, got {circuit.num_qubits}"
                )
        self._warn_of_another_dt(circuits)
        options = {name: getattr(self.options, name) for name in _OPTIONS_USED}
        options |= {name: value for name, value in run_options.items() if value is not None}
        if options["seed_simulator"] is None:
            # The runtime's sampler overwrites the option, even when it has no seed of its own.
            options["seed_simulator"] = self._seed
        if (seed := options["seed_simulator"]) is not None:
            options["seed_simulator"] = seed = _own_seed(seed, self._calls or 0, circuits[:1])
            self._calls = None if self._calls is None else self._calls + 1
        if options.get("meas_level", 2) != 2:
            raise ValueError(f"meas_level must be 2 (counts), got {options['meas_level']!r}")
        checks.integer("shots", options["shots"], 1, _MAX_SHOTS)
        shots, memory = options["shots"], bool(options["memory"])
        results, worst = [], (0.0, 0)
        for position, circuit in enumerate(circuits):
            rng = np.random.default_rng(None if seed is None else [seed, position])
            plain = options["noise_model"] is None
            if (solution := self._engine.solve(circuit, shots, rng) if plain else None) is None:
                return self._run_on_aer(circuits, options)
            if (worst := max(worst, solution.left_out))[0] > self._max_left_out:
                raise ValueError(
                    f"{_left_out(*worst)}, and max_left_out is {self._max_left_out:g}. Remove "
                    "those terms or the couplings that make the group wide, or raise max_left_out."
                )
            data = sample(*solution[:3], self._flaws, shots, memory, rng)
            results.append(_experiment_result(circuit, data, shots))
        if worst[0] > _NEGLIGIBLE:
            warnings.warn(_left_out(*worst), stacklevel=2)
        header = {"backend_name": self.name, "backend_version": self.backend_version}
        result = {**header, "job_id": str(uuid.uuid4()), "success": True, "results": results}
        result |= {"status": "COMPLETED", "metadata": {}}
        return FinishedJob(self, Result.from_dict(result))

    def _build_target(self, qubits: range, edges: list[Support] | None, dt: float) -> Target:
        return build_target(self._lindbladian, qubits, edges, self._flaws, dt)

    def _warn_of_another_dt(self, circuits: list[QuantumCircuit]) -> None:
        """A circuit shows its ``dt`` only by the samples that its gates were scheduled to take."""
        dt = self.target.dt
        for circuit in circuits:
            for gate, samples in scheduled_samples(circuit).items():
                own = self._flaws.duration(*gate)
                lengths = own, self._reported_durations.get(gate, own)
                # A gate that takes no time here says nothing against a dt that was given.
                telling = any(lengths) or not self._dt_is_given
                if telling and all(abs(length / dt - samples) > 1 for length in lengths):
                    warnings.warn(
                        f"{circuit.name} was scheduled for another device: its {gate[0]} takes "
                        f"{samples:g} samples, and {lengths[1] / dt:.0f} here. Its delays are read "
                        f"with dt={dt:.4g} s. Pass that device's dt, or use from_backend.",
                        stacklevel=3,
                    )
                    return

    def _run_on_aer(self, circuits: list, options: dict[str, Any]) -> JobV1:
        if lost := self._flaws.beyond_aer or not self._engine.suits_aer:
            needs = f"clusters of at most {MAX_DENSE_QUBITS} coupled qubits"
            raise ValueError(
                "control flow, a noise_model and many bits of mid-circuit measurements are handed "
                "to Aer, which needs a simulator with "
                + (f"no {', '.join(lost)}" if isinstance(lost, list) else needs)
            )
        check_single_shots(options["shots"], "for circuits that are handed to Aer")
        model = self._lindbladian
        model._warn_of_slow_noise("circuits that are handed to Aer leave", model.qubits)
        channels, noisy = IdleChannels(self._lindbladian, self.target.dt), []
        for circuit in circuits:
            wide = for_aer(circuit).copy()
            wide.add_bits([Qubit() for _ in range(self.num_qubits - circuit.num_qubits)])
            noisy.append(self._with_errors(channels.insert(wide)))
        return super().run(noisy, **options)

    def _with_errors(self, circuit: QuantumCircuit) -> QuantumCircuit:
        result = circuit.copy_empty_like()
        for qubit in sorted({circuit.find_bit(q).index for s in circuit.data for q in s.qubits}):
            if flip := self._flaws.preparation.get(qubit):
                result.append(Kraus(pauli_error([("X", flip), ("I", 1 - flip)])), [qubit])
        for step in circuit.data:
            result.append(step)
            if step.name == "measure":
                up, down = self._flaws.readout.get(
                    circuit.find_bit(step.qubits[0]).index, (0.0, 0.0)
                )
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
        twin._calls = 0
        return twin

    def __repr__(self) -> str:
        return f"LindbladianSimulator({self._lindbladian!r})"


_OPTIONS_USED = ("shots", "memory", "seed_simulator", "noise_model")


def _own_seed(seed: int, call: int, circuits: Sequence[QuantumCircuit]) -> int:
    """Mix in the circuits, since the jobs of a split run all come with the same seed."""
    steps = [(s.name, [c.find_bit(q).index for q in s.qubits]) for c in circuits for s in c.data]
    # An experiment's digest of its setup says nothing that the steps do not.
    labels = [{k: v for k, v in c.metadata.items() if k != "setup"} for c in circuits]
    content = zlib.crc32(repr([steps, labels]).encode())
    return int(np.random.default_rng([seed, call, content]).integers(2**62))


def _left_out(size: float, qubit: int) -> str:
    return (
        f"a group of more than {MAX_CLUSTER} qubits keeps only Z, ZZ, relaxation, dephasing and "
        "ideal echo pulses. What it leaves out could move the Bloch vector of qubit "
        f"{qubit} by up to {size:.2g}"
    )


def _experiment_result(circuit: QuantumCircuit, data: dict[str, Any], shots: int) -> dict[str, Any]:
    return {
        "shots": shots,
        "success": True,
        "status": "DONE",
        "meas_level": 2,
        "data": data,
        "header": {
            "name": circuit.name,
            "metadata": circuit.metadata,
            "memory_slots": circuit.num_clbits,
            "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        },
    }
