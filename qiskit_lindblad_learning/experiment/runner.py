"""Submitting an experiment's circuits, finishing a run that broke off, and finding one again."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2, Options
from qiskit_experiments.framework import BaseExperiment, ExperimentData

from ..algebra import checks
from ..data.identity import PACKAGE_TAG, check_setups, is_tag, new_tag, setup_of, setups_of
from ..data.runs import labelled, own_round, times_run
from ..data.stored_design import KEY, design_of
from ..design import budget
from .circuits import templates
from .circuits.building import build_circuits
from .circuits.evolution import Evolution
from .running import backends, device_time, jobs, run_options
from .running.dry_run import add_cost
from .running.fetching import fetch, fetch_missing, status_of
from .running.run_data import RunData
from .running.submission import Payload, Submission, submit
from .schedules.base import Schedule

_Self = TypeVar("_Self", bound="Runner")


class Runner(BaseExperiment):
    """What deals with an experiment's jobs, whatever its circuits are. No job mixes two parts."""

    #: The stored design of an earlier run, whose times and coupling replace today's.
    _earlier: Mapping[str, Any] | None = None

    #: The data of a first round, with which that of the next run starts.
    _first_round: ExperimentData | None = None

    @abstractmethod
    def _parts(self) -> Sequence["Part"]:
        """Return the families of circuits, each with this run's backend and options."""

    @abstractmethod
    def _setup(self) -> str:
        """Return the digest in the tag of this experiment's jobs."""

    @classmethod
    def _default_run_options(cls) -> Options:
        """Default run options. A composite passes its own values of these to its children."""
        options = super()._default_run_options()
        options.update_options(**dict.fromkeys(("rep_delay", *run_options.OF_THE_SERVICE)))
        return options

    def resume(
        self,
        data: ExperimentData,
        backend: BackendV2 | None = None,
        sampler: Any = None,
        *,
        service: Any = None,
        lost: Iterable[str] = (),
        **options: Any,
    ) -> ExperimentData:
        """Run only the circuits that ``data`` lacks, and analyse them together with it.

        It first waits for the jobs of ``data``, which is left as it is, and fetches any result
        that did not arrive. The seed, the times and by default the shots are those of ``data``,
        even if the calibration has changed since.

        Args:
            data: The run so far.
            backend: As for ``run``.
            sampler: As for ``run``.
            service: What has the jobs. By default the backend's own.
            lost: The ids of jobs to give up, though they are not known to have failed.
            options: Run options.

        Returns:
            New data, with the old counts and the new.

        Raises:
            RuntimeError: If a job that has not failed cannot be fetched. Nothing is submitted.
        """
        design = design_of(data.metadata)
        if list(data.metadata["physical_qubits"]) != list(self.physical_qubits):
            raise ValueError(
                f"data must come from the qubits {list(self.physical_qubits)}, "
                f"got {data.metadata['physical_qubits']}"
            )
        backend = backend or (None if sampler else self.backend or data.backend)
        run = self._configured(backend, sampler, options.pop("backend_run", None), options)
        if run.backend is None:
            raise ValueError("backend must be given, since saved data does not keep it, got None")
        if run.run_options.dry_run:
            raise ValueError("dry_run is for run, and resume does not take it, got True")
        whole = RunData._adopt(data.block_for_results().copy(copy_results=False))
        fetch_missing(whole, service, run.backend, [lost] if isinstance(lost, str) else [*lost])
        done = own_round(labelled(whole), design)
        seeds = {record["seed"] for record in done} or {design.get("seed")}
        if len(seeds) > 1:
            raise ValueError(f"data must hold one run, got runs with the seeds {sorted(seeds)}")
        if done and options.get("shots") is None:
            totals = Counter(sum(record["counts"].values()) for record in done)
            run.set_run_options(shots=int(totals.most_common(1)[0][0]))
        run = run._repeating({**design, "seed": seeds.pop()})
        left = []
        for part in run._parts():
            own = [record for record in done if record.get("part") == part._number]
            evolution, labels = (part := part._continuing(own))._to_run()
            if labels := _not_among(labels, own):
                # The rest must play the same pulses.
                left.append((part, evolution, labels, own[0].get("pulses") == 2 if own else None))
        if left:
            run._check_all([(part, len(labels)) for part, _, labels, _ in left])
            work = [(part, part._payload(on, labels, same)) for part, on, labels, same in left]
            whole.add_jobs(run._submit(work, sampler, whole))
        return run.analysis.run(whole) if run.analysis else whole

    def recover(self, job_ids: Iterable[Any], service: Any = None) -> ExperimentData:
        """Fetch the jobs of an earlier run of this experiment and analyse them. Nothing is run.

        Jobs of other qubits, another layer or another device are refused.

        Args:
            job_ids: The ids, as in ``data.job_ids``, or the jobs themselves, or the run's tag.
            service: What has the jobs, such as a ``QiskitRuntimeService``. By default the
                backend's own.
        """
        found = fetch(job_ids, service, self.backend)
        data = self.copy()._initialize_experiment_data()
        setup = setups_of(design_of(data.metadata))
        tags = [tag for job in found for tag in getattr(job, "tags", None) or ()]
        check_setups(setup, [label for job in found for label in jobs.sent_with(job)], tags)
        data.tags = sorted(set(filter(is_tag, tags)))
        data.add_jobs(found)
        # Where only the results can tell and are still to come, the analysis checks them.
        if not data.tags and all(status_of(job) == "DONE" for job in found):
            check_setups(setup, labelled(data.block_for_results()))
        return self.analysis.run(data) if self.analysis else data

    def job_info(self, backend: BackendV2 | None = None) -> dict[str, Any]:
        """Return the number of circuits, and how ``run`` would split them into jobs."""
        run = self._configured(backend, None, None, {})
        if run.backend is None:
            return super().job_info()
        each = [part._submission(part._payload(*part._to_run())) for part in run._parts()]
        return {
            "Total number of circuits in the experiment": sum(s.batches[-1].stop for s in each),
            "Maximum number of circuits per job": max(
                (s.size for s in each if s.size), default=None
            ),
            "Total number of jobs": sum(len(s.batches) for s in each),
        }

    def _started(self, sampler: Any, timeout: float | None, analysed: bool) -> ExperimentData:
        """Check and submit the whole run, and queue what follows it."""
        if self.backend is None:
            raise QiskitError("Cannot run experiment, no backend has been set.")
        planned = [(part, *part._to_run()) for part in self._parts()]
        self._check_all([(part, len(labels)) for part, _, labels in planned])
        work = [(part, part._payload(evolution, labels)) for part, evolution, labels in planned]
        data = self._initialize_experiment_data()
        if dry := self.run_options.dry_run:
            data.metadata[KEY]["dry_run"] = True
        data.add_jobs(self._submit(work, sampler, data), timeout=timeout)
        if dry:
            data.add_analysis_callback(add_cost)
        return self.analysis.run(data) if analysed and self.analysis and not dry else data

    def _configured(
        self: _Self,
        backend: Any,
        sampler: Any,
        backend_run: bool | None,
        options: Mapping[str, Any],
    ) -> _Self:
        """Return a copy that knows its backend, its route there and its run options."""
        run = self.copy()
        if backend_run is not None:
            run._backend_run = backend_run
        if sampler is not None and (backend is None or not run._backend_run):
            run_options.check_sampler(sampler, backend, self.backend)
            backend = sampler._backend
        if backend is not None:
            run._set_backend(backend)
        run.set_run_options(**options)
        if sampler is not None and not run._backend_run:
            run._backend_run = False
            chosen = run_options.given(run.run_options)
            run.set_run_options(**run_options.of_sampler(sampler, chosen))
        return run

    def _repeating(self: _Self, design: Mapping[str, Any]) -> _Self:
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
        """Only a composite calls this, after giving its run options to its children."""
        for name in run_options.OF_THE_SERVICE:
            value = getattr(self.run_options, name)
            if value and (name == "dry_run" or not backends.is_local(self.backend)):
                raise ValueError(
                    f"a composite experiment would drop the run option {name}, got {value!r}. Run "
                    "this experiment alone, or set the option on a sampler."
                )
        self._check_all([(part, len(part._labels()[1])) for part in self._parts()])

    def _check_all(self, work: Sequence[tuple["Part", int]]) -> None:
        """Refuse a run that would be wasted, given the number of each part's circuits."""
        for part, num_circuits in work:
            part._check(num_circuits)
        lengths = [part._length(num_circuits) for part, num_circuits in work]
        evolution, times, _ = max(lengths, key=lambda length: length[2])
        simulated = self._is_direct() and backends.is_simulator(self.backend)
        device_time.check_length(evolution, times, sum(each[2] for each in lengths), simulated)

    def _is_direct(self) -> bool:
        if self._backend_run is None:
            return not backends.needs_sampler(self.backend)
        return self._backend_run

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        circuits = []
        for part in self._parts():
            evolution, labels = part._to_run()
            circuits += part._transpiled(evolution, build_circuits(evolution, labels, native=True))
        return circuits

    def _submit(
        self, work: Sequence[tuple["Part", Payload]], sampler: Any, data: ExperimentData | None
    ) -> list:
        """Return the jobs, which get the tag of ``data``. That is given one if it has none."""
        backend, options = None if sampler else self.backend, run_options.given(self.run_options)
        part, payload = work[0]
        if special := part._schedule.own_jobs(payload, backend, options):
            return special
        tags = [PACKAGE_TAG]
        if data is not None and not self._is_direct():
            if not any(map(is_tag, data.tags)):
                data.tags = [*data.tags, new_tag(self._setup())]
            tags += filter(is_tag, data.tags)
        return submit([part._submission(payload) for part, payload in work], sampler, tags)

    def _run_jobs(
        self, circuits: list[QuantumCircuit], sampler: Any = None, **options: Any
    ) -> list:
        """A batch with separate jobs calls this."""
        run = self._configured(self.backend, sampler, None, options)
        work = [
            (part, own)
            for part in run._parts()
            if (own := [c for c in circuits if jobs.own_metadata(c).get("part") == part._number])
        ]
        return run._submit(work, sampler, None) if work else []


