"""How circuits are sent to each kind of backend, and how many fit in a job."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from ...dynamics.measurements import is_measurement

#: What IBM's service takes in one job: shots over all circuits, seconds on the device, and
#: instructions of the control system for each qubit.
MAX_JOB_SHOTS = 10_000_000
MAX_JOB_SECONDS = 3 * 3600.0
MAX_JOB_INSTRUCTIONS = 26_800_000

# Our estimates of the last two leave out loading, and whatever the sampler adds.
_SAFE_SHARE = 2 / 3

# An operation takes several of those instructions, and so does the reset before each circuit.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10}
_ONE_QUBIT_GATE, _WIDER_GATE, _INITIALISATION = 2, 5, 50

# Aer seeds circuit i with seed + 2113 i, and its trajectory j with that plus j.
_AER_SEED_SPACING = 2113


def sampler_job_size(
    times: Sequence[float],
    examples: Mapping[float, QuantumCircuit],
    seconds: Mapping[float, float],
    shots: int,
    strict: bool,
) -> int:
    """Return the most circuits in a row that keep every job within IBM's limits.

    ``examples`` and ``seconds`` give a circuit and the length of a shot for each of the ``times``.
    If ``strict``, a circuit that fits in no job is refused.
    """
    instructions = {time: _instructions(circuit) for time, circuit in examples.items()}
    costs = np.array([[shots, shots * seconds[time], instructions[time]] for time in times], float)
    limits = np.array([MAX_JOB_SHOTS, MAX_JOB_SECONDS, MAX_JOB_INSTRUCTIONS])
    if strict:
        _check_one_circuit(shots, *costs.max(axis=0)[1:])
    limits[1:] *= _SAFE_SHARE
    totals = np.vstack([np.zeros(3), costs.cumsum(axis=0)])
    # The number of circuits that fit, from each circuit on; those near the end all do.
    ends = np.min([np.searchsorted(t, t + top, "right") for t, top in zip(totals.T, limits)], 0) - 1
    room = (ends - np.arange(len(totals)))[ends < len(times)]
    return max(int(room.min(initial=len(times))), 1)


def direct_job_size(
    backend: BackendV2, num_qubits: int, run_options: Mapping[str, Any]
) -> int | None:
    """Return the most circuits for one job of ``backend.run``, or ``None`` for no limit."""
    shots, options = run_options["shots"], backend.options
    method = run_options.get("method", getattr(options, "method", "automatic"))
    samples_once = method == "density_matrix" or (method == "automatic" and shots > 2**num_qubits)
    if hasattr(options, "noise_model") and shots > _AER_SEED_SPACING and not samples_once:
        return 1
    return None


def run_directly(backend: BackendV2, circuits: list, options: Mapping[str, Any]) -> Any:
    """Start a job that names ``backend``. A snapshot's job would name its inner simulator, and
    the experiment's data would then take that for the device."""
    job = backend.run(circuits, **options)
    if type(job).__name__ == "AerJob":
        job._backend = backend
    return job


def job_options(
    backend: BackendV2, batches: Sequence[Sequence[QuantumCircuit]], run_options: Mapping[str, Any]
) -> list[dict]:
    """Return the options of each direct job, with seeds far apart if there is a seed."""
    seed = run_options.get("seed_simulator", getattr(backend.options, "seed_simulator", None))
    if seed is None:
        return [dict(run_options)] * len(batches)
    # Hashing keeps runs with neighbouring seeds from sharing trajectories. A job's seed goes by
    # its first circuit, so that a resumed run does not repeat the stream of an earlier job.
    firsts = [own_metadata(batch[0])["index"] for batch in batches]
    seeds = np.random.default_rng(seed).integers(2**62, size=max(firsts) + 1)[firsts].tolist()
    return [{**run_options, "seed_simulator": value} for value in seeds]


def own_metadata(circuit: QuantumCircuit) -> Mapping[str, Any]:
    """Return a circuit's metadata from within the wrapping of any batch experiments."""
    metadata = circuit.metadata
    while "composite_metadata" in metadata:
        metadata = metadata["composite_metadata"][0]
    return metadata


def remember(job: Any, labels: Sequence[Mapping[str, Any]]) -> Any:
    """Return the job, which now knows its circuits' metadata. Some providers drop it."""
    job._lindblad_metadata = labels
    return job


def sent_with(job: Any) -> list[dict[str, Any]]:
    """Return the metadata that a job was told to remember, if any."""
    return getattr(job, "_lindblad_metadata", [])


def _instructions(circuit: QuantumCircuit) -> int:
    """Estimate the instructions of the control system on the circuit's busiest qubit."""
    load: Counter[Any] = Counter()
    for step in circuit.data:
        gate = _ONE_QUBIT_GATE if len(step.qubits) == 1 else _WIDER_GATE
        if cost := _INSTRUCTIONS.get("measure" if is_measurement(step.name) else step.name, gate):
            for qubit in step.qubits:
                load[qubit] += cost
    return _INITIALISATION + max(load.values(), default=0)


def _check_one_circuit(shots: int, seconds: float, instructions: float) -> None:
    most = min(MAX_JOB_SHOTS, int(shots * MAX_JOB_SECONDS / seconds) if seconds else MAX_JOB_SHOTS)
    if shots > most:
        raise ValueError(
            f"shots must be at most {most:,} for a circuit to fit in a job on this device, got "
            f"{shots:,}. Raise num_settings instead."
        )
    if instructions > MAX_JOB_INSTRUCTIONS:
        raise ValueError(
            f"max_time must keep a circuit within {MAX_JOB_INSTRUCTIONS:,} instructions for each "
            f"qubit on this device, got about {instructions:,.0f}"
        )
