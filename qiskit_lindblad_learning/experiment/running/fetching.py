"""Getting the results of jobs that were paid for."""

import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any

from qiskit.providers import BackendV2

from ...data.identity import is_tag
from .backends import is_local, same_device
from .run_data import RunData

# The names under which providers look a job up.
_BY_ID = ("job", "retrieve_job")


def fetch(job_ids: Iterable[Any], service: Any, backend: BackendV2 | None) -> list:
    """Return the job for each id, and the jobs of each tag, once each. A job stands for itself."""
    given: Any = [job_ids] if isinstance(job_ids, str) or hasattr(job_ids, "job_id") else job_ids
    if not isinstance(given, Iterable) or not (given := list(given)):
        raise ValueError(f"job_ids must list one or more jobs or their ids, got {job_ids!r}")
    found = []
    for each in given:
        if hasattr(each, "job_id"):
            found.append(each)
        elif not (get := _method(service, backend, ["jobs"] if is_tag(each) else _BY_ID)):
            raise ValueError(
                "service must be something that has the jobs, such as a QiskitRuntimeService, "
                f"got {service!r} and a backend without one"
            )
        elif not is_tag(each):
            found.append(get(each))
        elif not (tagged := list(get(job_tags=[each], limit=None))):
            raise ValueError(f"job_ids must name jobs that the service has, got the tag {each!r}")
        else:
            found += reversed(tagged)
    for job in found:
        _check_device(job, backend)
    return list({job.job_id(): job for job in found}.values())


def fetch_missing(data: RunData, service: Any, backend: BackendV2, lost: Collection[str]) -> None:
    """Add the results that ``data`` lacks though their jobs ran, and forget the jobs that failed.

    It raises if a job may still have results, since its circuits would be paid for twice.
    """
    present, get = data._jobs_with_results(), _method(service, backend, _BY_ID)
    for job_id in [each for each in data.job_ids if each not in present]:
        job = data._jobs.get(job_id, None)
        if job_id in lost or is_local(backend):
            data._forget(job_id)
        elif job is None and get is None:
            warnings.warn(f"job {job_id} cannot be looked up, so it is run again", stacklevel=3)
            data._forget(job_id)
        else:
            try:
                job = job or get(job_id)  # type: ignore[misc]
                data._add_result_data(job.result(), job_id)
            except Exception as error:  # Providers raise their own types.
                if not _has_failed(job):
                    raise RuntimeError(
                        f"job {job_id} has not failed, but could not be fetched: {error!r}. "
                        "Nothing was submitted. Call resume again later, or give the job up and "
                        f"pay for its circuits again with lost=[{job_id!r}]."
                    ) from error
                data._forget(job_id)


def status_of(job: Any) -> str:
    """Return a job's status by name. Some providers give a string, and some an enum."""
    status = job.status()
    return str(getattr(status, "name", status)).upper()


def _has_failed(job: Any) -> bool:
    try:
        return job is not None and status_of(job) in ("ERROR", "CANCELLED")
    except Exception:  # The service is still out of reach, so nothing is known to have failed.
        return False


def _method(service: Any, backend: BackendV2 | None, names: Iterable[str]) -> Callable | None:
    own = [getattr(backend, "service", None), getattr(backend, "provider", None), backend]
    sources = own if service is None else [service]
    return next(filter(callable, (getattr(s, n, None) for s in sources for n in names)), None)


def _check_device(job: Any, backend: BackendV2 | None) -> None:
    theirs = job.backend() if callable(getattr(job, "backend", None)) else None
    if not isinstance(theirs, BackendV2) or is_local(theirs):
        return
    if theirs.name.startswith("mock_"):
        raise ValueError(f"job_ids must name real jobs, got {job.job_id()} of a dry run")
    if backend is not None and not is_local(backend) and not same_device(backend, theirs):
        raise ValueError(
            f"job_ids must name jobs of {backend.name}, got {job.job_id()} of {theirs.name}"
        )