class Part(Runner):
    """An experiment of one evolution. It runs alone, or as one of the parts of a larger one."""

    #: Its place in a larger experiment, which its circuits then carry.
    _number: int | None = None

    @property
    @abstractmethod
    def _schedule(self) -> Schedule:
        """Which circuits are run."""

    @abstractmethod
    def _nodes(self) -> tuple[Evolution, np.ndarray, int]:
        """Return the evolution, the times that will run, and the number of settings for each."""

    @abstractmethod
    def _labels(self) -> tuple[Evolution, list[dict[str, Any]]]:
        """Return the evolution, and the metadata of each circuit."""

    def _parts(self) -> Sequence["Part"]:
        return [self]

    def _setup(self) -> str:
        return setup_of(self.physical_qubits, vars(self.experiment_options))

    def _to_run(self) -> tuple[Evolution, list[dict[str, Any]]]:
        """Return the evolution, and the metadata that each circuit is sent with."""
        evolution, labels = self._labels()
        if self._number is not None:
            labels = [{**label, "part": self._number} for label in labels]
        return evolution, labels

    def _continuing(self, done: list[dict[str, Any]]) -> "Part":
        """Return a copy with the times of these records of its own."""
        assert self._earlier is not None
        return self._repeating({**self._earlier, "times": times_run(done, self._earlier)})

    def _check(self, num_circuits: int | None = None) -> None:
        """Refuse a run that would be wasted."""
        _, times, count = self._nodes()
        shots = self._shots(len(times) * count) * (num_circuits or len(times) * count)
        options = run_options.given(self.run_options)
        run_options.check_values(options, self.backend, shots, self._is_direct())

    def _length(self, num_circuits: int) -> tuple[Evolution, np.ndarray, float]:
        """Return the evolution, its times, and the seconds for which it holds the device."""
        evolution, times, count = self._nodes()
        each = device_time.shot_times(evolution, times, run_options.given(self.run_options)).mean()
        return evolution, times, self._shots(len(times) * count) * num_circuits * each

    def _shots(self, num_circuits: int) -> int:
        # Not a default run option, which every composite would warn of overriding.
        shots = getattr(self.run_options, "shots", None)
        if shots is None:
            return budget.default_shots(num_circuits)
        return checks.integer("shots", shots, 1)

    def _transpiled(self, evolution: Evolution, circuits: list) -> list[QuantumCircuit]:
        if self._set_transpile_options - {"optimization_level"}:
            return evolution.device.transpile(circuits, **vars(self.transpile_options))
        return circuits

    def _payload(
        self, evolution: Evolution, labels: list[dict[str, Any]], as_templates: bool | None = None
    ) -> Payload:
        """Return the circuits, by default as templates if a sampler could not take them bound."""
        if as_templates is None:
            as_templates = not self._is_direct() and templates.are_needed(evolution, labels)
        if not as_templates:
            return self._transpiled(evolution, build_circuits(evolution, labels, native=True))
        found = templates.Templates(evolution, labels)
        found.by_point = dict(
            zip(found.by_point, self._transpiled(evolution, [*found.by_point.values()]))
        )
        return found.bound() if self._is_direct() else found

    def _submission(self, payload: Payload) -> Submission:
        evolution, times, count = self._nodes()
        options = {**run_options.given(self.run_options), "shots": self._shots(len(times) * count)}
        times = np.union1d(times, [label["time"] for label in evolution.scan_labels(times, count)])
        seconds = dict(zip(times.tolist(), device_time.shot_times(evolution, times, options)))
        limit = self._max_circuits(self.backend)
        return Submission(payload, self.backend, options, seconds, limit, self._is_direct())


def _not_among(labels: list[dict[str, Any]], done: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the circuits that have no record, having checked that the others are the same."""
    for record in done:
        own = labels[record["index"]] if record["index"] < len(labels) else {}
        keys = ("time", "prep", "basis", "frame", "wait", *["setup"] * ("setup" in record))
        if any(own.get(key) != record.get(key) for key in keys):
            raise ValueError(
                "data must come from an experiment with the same options, but its circuit "
                f"{record['index']} is not this one's. Use data.experiment.resume(data)."
            )
    present = {record["index"] for record in done}
    return [label for label in labels if label["index"] not in present]
