"""Running independent window jobs, in this process or on an executor."""

import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import closing, contextmanager
from functools import cache
from threading import Event
from typing import Any, TypeVar

import loky
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .verdicts import Kind, NumericalError, Verdict

Job = TypeVar("Job")
Result = TypeVar("Result")

# Below this many coefficients, starting processes takes longer than it saves.
_MIN_PARALLEL_SIZE = 4000

# Beyond this many processes the one that cuts the windows cannot keep them busy.
_MAX_PROCESSES = 16

# Enough queued windows to feed a cluster, and few enough to hold in memory.
_MAX_PENDING = 256

_PROGRESS_DELAY = 10.0


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run(function: Callable[[Any], Any], job: Any) -> Any:
    # The matrices are too small for threads to help, and one thread gives the same bits anywhere.
    # Trial models may overflow; they are rejected by their values.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        try:
            return function(job)
        except (np.linalg.LinAlgError, NumericalError):
            return Verdict(Kind.NUMERICAL)


class Workers:
    """Maps a function over jobs, in order, and counts them on a progress bar."""

    def __init__(self, executor: Executor | None, bar: tqdm, cancelled: Event):
        self._executor, self._bar, self._cancelled = executor, bar, cancelled

    def stage(self, description: str) -> None:
        """Say what the analysis is doing."""
        self._bar.set_postfix_str(description, refresh=False)

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result | Verdict]:
        """Return each job's result, or a verdict where its numbers broke down.

        Any other exception is a bug, and is raised.
        """
        results = []
        with closing(self._results(function, jobs)) as stream:
            for result in stream:
                if self._cancelled.is_set():
                    raise CancelledError("the analysis was cancelled")
                results.append(result)
                self._bar.update()
        return results

    def _results(self, function: Callable[[Any], Any], jobs: Iterable[Any]) -> Generator:
        pending: deque[Future] = deque()
        try:
            for job in jobs:
                if self._executor is None:
                    yield _run(function, job)
                    continue
                pending.append(self._executor.submit(_run, function, job))
                while pending and (len(pending) > _MAX_PENDING or pending[0].done()):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def start_workers(
    executor: Any, size: int, progress: bool, cancelled: Event | None = None
) -> Iterator[Workers]:
    """Provide workers for a problem with ``size`` coefficients.

    ``executor`` is an ``Executor``, ``"serial"``, or ``None`` for the local cores.
    """
    own = None
    if executor is None:
        cores = min(loky.cpu_count(), _MAX_PROCESSES)
        if (
            cores > 1
            and size >= _MIN_PARALLEL_SIZE
            and not multiprocessing.current_process().daemon
        ):
            # Unlike multiprocessing's, these processes do not run the user's script again.
            executor = own = loky.get_reusable_executor(
                cores, timeout=30, env=_worker_environment()
            )
    elif executor == "serial":
        executor = None
    # A log file keeps every update, so it gets few.
    interactive = sys.stderr is not None and sys.stderr.isatty()
    bar = tqdm(
        desc="Learning",
        unit=" jobs",
        delay=_PROGRESS_DELAY,
        mininterval=0.2 if interactive else _PROGRESS_DELAY,
        miniters=1,
        disable=not progress or sys.stderr is None,
        leave=False,
    )
    with bar, _thread_pools().limit(limits=1, user_api="blas"):
        try:
            yield Workers(executor, bar, cancelled or Event())
        except (CancelledError, KeyboardInterrupt):
            if own is not None:
                own.shutdown(kill_workers=True)
            raise


def _worker_environment() -> dict[str, str]:
    """Keep glibc from returning every large array to the system, only to fault it in again."""
    return {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
