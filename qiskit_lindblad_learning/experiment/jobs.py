"""How circuits are sent to each kind of backend."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

#: The most shots, over all circuits, that IBM's service takes in one job.
MAX_JOB_SHOTS = 10_000_000

# Aer seeds circuit i with seed + 2113 i, and its trajectory j with that plus j.
_AER_SEED_SPACING = 2113


def needs_sampler(backend: BackendV2) -> bool:
    """Whether the backend is one of IBM's devices, which run only through a sampler.

    Any other is run directly. On those the runtime's sampler is slow, gives every circuit the
    same random stream when seeded, and may swap the backend for a plain Aer model.
    """
    return any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__)


def sampler_shots(sampler: Any) -> int | None:
    """Return the shots that the user set on a runtime sampler, if any."""
    options = getattr(sampler, "options", None)
    shots = getattr(options, "default_shots", None)
    return shots if isinstance(shots, int) and hasattr(options, "execution") else None


def circuits_per_job(
    backend: BackendV2, direct: bool, num_qubits: int, run_options: Mapping[str, Any]
) -> int | None:
    """Return the most circuits for one job, or ``None`` for no limit."""
    shots = run_options["shots"]
    if not direct:
        if shots > MAX_JOB_SHOTS and needs_sampler(backend):
            raise ValueError(
                f"shots must be at most {MAX_JOB_SHOTS:,} on this device, got {shots:,}"
            )
        return max(MAX_JOB_SHOTS // shots, 1)
    options = backend.options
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


def job_options(backend: BackendV2, num_jobs: int, run_options: Mapping[str, Any]) -> list[dict]:
    """Return the options of each direct job, with seeds far apart if there is a seed."""
    seed = run_options.get("seed_simulator", getattr(backend.options, "seed_simulator", None))
    if seed is None:
        return [dict(run_options)] * num_jobs
    # Hashing also keeps runs with neighbouring seeds from sharing trajectories.
    seeds = np.random.default_rng(seed).integers(2**62, size=num_jobs).tolist()
    return [{**run_options, "seed_simulator": value} for value in seeds]
