"""Submitting an experiment's circuits, finishing a run that broke off, and finding one again."""

import warnings
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit_experiments.framework import BaseExperiment, ExperimentData

from ..algebra import checks
from ..design import budget
from .circuits.evolution import Evolution
from .running import device_time, jobs
from .running.records import labelled, own_round, times_run
from .running.run_data import RunData
from .saving.stored_design import design_of
from .schedules.base import Schedule


class Runner(BaseExperiment):
    """The part of the experiment that deals with jobs, whatever its circuits are."""

    #: The stored design of an earlier run, whose times and coupling replace today's.
    _earlier: Mapping[str, Any] | None = None

    #: The data of a first round, with which that of the next run starts.
    _first_round: ExperimentData | None = None

    @property
    @abstractmethod
    def _schedule(self) -> Schedule:
        """Which circuits are run."""

    @abstractmethod
    def _nodes(self) -> tuple[Evolution, np.ndarray, int]:
        """Return the evolution, the times that will run, and the number of settings for each."""

    def resume(
        self,
        data: ExperimentData,
        backend: BackendV2 | None = None,
        sampler: Any = None,
        **run_options: Any,
    ) -> ExperimentData:
        """Run only the circuits that ``data`` lacks, and analyse them together with it.

        It first waits for the jobs of ``data``, which is left as it is. The seed, the times and
        by default the shots are those of ``data``, even if the calibration has changed since.

        Returns:
            New data, with the old counts and the new.
        """
        design = design_of(data.metadata)
        if list(data.metadata["physical_qubits"]) != list(self.physical_qubits):
            raise ValueError(
                f"data must come from the qubits {list(self.physical_qubits)}, "
                f"got {data.metadata['physical_qubits']}"
            )
        done = own_round(labelled(data.block_for_results()), design)
        seeds = {record["seed"] for record in done} or {design.get("seed")}
        if len(seeds) > 1:
            raise ValueError(f"data must hold one run, got runs with the seeds {sorted(seeds)}")
        if done and run_options.get("shots") is None:
            totals = Counter(sum(record["counts"].values()) for record in done)
            run_options["shots"] = int(totals.most_common(1)[0][0])
        backend_run = run_options.pop("backend_run", None)
        run = self._configured(
            backend or self.backend or data.backend, sampler, backend_run, run_options
        )
        if run.backend is None:
            raise ValueError("backend must be given, since saved data does not keep it, got None")
        run = run._repeating({**design, "times": times_run(done, design), "seed": seeds.pop()})
        circuits = _not_among(run._transpiled_circuits(), done)
        run._check_length(len(circuits))
        whole = _without_failed_jobs(data)
        whole.add_jobs(run._run_jobs(circuits, sampler, **vars(run.run_options)))
        return run.analysis.run(whole) if run.analysis else whole

    def recover(self, job_ids: Iterable[Any], service: Any = None) -> ExperimentData:
        """Fetch the jobs of an earlier run of this experiment and analyse them. Nothing is run.

        Args:
            job_ids: The ids, as in ``data.job_ids``, or the jobs themselves.
            service: What has the jobs, such as a ``QiskitRuntimeService``. By default the
                backend's own.
        """
        found = jobs.fetch(job_ids, service, self.backend)
        data = self.copy()._initialize_experiment_data()
        data.add_jobs(found)
        return self.analysis.run(data) if self.analysis else data

    def _configured(
        self, backend: Any, sampler: Any, backend_run: bool | None, options: Mapping[str, Any]
    ) -> "Runner":
        """Return a copy that knows its backend, its route there and its run options."""
        run = self.copy()
        if backend_run is not None:
            run._backend_run = backend_run
        if sampler is not None and (backend is None or not run._backend_run):
            backend = sampler._backend
        if backend is not None:
            run._set_backend(backend)
        run.set_run_options(**options)
        if sampler is not None and not run._backend_run:
            run._backend_run = False
            run.set_run_options(**jobs.sampler_options(sampler, vars(run.run_options)))
        return run

    def _repeating(self, design: Mapping[str, Any]) -> "Runner":
        """Return a copy that builds the circuits of a stored design."""
        run = self.copy()
        run._earlier = design
        if design.get("seed") is not None:
            run.set_experiment_options(seed=design["seed"])
        return run

    def _initialize_experiment_data(self) -> ExperimentData:
        first, self._first_round = self._first_round, None
        data = RunData(experiment=self)
        if first is not None:
            data.add_data([dict(datum) for datum in first.data()])
        return data

    def _finalize(self) -> None:
        # A composite calls this too, after giving its run options to its children.
        self._check_length()

    def _check_length(self, num_circuits: int | None = None) -> None:
        evolution, times, count = self._nodes()
        shots = self._shots(len(times) * count)
        each = device_time.shot_times(evolution, times, vars(self.run_options)).mean()
        total = (len(times) * count if num_circuits is None else num_circuits) * shots * each
        simulated = self._is_direct(self.backend) and jobs.is_simulator(self.backend)
        device_time.check_length(evolution, times, total, simulated)

    def _shots(self, num_circuits: int) -> int:
        # Not a default run option, which every composite would warn of overriding.
        shots = getattr(self.run_options, "shots", None)
        if shots is None:
            return budget.default_shots(num_circuits)
        return checks.integer("shots", shots, 1)

    def _is_direct(self, backend: BackendV2) -> bool:
        return not jobs.needs_sampler(backend) if self._backend_run is None else self._backend_run

    def _job_size(self, circuits: list[QuantumCircuit], backend: BackendV2) -> int | None:
        """Return the most of these circuits for one job, or ``None`` for no limit."""
        evolution, times, count = self._nodes()
        options = {**vars(self.run_options), "shots": self._shots(len(times) * count)}
        if self._is_direct(backend):
            own = jobs.direct_job_size(backend, self.num_qubits, options)
        else:
            seconds = device_time.shot_times(evolution, times, options)
            own = jobs.sampler_job_size(
                backend, circuits, dict(zip(times.tolist(), seconds)), options["shots"]
            )
        return min(filter(None, (self._max_circuits(backend), own)), default=None)

    def job_info(self, backend: BackendV2 | None = None) -> dict[str, Any]:
        """Return the number of circuits, and how ``run`` would split them into jobs."""
        run = self._configured(backend, None, None, {})
        if run.backend is None:
            return super().job_info()
        circuits = run._transpiled_circuits()
        size = run._job_size(circuits, run.backend)
        return {
            "Total number of circuits in the experiment": len(circuits),
            "Maximum number of circuits per job": size,
            "Total number of jobs": -(-len(circuits) // (size or len(circuits))),
        }

    def _run_jobs(
        self, circuits: list[QuantumCircuit], sampler: Any = None, **options: Any
    ) -> list:
        if not circuits:
            return []
        if special := self._schedule.own_jobs(circuits, None if sampler else self.backend, options):
            return special
        run = self._configured(self.backend, sampler, None, options)
        _, times, count = run._nodes()
        options = {**vars(run.run_options), "shots": run._shots(len(times) * count)}
        run._backend_run = run._is_direct(run.backend)
        size = run._job_size(circuits, run.backend) or len(circuits)
        batches = [circuits[start : start + size] for start in range(0, len(circuits), size)]
        own = jobs.job_options(run.backend, batches, options)
        started: list = []
        try:
            for batch, direct_options in zip(batches, own):
                if run._backend_run:
                    job = jobs.run_directly(run.backend, batch, direct_options)
                else:
                    (job,) = BaseExperiment._run_jobs(run, batch, sampler, **options)
                started.append(jobs.remember(job, batch))
        except (Exception, KeyboardInterrupt) as error:
            if not started:
                raise
            interrupted = isinstance(error, KeyboardInterrupt)
            warnings.warn(
                f"job {len(started) + 1} of {len(batches)} was not submitted: {error!r}. The jobs "
                f"before it go on, with the ids {[job.job_id() for job in started]}. "
                + "experiment.recover(job_ids) fetches them, and " * interrupted
                + "experiment.resume(data) runs the rest.",
                stacklevel=2,
            )
            if interrupted:
                raise
        return started


def _not_among(circuits: list[QuantumCircuit], done: list[dict[str, Any]]) -> list[QuantumCircuit]:
    """Return the circuits that have no record, having checked that the others are the same."""
    planned = {circuit.metadata["index"]: circuit.metadata for circuit in circuits}
    for record in done:
        own = planned.get(record["index"], {})
        if any(own.get(key) != record.get(key) for key in ("time", "prep", "basis", "frame")):
            raise ValueError(
                "data must come from an experiment with the same options, but its circuit "
                f"{record['index']} is not this one's. Use data.experiment.resume(data)."
            )
    present = {record["index"] for record in done}
    return [circuit for circuit in circuits if circuit.metadata["index"] not in present]


def _without_failed_jobs(data: ExperimentData) -> ExperimentData:
    """Copy the counts. A failed job would keep the finished run in a state of error."""
    copy = RunData._adopt(data.copy(copy_results=False))
    useful = {datum.get("job_id") for datum in copy.data()}
    for job_id in set(copy.job_ids) - useful:
        del copy._jobs[job_id]
    copy._db_data.job_ids = [job_id for job_id in copy.job_ids if job_id in useful]
    return copy
