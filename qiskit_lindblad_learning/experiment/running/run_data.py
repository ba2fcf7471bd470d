"""The data of a run: analysed even if a job fails, open to interruption, and small when saved.

The framework has no public hooks for these, so this class overrides some private methods.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from concurrent import futures
from contextvars import ContextVar
from threading import Event
from typing import Any

from qiskit.primitives import DataBin, SamplerPubResult
from qiskit_experiments.database_service.utils import ThreadSafeList
from qiskit_experiments.framework import (
    AnalysisResultTable,
    AnalysisStatus,
    ExperimentData,
    ExperimentDecoder,
    ExperimentEncoder,
)

from ...data.stored_design import is_dry_run
from ...model.storage import check_version, stamped
from ..circuits.templates import BINDINGS
from ..saving import compact
from .jobs import sent_with

#: Within an analysis, the event that asks it to stop.
CANCELLED: ContextVar[Event | None] = ContextVar("cancelled", default=None)

# An analysis looks at that event between regions, which take a few seconds at most.
_STOP_TIMEOUT = 30.0


class RunData(ExperimentData):
    """An ``ExperimentData`` with no public names of its own."""

    @classmethod
    def _adopt(cls, data: ExperimentData) -> ExperimentData:
        """Give this behaviour to data that the framework or the user has made."""
        if type(data) is ExperimentData:
            data.__class__ = cls
        return data

    def copy(self, copy_results: bool = True) -> ExperimentData:
        """Return a copy with a new id."""
        return self._adopt(super().copy(copy_results))

    def cancel_analysis(self, ids: str | list[str] | None = None) -> bool:
        """Cancel queued and running analyses, and return whether all have ended."""
        chosen = [ids] if isinstance(ids, str) else ids or self._analysis_callbacks.keys()
        for name in chosen:
            self._stop(name).set()
        running = [self._analysis_futures.get(n, None) for n in self._running() if n in chosen]
        futures.wait([future for future in running if future], _STOP_TIMEOUT)
        return bool(super().cancel_analysis(ids))

    def _running(self) -> list[str]:
        callbacks = self._analysis_callbacks.values()
        return [each.callback_id for each in callbacks if each.status == AnalysisStatus.RUNNING]

    def _stop(self, callback_id: str) -> Event:
        return self.__dict__.setdefault("_stops", {}).setdefault(callback_id, Event())

    def _run_analysis_callback(
        self, callback_id: str, waiting: Any, cancelling: Any, callback: Callable, **options: Any
    ) -> tuple[str, bool]:
        stopped = Event()

        def interruptible(data: ExperimentData, **options: Any) -> None:
            token = CANCELLED.set(self._stop(callback_id))
            try:
                callback(data, **options)
            except futures.CancelledError:
                stopped.set()
            finally:
                CANCELLED.reset(token)

        _, done = super()._run_analysis_callback(
            callback_id, waiting, cancelling, interruptible, **options
        )
        if stopped.is_set():
            self._analysis_callbacks[callback_id].status = AnalysisStatus.CANCELLED
        return callback_id, done and not stopped.is_set()

    def _wait_for_futures(
        self, futs: Iterable[futures.Future], name: str = "futures", timeout: float | None = None
    ) -> bool:
        """Wait, and return whether all have ended. The framework would ask that all succeeded."""
        futs = list(futs)
        try:
            super()._wait_for_futures(futs, name, timeout)
        except KeyboardInterrupt:
            # Jobs, and an analysis that still waits for them, cost nothing here and go on.
            for callback_id in self._running():
                self._stop(callback_id).set()
            raise
        return all(future.done() for future in futs)

    def _add_job_data(self, job: Any) -> tuple[str, bool]:
        """Wait for a job, and add its counts unless they are there already or only random.

        Once loaded data has a backend, the framework fetches all of its jobs again.
        """
        if is_dry_run(self.metadata):
            job.wait_for_final_state()
        elif job.job_id() not in self._jobs_with_results():
            return super()._add_job_data(job)
        return job.job_id(), True

    def _jobs_with_results(self) -> set[str]:
        return {datum.get("job_id") for datum in self._result_data.copy()}

    def _forget(self, job_id: str) -> None:
        """Drop a job that failed, which would keep a finished run in a state of error."""
        if job_id in self._jobs:
            del self._jobs[job_id]
        self._db_data.job_ids = [each for each in self.job_ids if each != job_id]

    def _add_result_data(self, result: Any, job_id: str | None = None) -> None:
        """Add a job's results, with the metadata that was sent if the provider dropped it."""
        sent = sent_with(self._jobs.get(job_id, None))
        if not hasattr(result, "results"):
            result = [part for each in result for part in _circuit_results(each)]
            for each in result if sent else ():
                each.metadata.setdefault("circuit_metadata", {})
        with self._result_data.lock:
            start = len(self._result_data)
            super()._add_result_data(result, job_id)
            added = self._result_data[start:]
            for datum, metadata in zip(added, sent if len(sent) == len(added) else ()):
                datum["metadata"] = {**metadata, **(datum.get("metadata") or {})}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_stops"}

    def __json_encode__(self) -> dict[str, Any]:
        fields = super().__json_encode__()
        results = compact.pack(fields.pop("_result_data").copy())
        # The encoder compresses bytes, and rows repeat themselves a great deal.
        tables = {"rows": fields.pop("_analysis_results"), "entries": results["entries"]}
        text = json.dumps(tables, cls=ExperimentEncoder).encode()
        return stamped(fields=fields, tables=text, bits=results["bits"])

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> ExperimentData:
        check_version("this experiment data", value)
        tables = json.loads(value["tables"], cls=ExperimentDecoder)
        results = compact.unpack({"entries": tables["entries"], "bits": value["bits"]})
        # A table without rows comes back without its columns, and could not be cleared.
        rows = tables["rows"] if len(tables["rows"]) else AnalysisResultTable()
        own = {"_analysis_results": rows, "_result_data": ThreadSafeList(results)}
        return super().__json_decode__({**value["fields"], **own})


def _circuit_results(result: SamplerPubResult) -> list[SamplerPubResult]:
    """Split a template's result into those of its circuits. The framework takes only these."""
    if not result.data.shape:
        return [result]
    labels = (result.metadata.get("circuit_metadata") or {}).get(BINDINGS)
    return [
        SamplerPubResult(
            DataBin(**{name: bits[row] for name, bits in result.data.items()}),
            {"circuit_metadata": label},
        )
        for row, label in enumerate(labels or [{"pulses": 2}] * result.data.size)
    ]
