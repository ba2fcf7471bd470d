"""Running independent window jobs, in this process or on an executor."""

import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from functools import cache
from threading import Event
from typing import Any

import loky
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .local import LocalEstimate
from .verdicts import failed
from .window import Window

# Below this many coefficients, starting processes takes longer than it saves.
_MIN_PARALLEL_SIZE = 4000
_MAX_PROCESSES = 16
_MAX_PENDING = 256
_PROGRESS_DELAY = 10.0


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run(function: Callable[[Window], Any], window: Window) -> Any:
    # The matrices are too small for threads to help, and one thread gives the same bits anywhere.
    # Trial models may overflow; they are rejected by their values.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        try:
            return function(window)
        except (np.linalg.LinAlgError, ArithmeticError, ValueError) as error:
            return error


class Workers:
    """Maps a function over windows, in order, and counts them on a progress bar."""

    def __init__(self, executor: Executor | None, bar: tqdm, cancelled: Event):
        self._executor, self._bar, self._cancelled = executor, bar, cancelled

    def stage(self, description: str) -> None:
        """Say what the analysis is doing."""
        self._bar.set_postfix_str(description, refresh=False)

    def map(
        self,
        function: Callable[[Window], Any],
        windows: Iterable[Window],
        fallback: Callable[[Window, Exception], Any],
    ) -> list[Any]:
        """Return each window's result, or the fallback's where its numbers broke down."""
        results = []
        for window, result in self._results(function, windows):
            results.append(fallback(window, result) if isinstance(result, Exception) else result)
            self._bar.update()
            if self._cancelled.is_set():
                raise CancelledError("the analysis was cancelled")
        return results

    def estimate(
        self, function: Callable[[Window], LocalEstimate], windows: Iterable[Window]
    ) -> list[LocalEstimate]:
        """Return each window's estimate, marked as missing where it failed."""
        return self.map(function, windows, lambda w, e: LocalEstimate.missing(w.qubits, failed(e)))

    def _results(
        self, function: Callable[[Window], Any], windows: Iterable[Window]
    ) -> Iterator[tuple[Window, Any]]:
        pending: deque[tuple[Window, Future]] = deque()
        try:
            for window in windows:
                if self._executor is None:
                    yield window, _run(function, window)
                    continue
                pending.append((window, self._executor.submit(_run, function, window)))
                while pending and (len(pending) > _MAX_PENDING or pending[0][1].done()):
                    yield pending[0][0], pending.popleft()[1].result()
            while pending:
                yield pending[0][0], pending.popleft()[1].result()
        finally:
            for _, future in pending:
                future.cancel()


@contextmanager
def start_workers(
    executor: Any, size: int, progress: bool, cancelled: Event | None = None
) -> Iterator[Workers]:
    """Provide workers for a problem with ``size`` coefficients.

    ``executor`` is an ``Executor``, ``"serial"``, or ``None`` for the local cores.
    """
    if executor is None:
        cores = min(loky.cpu_count(), _MAX_PROCESSES)
        if (
            cores > 1
            and size >= _MIN_PARALLEL_SIZE
            and not multiprocessing.current_process().daemon
        ):
            # Unlike multiprocessing's, these processes do not run the user's script again.
            executor = loky.get_reusable_executor(cores, timeout=30, env=_worker_environment())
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
        yield Workers(executor, bar, cancelled or Event())


def _worker_environment() -> dict[str, str]:
    """Keep glibc from returning every large array to the system, only to fault it in again."""
    return {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
