"""From counts to a Lindbladian."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit

from .algebra.supports import closure
from .data.dataset import Dataset
from .data.forms import entries_of
from .data.identity import setup_of
from .data.layers import check_depths, layer_program
from .data.qubits import register_of
from .data.records import Record, read_entries
from .data.runs import Run, records_of
from .data.stored_design import KEY, as_played, design_of, program_of
from .dynamics.program import Program
from .inference.combine.recovery import Recovery
from .inference.exchanges.finding import split_scan, with_exchanges
from .inference.fitting import fit
from .inference.options import Options, check_for_layer, fitted_supports, readout_pairs
from .inference.regions.workers import start_workers
from .inference.regions.working import WorkingModel
from .paper.estimator import chebyshev
from .results.result import LearningResult
from .results.rows.reasons import NO_SCAN, ONE_TIME, coarse_grid
from .results.words.offsets import offset_lines

# In seconds. Few qubits are left to wait for longer.
_LONG_WAIT = 10

_WHOLE_SECONDS = (
    "every time is a whole number, and was read as seconds. If it counts gates, pass layer. If it "
    "has another unit, pass time_unit"
)


def learn(
    records: Iterable[Mapping[str, Any]] | pd.DataFrame | str | PathLike[str] | Run,
    locality: int | None = None,
    *,
    supports: str | Sequence[Sequence[int]] | None = None,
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
    slow_noise: bool = True,
    terms: str | Sequence[str] = "all",
    layer: QuantumCircuit | None = None,
) -> LearningResult:
    """Learn every local coefficient from the counts of prepare, evolve and measure circuits.

    Malformed arguments raise ``ValueError``. What the model misses widens the errors. A value that
    the data leaves open, or that no model describes, has ``quality="bad"`` and a ``reason``.

    Args:
        records: One dictionary for each circuit, best in the order run, with ``"time"``,
            ``"prep"`` (letters ``0 1 + - r l``), ``"basis"`` (letters ``X Y Z``) and ``"counts"``.
            Qubit 0 is rightmost, and outcome 0 is eigenvalue +1. A qubit with the basis ``I`` was
            not measured, and has no bit. A record with a ``"qubit"`` is of that one alone. Times
            are arbitrary, settings may repeat or be missing, and shots may differ. A DataFrame, the
            paths of CSV, ``.xlsx`` or JSON files and an experiment's ``ExperimentData`` work too;
            see "Counts from elsewhere" and "Files of counts" in the manual.
        locality: The most qubits on which one term acts (k): 1, 2 or 3. By default 2, or the
            experiment's.
        supports: Where terms may sit. ``"all"``: any set of up to k qubits. ``"coupling"``:
            connected sets of ``coupling``. A list of tuples: those and their subsets. ``"auto"``:
            ``"all"`` up to 8 qubits, and above that ``"coupling"`` plus any pair seen to interact.
            By default ``"auto"``, or the experiment's.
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
        slow_noise: Whether to fit frequency noise that is constant within a shot. ``False``
            assumes that there is none: dephasing rates are sharper, and any that shows is
            treated as a misfit. ``method="chebyshev"`` ignores it.
        terms: Which coefficients may be non-zero. ``"idle"``: Z and ZZ in the Hamiltonian, and each
            qubit's relaxation, excitation and dephasing, which Ramsey and T1 counts determine.
            ``"pauli"``: the whole Hamiltonian and the diagonal of gamma. Or a list of row names,
            which then replaces ``supports``. Only those get rows.
        layer: The ideal circuit that the records repeat. Their ``"time"`` is then the number of
            repeats, and the result is the error of one. If an ``rz`` follows each repeat, a record
            gives its ``"angles"``: a list in rad, in the order of ``qubits``.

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
        method,
        dealias,
        dissipative_degree,
        degree,
        max_time,
        preparation_error,
        executor,
        progress,
        slow_noise,
        terms,
    )
    if layer is not None and time_unit not in ("s", "layer"):
        raise ValueError(f"with a layer, time counts its repeats, got time_unit={time_unit!r}")
    if isinstance(records, Run):
        if KEY in records.metadata:
            _check_against_run(records, qubits, time_unit, layer)
            return analyse_run(records, locality, supports, coupling, options)
        records = records.data()
    locality, supports = (
        2 if locality is None else locality,
        "auto" if supports is None else supports,
    )
    program = Program(time_unit=time_unit if layer is None else "layer")
    return analyse(records, locality, supports, coupling, qubits, program, options, layer=layer)


