"""A second round, aimed at some rows of the first."""

from typing import Any

import numpy as np
from qiskit.providers import Options
from qiskit_experiments.framework import ExperimentData

from ..comparison.rows import check_one_run, plain_rows, table_of
from ..design import budget, focus
from ..model import checks
from .evolution import Evolution
from .experiment import LindbladianLearningExperiment
from .records import labelled
from .stored_design import design_of, program_of
from .wanted import FirstRound, chosen_rows

# The times on offer beyond the first round's own, as multiples of its last. Each new time slows
# the analysis, so they are few.
_LATER = (1.4, 2.0, 2.8, 4.0)

_LETTERS = "abcdefghijklmnopqr"


class FollowUpExperiment(LindbladianLearningExperiment):
    """The option ``picks`` lists each picked time with its settings, one letter for each qubit."""

    _first: ExperimentData | None = None

    @classmethod
    def of(
        cls,
        first: LindbladianLearningExperiment,
        result: Any,
        rows: Any,
        shots: int | None,
        seed: int | None,
    ) -> "FollowUpExperiment":
        """See :meth:`LindbladianLearningExperiment.follow_up`."""
        options, qubits = vars(first.experiment_options), first.physical_qubits
        if type(first) is not LindbladianLearningExperiment or options["layer"] is not None:
            raise ValueError(
                "follow_up needs a first round of idling or of an evolution, got a layer, a plan "
                "or a second round. For a third round, call it on the first experiment again."
            )
        if isinstance(result, ExperimentData):
            result.block_for_results()
        table = plain_rows(table_of(result, "result"), "result")
        check_one_run(table, "result")
        if (found := {qubit for on in table.qubits for qubit in on}) != set(qubits):
            raise ValueError(f"result must be on the qubits {list(qubits)}, got {sorted(found)}")
        wanted, size = chosen_rows(table, rows), focus.PICKS * focus.REPEATS
        shots = budget.default_shots(size) if shots is None else checks.integer("shots", shots, 1)

        second = cls(qubits, first.backend)
        second.set_experiment_options(**{**options, "seed": seed})
        if second.experiment_options.seed == options["seed"]:
            raise ValueError(f"seed must differ from the first round's, got {seed}")
        second.analysis = first.analysis and first.analysis.copy()
        second.set_transpile_options(
            **{
                name: getattr(first.transpile_options, name)
                for name in first._set_transpile_options
            }
        )
        second.set_run_options(**{**vars(first.run_options), "shots": shots})

        evolution, nodes, spent = _first_nodes(first, result)
        last = nodes[-1]
        later = [evolution.times(min(f * last, evolution.default_limit), 2)[1] for f in _LATER]
        times = np.append(nodes, sorted({time for time in later if time > last}))
        known = FirstRound(table, last, program_of(first._stored_design()))
        targets = known.targets(wanted, times / last, np.pad(spent, (0, len(times) - len(nodes))))
        rng = np.random.default_rng([second.experiment_options.seed, *qubits])
        picked, settings = focus.focused_design(
            qubits, targets, known.shifts, times / last, shots, rng
        )
        words = [["".join(_LETTERS[s] for s in row) for row in pick] for pick in settings]
        second.set_experiment_options(picks=[*map(list, zip(times[picked].tolist(), words))])
        return second

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options."""
        options = super()._default_experiment_options()
        options.update_options(picks=None)
        return options

    def run(self, *args: Any, earlier: ExperimentData | None = None, **options: Any) -> Any:
        """Run the circuits, and analyse them together with the data ``earlier``.

        That is left as it is, and the data returned holds both rounds.
        """
        run = self.copy()
        if earlier is not None or options.get("analysis", "default") is not None:
            if not isinstance(earlier, ExperimentData):
                raise ValueError(
                    "earlier must be the first round's ExperimentData, since this round alone "
                    f"does not determine the model, got {earlier!r}"
                )
            design_of(earlier.metadata)
            if (theirs := list(earlier.metadata["physical_qubits"])) != list(self.physical_qubits):
                raise ValueError(
                    f"earlier must come from the qubits {list(self.physical_qubits)}, got {theirs}"
                )
            run._first = earlier.block_for_results()
        return LindbladianLearningExperiment.run(run, *args, **options)

    def _initialize_experiment_data(self) -> ExperimentData:
        first, self._first = self._first, None
        data = super()._initialize_experiment_data()
        if first is not None:
            data.add_data([dict(datum) for datum in first.data()])
        return data

    def _nodes(self) -> tuple[Evolution, np.ndarray, int]:
        options = self.experiment_options
        times = np.array([time for time, _ in options.picks])
        return self._evolution(vars(options)), times, len(options.picks[0][1])

    def _design(self) -> tuple[Evolution, np.ndarray, np.ndarray]:
        picks = self.experiment_options.picks
        settings = [[list(map(_LETTERS.index, word)) for word in words] for _, words in picks]
        return *self._nodes()[:2], np.array(settings, np.uint8)

    def _stored_design(self) -> dict[str, Any]:
        return {**super()._stored_design(), "follows": True}


def _first_nodes(
    first: LindbladianLearningExperiment, result: Any
) -> tuple[Evolution, np.ndarray, np.ndarray]:
    """Return the times and the shots at each: those that ran, if ``result`` holds the counts."""
    evolution, times, count = first._nodes()
    if isinstance(result, ExperimentData) and (records := labelled(result)):
        times, node = np.unique([record["time"] for record in records], return_inverse=True)
        return evolution, times, np.bincount(node, [sum(r["counts"].values()) for r in records])
    return evolution, times, np.full(len(times), count * first._shots(count * len(times)))
