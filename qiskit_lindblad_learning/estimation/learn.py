"""From counts to a Lindbladian."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from threading import Event
from typing import Any

from ..model import checks
from ..model.supports import num_coefficients, resolve
from .chebyshev import chebyshev
from .combine.recovery import Recovery
from .data.dataset import Dataset
from .data.protocol import Protocol
from .data.records import read_records
from .fitting import fit
from .options import Options
from .regions import verdicts
from .regions.window import ActiveModel
from .regions.workers import start_workers
from .report.result import LearningResult


def learn(
    records: Iterable[Mapping[str, Any]],
    locality: int = 2,
    *,
    supports: str | Sequence[Sequence[int]] = "auto",
    coupling: Sequence[Sequence[int]] | None = None,
    qubits: Sequence[int] | None = None,
    time_unit: str = "s",
    method: str = "fit",
    dealias: str = "auto",
    dissipative_degree: int | None = None,
    degree: int | None = None,
    max_time: float | None = None,
    preparation_error: float | Sequence[float] | Mapping[int, float] | None = None,
    executor: Executor | str | None = None,
    progress: bool = True,
) -> LearningResult:
    """Learn every local coefficient from the counts of prepare, evolve and measure circuits.

    Malformed arguments raise ``ValueError``. Data that no model fits, or that does not determine
    one, gives rows with ``quality="bad"`` and a ``reason``.

    Args:
        records: One dictionary for each circuit, best in the order run, with ``"time"``,
            ``"prep"`` (letters ``0 1 + - r l``), ``"basis"`` (letters ``X Y Z``) and ``"counts"``.
            Qubit 0 is rightmost, and outcome 0 is eigenvalue +1. Times are arbitrary, settings
            may repeat or be missing, and shots may differ.
        locality: The most qubits on which one term acts (k): 1, 2 or 3.
        supports: Where terms may sit. ``"all"``: any set of up to k qubits. ``"coupling"``:
            connected sets of ``coupling``. A list of tuples: those and their subsets. ``"auto"``:
            ``"all"`` up to 8 qubits, and above that ``"coupling"`` plus any pair seen to interact.
        coupling: The coupled pairs of qubits.
        qubits: The qubits' names in the results, from the rightmost. By default 0, 1, ...
        time_unit: The unit of the times, for the ``unit`` column. Rates are in its inverse.
        method: ``"fit"``, or ``"chebyshev"`` for the paper's estimator.
        dealias: ``"dense"``, ``"threshold"``, or ``"auto"`` for the smaller recovery factor,
            which is dense unless ``dissipative_degree`` is given.
        dissipative_degree: A bound on the entries of gamma that act on one qubit.
        degree: The degree of the polynomial of ``"chebyshev"``. By default it interpolates
            Chebyshev-Lobatto nodes, and fits a low degree to the early ones of other times.
        max_time: Leave out later records.
        preparation_error: The probability of preparing the opposite state, if known: one number,
            one for each qubit, or a dictionary by qubit. By default it is taken as zero, and the
            error bars allow for any value that the data permits.
        executor: Where regions are analysed. ``None``: on the local cores if there are many
            regions. ``"serial"``: in this process. Otherwise any ``concurrent.futures.Executor``.
        progress: Whether to show progress once an analysis has run for 10 s.

    Returns:
        The result, with ``table``, ``lindbladian`` and ``summary``.

    >>> from qiskit_lindblad_learning import Lindbladian
    >>> truth = Lindbladian({"Y0": 0.1})
    >>> def record(time, prep, basis):
    ...     zeros = round(5000 * (1 + truth.expectation(basis, prep, time)))
    ...     counts = {"0": zeros, "1": 10_000 - zeros}
    ...     return {"time": time, "prep": prep, "basis": basis, "counts": counts}
    >>> records = [record(t, p, b) for t in (0, 1, 3, 7) for p in "01+-rl" for b in "XYZ"]
    >>> round(learn(records).lindbladian.h["Y0"], 3)
    0.1
    """
    options = Options(
        method, dealias, dissipative_degree, degree, max_time, preparation_error, executor, progress
    )
    return analyse(records, locality, supports, coupling, qubits, Protocol(time_unit), options)


def analyse(
    records: Iterable[Mapping[str, Any]],
    locality: int,
    supports: Any,
    coupling: Any,
    qubits: Sequence[int] | None,
    protocol: Protocol,
    options: Options,
    notes: Sequence[str] = (),
    cancelled: Event | None = None,
) -> LearningResult:
    """Do what :func:`learn` does, with ``notes`` added to the summary's warnings.

    Once ``cancelled`` is set, it raises ``CancelledError``.
    """
    options.check_complete()
    parsed = read_records(records)
    width = len(parsed[0].prep)
    names = checks.distinct_qubits("qubits", range(width) if qubits is None else qubits)
    if len(names) != width:
        raise ValueError(f"qubits must name the {width} qubits of the records, got {list(names)}")
    family, stated = resolve(supports, names, locality, coupling), options.stated_errors(names)
    if (limit := options.max_time) is not None:
        earliest = min((record.time for record in parsed if record.time > 0), default=0.0)
        if limit < earliest:
            raise ValueError(f"max_time must reach the first time after 0, {earliest}, got {limit}")
        parsed = [record for record in parsed if record.time <= limit * (1 + 1e-12)]
    data = Dataset(parsed, names)
    del parsed
    if data.first_time == data.times[-1]:
        notes = [*notes, verdicts.ONE_TIME]

    locality = min(locality, width)
    search = isinstance(supports, str) and supports == "auto" and locality > 1
    size = sum(num_coefficients(len(support)) for support in family) + search * width**2
    with start_workers(options.executor, size, options.progress, cancelled) as workers:
        model = ActiveModel(data, stated)
        if options.method == "fit":
            evidence = fit(model, family, locality, search, workers)
        else:
            evidence = chebyshev(model, family, search, options, stated, workers)
        recovery = Recovery(evidence, options, stated)
        return LearningResult(recovery, data, stated, protocol.time_unit, notes)
