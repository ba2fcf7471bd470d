"""Every gate's swap and coherent leakage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...algebra.chance import FALSE_ALARMS, QUBITS
from ...algebra.paulis import BASES, STATES
from ...data.dataset import Dataset
from ...data.records import Record
from ...dynamics.exchanges import ClockExchange, Transition
from ...dynamics.program import Program
from ..regions.verdicts import Verdict
from ..regions.workers import Workers
from .baseline import GateScan
from .resonance_fit import Resonance, fit_resonance
from .search import USUAL_ANGLE, search

# Noise reaches given odds at most once in as many tries, whatever the search looked through.
_SEEN = np.log(QUBITS / FALSE_ALARMS)

_ZERO = STATES.index("0")


def split_scan(records: Sequence[Record]) -> tuple[list[Record], list[Record]]:
    """Return the records outside the scan of delays, and those of it."""
    if not (others := [record for record in records if record.wait is None]):
        raise ValueError("records must hold more than the scan of delays, got only that")
    scan = [record for record in records if record.wait is not None]
    if any(r.prep.min() < _ZERO or np.any(r.basis != BASES.index("Z")) or not r.time for r in scan):
        raise ValueError(
            "records with a 'wait' must repeat the layer from 0 and 1 and measure Z, as the "
            "experiment's scan of delays does, got other settings"
        )
    return others, scan


def with_exchanges(
    program: Program, records: Sequence[Record], qubits: Sequence[int], workers: Workers
) -> Program:
    """Return the program with what the records of the scan show of its two-qubit gates."""
    gates = [gate for gate in program.gates if gate.pulses]
    if not records or not gates:
        return program
    workers.stage("swap and leakage")
    # The delay takes the place of the frame, of which these circuits have none.
    data = Dataset([record._replace(frame=record.wait or 0) for record in records], qubits)
    depths = np.rint(data.times * data.time_scale).astype(int)
    scans = (
        GateScan(on, native, (data.prep(on) - _ZERO) @ [1, 2], depths, data.frame, data.counts(on))
        for on, native in ((gate.qubits, _moving(gate.pulses[0][0])) for gate in gates)
    )
    unknown = tuple(ClockExchange(each, 0.0, USUAL_ANGLE) for each in Transition)
    found = [unknown if isinstance(e, Verdict) else e for e in workers.map(exchanges_of, scans)]
    return replace(program, exchanges={gate.qubits: e for gate, e in zip(gates, found)})


def _moving(gate: np.ndarray) -> np.ndarray:
    """The phases of a diagonal gate count as part of the slip, which is then 0 at a resonance."""
    return np.eye(4, dtype=complex) if np.allclose(gate, np.diag(gate.diagonal())) else gate


def exchanges_of(scan: GateScan) -> tuple[ClockExchange, ...]:
    """Return each transition. The clearest is fitted first, since it may pass for another."""
    seen: dict[Transition, Resonance] = {}

    def beside(transition: Transition) -> np.ndarray:
        others = (fit.shares for each, fit in seen.items() if each is not transition)
        return sum(others, np.zeros(scan.counts.shape))

    while left := {e: search(scan, e, beside(e)) for e in Transition if e not in seen}:
        best = max(left, key=lambda each: left[each].evidence)
        if not left[best].evidence > _SEEN:
            break
        seen[best] = fit_resonance(scan, best, beside(best), left[best].peaks)
    for each in list(seen)[:-1]:
        seen[each] = fit_resonance(scan, each, beside(each), seen[each].peaks)
    return tuple(
        seen[each].exchange if each in seen else ClockExchange(each, 0.0, left[each].limit / 2)
        for each in Transition
    )