def analyse_run(
    data: Run,
    locality: int | None,
    supports: Any,
    coupling: Any,
    options: Options,
    cancelled: Event | None = None,
) -> LearningResult:
    """Analyse an experiment's data. Its design gives whatever is ``None``."""
    design, qubits = design_of(data.metadata), list(data.metadata["physical_qubits"])
    planned = program_of(design)
    records, notes = records_of(data)
    for note in notes:
        warnings.warn(f"Lindbladian learning on qubits {qubits}: {note}.", stacklevel=3)
    given = {"locality": locality, "supports": supports, "coupling": coupling}
    locality, supports, coupling = (design[k] if v is None else v for k, v in given.items())
    program = as_played(planned, records)
    return analyse(
        records, locality, supports, coupling, qubits, program, options, notes, cancelled
    )


def analyse(
    records: Any,
    locality: int,
    supports: Any,
    coupling: Any,
    qubits: Sequence[int] | None,
    program: Program,
    options: Options,
    notes: Sequence[str] = (),
    cancelled: Event | None = None,
    layer: QuantumCircuit | None = None,
) -> LearningResult:
    """Do what :func:`learn` does, with ``notes`` added to the summary's warnings.

    Once ``cancelled`` is set, it raises ``CancelledError``.
    """
    options.check_complete()
    entries = entries_of(records, program.time_unit)
    entries, names, joint = register_of(entries, qubits)
    if layer is not None:
        program, entries = layer_program(layer, entries, names)
    check_depths(entries, program)
    if not program.period:  # Only a layer has a scan of delays.
        entries = {n: {k: v for k, v in e.items() if k != "wait"} for n, e in entries.items()}
    freedom, width = options.freedom(names), len(names) if joint else 1
    family = fitted_supports(supports, names, locality, coupling, freedom, joint)
    if program.period:
        pairs = [gate.qubits for gate in program.gates if len(gate.qubits) == 2]
        check_for_layer(pairs, locality if joint else 1, options.method)
        family = closure([*family, *pairs])
    locality, coupling = min(locality, width), coupling if joint else None
    search = isinstance(supports, str) and supports == "auto" and locality > 1
    search = search and isinstance(freedom.terms, str)
    tests = search * width**2
    with start_workers(options.executor, family, options.progress, cancelled, tests) as workers:
        workers.load(fit)
        read, scan = split_scan(read_entries(entries))
        data = Dataset(_until(read, options.max_time), names, joint)
        program = with_exchanges(program, scan, names, workers)
        del entries, read, scan
        if data.partial and options.method != "fit":
            raise ValueError(
                f"method must be 'fit' where records leave some qubits out, got {options.method!r}"
            )
        notes = [*notes, *_notes_on_times(data, program)]
        model = WorkingModel(data, program, freedom, readout_pairs(family, names, coupling))
        if options.method == "fit":
            evidence = fit(model, family, locality, search, workers)
        else:
            evidence = chebyshev(model, family, search, options, workers)
        notes += offset_lines(evidence.model)
        recovery = Recovery(evidence, program, freedom)
        return LearningResult(recovery, options.dealias, options.dissipative_degree, notes)


def _check_against_run(
    data: Run, qubits: Sequence[int] | None, time_unit: str, layer: QuantumCircuit | None
) -> None:
    """An experiment's data says what ran, and the arguments must not say otherwise."""
    design, own = design_of(data.metadata), list(data.metadata["physical_qubits"])
    unit = program_of(design).time_unit
    if qubits is not None and list(qubits) != own:
        raise ValueError(f"qubits must be the experiment's, {own}, got {list(qubits)}")
    if time_unit not in ("s", unit):
        raise ValueError(f"time_unit must be the experiment's, {unit!r}, got {time_unit!r}")
    if layer is not None and design.get("setup") != setup_of(own, {"layer": layer}):
        raise ValueError("layer must be the one that the experiment ran, or None, got another")


def _until(records: list[Record], limit: float | None) -> list[Record]:
    if limit is None:
        return records
    earliest = min((record.time for record in records if record.time > 0), default=0.0)
    if limit < earliest:
        raise ValueError(f"max_time must reach the first time after 0, {earliest}, got {limit}")
    return [record for record in records if record.time <= limit * (1 + 1e-12)]


def _notes_on_times(data: Dataset, program: Program) -> list[str]:
    if data.first_time == data.times[-1]:
        return [ONE_TIME]
    if program.period:
        paired = any(len(gate.qubits) == 2 for gate in program.gates)
        return [NO_SCAN] * (paired and not program.exchanges)
    times = np.unique(data.times) * data.time_scale
    if program.time_unit == "s" and times[-1] > _LONG_WAIT and np.allclose(times, times.round()):
        return [_WHOLE_SECONDS]
    return list(coarse_grid(times, program.time_unit))
