"""A second round, aimed at some rows of the first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit_experiments.framework import ExperimentData

from ...data.runs import labelled
from ...data.stored_design import design_of, program_of
from ...design import focus
from ...results.comparison.rows import check_one_run, plain_rows, table_of
from ..circuits.evolution import Evolution
from .base import Schedule
from .wanted import FirstRound, chosen_rows

# The times on offer beyond the first round's own, as multiples of its last. Each new time slows
# the analysis, so they are few.
_LATER = (1.4, 2.0, 2.8, 4.0)

_LETTERS = "abcdefghijklmnopqr"


@dataclass(frozen=True)
class SecondRound(Schedule):
    """The option ``picks`` lists each picked time with its settings, one letter for each qubit."""

    picks: list

    def nodes(self, usual: Callable[[], tuple[np.ndarray, int]]) -> tuple[np.ndarray, int]:
        return np.array([time for time, _ in self.picks]), len(self.picks[0][1])

    def settings(self, times: np.ndarray, usual: Callable[[], np.ndarray]) -> np.ndarray:
        every = [[list(map(_LETTERS.index, word)) for word in words] for _, words in self.picks]
        return np.array(every, np.uint8)

    def stored(self) -> dict[str, Any]:
        return {"follows": True}


def picks_for(
    result: Any,
    rows: Any,
    evolution: Evolution,
    design: Mapping[str, Any],
    first_shots: int,
    shots: int,
    seed: int,
) -> list:
    """Return the option ``picks``, from the first round's ``design`` and shots per circuit."""
    qubits = evolution.device.qubits
    if isinstance(result, ExperimentData):
        result.block_for_results()
    table = plain_rows(table_of(result, "result"), "result")
    check_one_run(table, "result")
    if (found := {qubit for on in table.qubits for qubit in on}) != set(qubits):
        raise ValueError(f"result must be on the qubits {list(qubits)}, got {sorted(found)}")
    wanted = chosen_rows(table, rows)
    nodes, spent = _spent(result, design["times"], design["num_settings"] * first_shots)
    last = nodes[-1]
    later = [evolution.times(min(f * last, evolution.default_limit), 2)[1] for f in _LATER]
    times = np.append(nodes, sorted({time for time in later if time > last}))
    known = FirstRound(table, last, program_of(design))
    targets = known.targets(wanted, times / last, np.pad(spent, (0, len(times) - len(nodes))))
    rng = np.random.default_rng([seed, *qubits])
    picked, settings = focus.focused_design(qubits, targets, known.shifts, times / last, shots, rng)
    words = [["".join(_LETTERS[s] for s in row) for row in pick] for pick in settings]
    return [*map(list, zip(times[picked].tolist(), words))]


def first_round(earlier: Any, qubits: Sequence[int]) -> ExperimentData:
    """Return the finished data that a second round is analysed with."""
    if not isinstance(earlier, ExperimentData):
        raise ValueError(
            "earlier must be the first round's ExperimentData, since this round alone does not "
            f"determine the model, got {earlier!r}"
        )
    design_of(earlier.metadata)
    if (theirs := list(earlier.metadata["physical_qubits"])) != list(qubits):
        raise ValueError(f"earlier must come from the qubits {list(qubits)}, got {theirs}")
    return earlier.block_for_results()


def _spent(result: Any, times: list[float], each: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the shots at each: those that ran, if ``result`` holds the counts."""
    if isinstance(result, ExperimentData) and (records := labelled(result)):
        ran, node = np.unique([record["time"] for record in records], return_inverse=True)
        return ran, np.bincount(node, [sum(r["counts"].values()) for r in records])
    return np.array(times), np.full(len(times), each)
