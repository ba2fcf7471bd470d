"""Splitting circuits into jobs, and submitting those with the run's options."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from ...dynamics.measurements import for_aer
from ..circuits.templates import BINDINGS, Templates
from . import jobs, run_options
from .backends import is_local, needs_sampler

#: A run's circuits, bound or as templates.
Payload = list[QuantumCircuit] | Templates

# For each job, the option that limits its time on the device, if any.
_Caps = list[dict[str, int]]


class Submission:
    """The jobs of one part of a run. Making it checks everything, and submits nothing.

    Args:
        payload: The circuits.
        backend: Where they run.
        options: The run options, with the shots.
        seconds: The length of one shot at each time.
        max_circuits: The limit on a job's circuits that the user or the backend sets.
        direct: Whether they go to ``backend.run``, and not to a sampler.
    """

    def __init__(
        self,
        payload: Payload,
        backend: BackendV2,
        options: Mapping[str, Any],
        seconds: Mapping[float, float],
        max_circuits: int | None,
        direct: bool,
    ):
        if is_local(backend):  # A snapshot lists its device's own measurement, and cannot run it.
            if isinstance(payload, Templates):
                payload.by_point = {
                    point: for_aer(each) for point, each in payload.by_point.items()
                }
            else:
                payload = list(map(for_aer, payload))
        self._payload, self._backend, self._options = payload, backend, options
        self._direct, shots = direct, options["shots"]
        if isinstance(payload, Templates):
            times = [label["time"] for label in payload.labels]
            examples = {time: template for (time, _), template in payload.by_point.items()}
        else:
            times = [jobs.own_metadata(circuit)["time"] for circuit in payload]
            examples = dict(zip(times, payload))
        if direct:
            width = next(iter(examples.values())).num_clbits
            own = jobs.direct_job_size(backend, width, options)
        else:
            own = jobs.sampler_job_size(times, examples, seconds, shots, needs_sampler(backend))
        #: The most circuits of one job, or ``None`` for no limit.
        self.size = min(filter(None, (max_circuits, own)), default=None)
        step = self.size or len(times)
        #: Which circuits each job has.
        self.batches = [range(len(times))[i : i + step] for i in range(0, len(times), step)]
        self._seconds = [shots * sum(seconds[times[row]] for row in rows) for rows in self.batches]

    def _starts(self, sampler: Any, tags: list[str], caps: _Caps) -> list[Callable[[], Any]]:
        start = self._directly(caps) if self._direct else self._through(sampler, tags, caps)
        return [partial(start, number) for number in range(len(self.batches))]

    def _directly(self, caps: _Caps) -> Callable[[int], Any]:
        assert not isinstance(self._payload, Templates)
        options = run_options.for_backend(self._options, self._backend)
        if "max_execution_time" not in options:  # This backend has no use for it.
            caps = [{}] * len(self.batches)
        batches = [self._payload[rows.start : rows.stop] for rows in self.batches]
        each = jobs.job_options(self._backend, batches, options)

        def start(number: int) -> Any:
            job = jobs.run_directly(self._backend, batches[number], each[number] | caps[number])
            return jobs.remember(job, [circuit.metadata for circuit in batches[number]])

        return start

    def _through(self, sampler: Any, tags: list[str], caps: _Caps) -> Callable[[int], Any]:
        options = {**self._options, **caps[0]}
        sampler = run_options.configured_sampler(sampler, options, self._backend)
        sampler = run_options.tagged(sampler, tags)
        arguments = {"dry_run": True} if options.get("dry_run") else {}

        def start(number: int) -> Any:
            rows = self.batches[number]
            if isinstance(self._payload, Templates):
                pubs: list = self._payload.pubs(rows)
                labels = [label for template, _ in pubs for label in template.metadata[BINDINGS]]
            else:
                pubs = self._payload[rows.start : rows.stop]
                labels = [circuit.metadata for circuit in pubs]
            own = run_options.with_options(sampler, caps[number])
            return jobs.remember(own.run(pubs, shots=options["shots"], **arguments), labels)

        return start


def submit(parts: Sequence[Submission], sampler: Any, tags: list[str]) -> list:
    """Return the jobs. If a later one is refused, those before it are kept, with a warning."""
    caps, starts = _caps(parts), list[Callable[[], Any]]()
    for part in parts:
        starts += part._starts(sampler, tags, caps[len(starts) :])
    started: list = []
    try:
        for start in starts:
            started.append(start())
    except (Exception, KeyboardInterrupt) as error:
        if not started:
            raise
        interrupted = isinstance(error, KeyboardInterrupt)
        warnings.warn(
            f"job {len(started) + 1} of {len(starts)} was not submitted: {error!r}. The "
            f"jobs before it go on, with the ids {[job.job_id() for job in started]}. "
            + "experiment.recover(job_ids) fetches them, and " * interrupted
            + "experiment.resume(data) runs the rest.",
            stacklevel=2,
        )
        if interrupted:
            raise
    return started


def _caps(parts: Sequence[Submission]) -> _Caps:
    """Share the run's ``max_execution_time`` among the jobs of all parts."""
    options, backend = parts[0]._options, parts[0]._backend
    seconds = [each for part in parts for each in part._seconds]
    if (cap := options.get("max_execution_time")) is None or is_local(backend):
        return [{}] * len(seconds)
    return [{"max_execution_time": share} for share in run_options.shared_cap(cap, seconds)]
