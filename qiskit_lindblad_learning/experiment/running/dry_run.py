"""The cost that the service puts on a run which it does not carry out."""

import time
from typing import Any

from qiskit_experiments.framework import ArtifactData, ExperimentData

from ...results.words.summary import Summary
from .fetching import status_of

# The service works out a job's usage some seconds after it has ended, and reports 0 until then.
_POLLS, _PAUSE = 30, 2.0


def add_cost(data: ExperimentData) -> None:
    """Add the artifacts ``"cost"``, in seconds on the device, and ``"summary"``."""
    jobs = list(data._jobs.values())
    usage = {job.job_id(): _usage(job) for job in jobs}
    unknown = [f"job {name} failed or gave no cost" for name, each in usage.items() if not each]
    title = "Dry run: the cost is not known"
    if not unknown:
        total = float(sum(usage.values()))
        title = f"Dry run: the service would charge {total:,.0f} s on the device"
        data.add_artifacts(ArtifactData(name="cost", data=total))
    findings = (f"{len(jobs)} job{'s' * (len(jobs) > 1)}; nothing was measured",)
    data.add_artifacts(ArtifactData(name="summary", data=Summary(title, findings, tuple(unknown))))


def _usage(job: Any) -> float:
    for _ in range(_POLLS if status_of(job) == "DONE" else 0):
        if usage := job.usage():
            return usage
        time.sleep(_PAUSE)
    return 0.0
