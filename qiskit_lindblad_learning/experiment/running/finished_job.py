"""A job whose result is already at hand."""

from qiskit.providers import BackendV2, JobStatus, JobV1
from qiskit.result import Result


class FinishedJob(JobV1):
    """Hands a result to code that expects a job."""

    def __init__(self, backend: BackendV2, result: Result):
        super().__init__(backend, result.job_id)
        self._result = result

    def submit(self) -> None:
        raise RuntimeError("this job has already run")

    def result(self, timeout: float | None = None) -> Result:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE
