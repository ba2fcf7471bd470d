"""Running independent window jobs, in this process or on an executor."""

import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from contextlib import closing, contextmanager
from functools import cache
from importlib import import_module
from threading import Event
from typing import Any, TypeVar
from uuid import uuid4

import loky
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ...algebra.paulis import Support
from ...algebra.supports import num_coefficients
from .verdicts import Kind, NumericalError, Verdict

Job = TypeVar("Job")
Result = TypeVar("Result")

# Below this many coefficients, starting processes takes longer than it saves.
_MIN_PARALLEL_SIZE = 3500

# Beyond this many processes the one that cuts the windows cannot keep them busy.
_MAX_PROCESSES = 16

# Enough queued batches to feed a cluster, and few enough to hold in memory. A large job is a
# hundred times the size of a window.
_MAX_PENDING = {False: 48, True: 6}

# Neighbouring windows share most of their model, which a batch sends once. Batches grow with the
# queue, so that no worker waits for one to fill.
_MAX_BATCH = 8
_PENDING_PER_JOB = 2

_PROGRESS_DELAY = 10.0


@cache
def _thread_pools() -> ThreadpoolController:
    # It finds only the libraries that are loaded, and SciPy has a BLAS of its own.
    import_module("scipy.linalg")
    return ThreadpoolController()


class _Batch:
    """Some jobs to run. Given as arguments, Dask would search and hash every array of them."""

    def __init__(self, function: Callable[[Any], Any], jobs: list):
        self._function, self._jobs, self._token = function, jobs, uuid4().hex

    def __call__(self) -> list:
        # The matrices are too small for threads to help, and one thread gives the same bits
        # anywhere. Trial models may overflow; they are rejected by their values.
        results = []
        with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
            for job in self._jobs:
                try:
                    results.append(self._function(job))
                except (np.linalg.LinAlgError, NumericalError):
                    results.append(Verdict(Kind.NUMERICAL))
        return results

    def __dask_tokenize__(self) -> str:
        return self._token


class Workers:
    """Maps a function over jobs, in order, and counts them on a progress bar."""

    def __init__(self, executor: Executor | None, bar: tqdm, cancelled: Event):
        self._executor, self._bar, self._cancelled = executor, bar, cancelled

    def stage(self, description: str) -> None:
        """Say what the analysis is doing."""
        self._bar.set_postfix_str(description, refresh=False)

    def load(self, function: Callable) -> None:
        """Let new processes import a function, while this one prepares their first jobs."""
        if isinstance(self._executor, loky.ProcessPoolExecutor):
            for _ in range(_cores()):
                self._executor.submit(_Batch(function, []))

    def map(
        self, function: Callable[[Job], Result], jobs: Iterable[Job], large: bool = False
    ) -> list[Result | Verdict]:
        """Return each job's result, or a verdict where its numbers broke down.

        Any other exception is a bug, and is raised. Of ``large`` jobs, only a few are sent ahead.
        """
        results = []
        with closing(self._results(function, jobs, large)) as stream:
            for result in stream:
                if self._cancelled.is_set():
                    raise CancelledError("the analysis was cancelled")
                results.append(result)
                self._bar.update()
        return results

    def _results(self, function: Callable[[Any], Any], jobs: Iterable, large: bool) -> Generator:
        if self._executor is None:
            for job in jobs:
                yield from _Batch(function, [job])()
            return
        pending: deque[Future] = deque()
        waiting: list = []
        try:
            for job in jobs:
                waiting.append(job)
                size = 1 if large else min(1 + len(pending) // _PENDING_PER_JOB, _MAX_BATCH)
                # Some are held back to go singly at the end, so that the workers finish together.
                if len(waiting) >= 2 * size - 1:
                    pending.append(self._executor.submit(_Batch(function, waiting[:size])))
                    del waiting[:size]
                while pending and (len(pending) > _MAX_PENDING[large] or pending[0].done()):
                    yield from pending.popleft().result()
            pending.extend(self._executor.submit(_Batch(function, [job])) for job in waiting)
            while pending:
                yield from pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def start_workers(
    executor: Any,
    supports: Sequence[Support],
    progress: bool,
    cancelled: Event | None = None,
    tests: int = 0,
) -> Iterator[Workers]:
    """Provide workers for some regions, and for ``tests`` of further pairs.

    ``executor`` is an ``Executor``, ``"serial"``, or ``None`` for the local cores.
    """
    sizes = [num_coefficients(len(support)) for support in supports]
    # The largest region takes as long with workers as without.
    own, size = None, sum(sizes) - max(sizes) + tests
    if executor is None:
        cores = _cores()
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


def _cores() -> int:
    return min(loky.cpu_count(), _MAX_PROCESSES)


def _worker_environment() -> dict[str, str]:
    """Keep glibc from returning every large array to the system, only to fault it in again."""
    keep = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
    return keep | {"OPENBLAS_NUM_THREADS": "1"}
