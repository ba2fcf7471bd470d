"""The analysis of a whole device: the one fit, for one part at a time."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd
from qiskit_experiments.framework import ArtifactData, ExperimentData, FigureData

from ..algebra import checks
from ..algebra.paulis import Support
from ..experiment.analysis import LindbladianLearningAnalysis
from ..experiment.running.parts import part_of
from ..experiment.saving.rows import store_rows
from ..results.result import LearningResult
from ..results.rows.measurements import unerased
from ..visualization import plot_budget, plot_device
from .assembly import Analysed, assemble, lengths_of
from .model import spelled
from .parts import IDLING, PULSES
from .words import summarize


class DeviceLearningAnalysis(LindbladianLearningAnalysis):
    """Turn the counts of a :class:`DeviceLearningExperiment` into rows and one model.

    The options are those of :class:`LindbladianLearningAnalysis`, and hold for every part.
    """

    def set_options(self, **fields: Any) -> None:
        """Set analysis options, which are checked at once."""
        if fields.get("max_time") is not None:
            raise ValueError(
                "max_time must be None for a whole device, whose parts count time in different "
                f"units, got {fields['max_time']!r}"
            )
        super().set_options(**fields)

    def learn(self, experiment_data: ExperimentData, part: str = IDLING) -> LearningResult:
        """Analyse the part of this name alone, and leave ``experiment_data`` as it is."""
        names = [each["name"] for each in self._design(experiment_data)[1]["parts"]]
        number = names.index(checks.one_of("part", part, names))
        return self._of_a_part().learn(part_of(experiment_data, number))

    def _of_a_part(self) -> LindbladianLearningAnalysis:
        analysis = LindbladianLearningAnalysis()
        analysis.set_options(**{**vars(self.options), "plot": False})
        return analysis

    def _design(self, data: ExperimentData) -> tuple[list[int], Mapping[str, Any]]:
        qubits, design = super()._design(data)
        if "parts" not in design:
            raise ValueError(
                "experiment_data must come from a DeviceLearningExperiment, got that of a single "
                "experiment"
            )
        return qubits, design

    def _check(self, design: Mapping[str, Any]) -> None:
        for part in design["parts"]:
            super()._check(part)

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list, list]:
        design = self._design(experiment_data)[1]
        parts = [self._analysed(experiment_data, n) for n in range(len(design["parts"]))]
        noise, notes = assemble(design, parts)
        artifacts = {"device_noise": noise, "summary": summarize(noise, parts, notes)}
        for part in parts:
            artifacts |= {f"{part.design['name']}: {name}": x for name, x in part.artifacts.items()}
        table = pd.concat([_labelled(part) for part in parts], ignore_index=True)
        stored = [ArtifactData(name=name, data=value) for name, value in artifacts.items()]
        figures = self._drawn(parts, experiment_data)
        return [*store_rows(table, experiment_data), *stored], figures

    def _analysed(self, data: ExperimentData, number: int) -> Analysed:
        """Only the rows and the artifacts outlive this, and not the fit or its counts."""
        design, own = self._design(data)[1]["parts"][number], part_of(data, number)
        result, artifacts, _ = self._of_a_part()._outcome(own)
        found = {artifact.name: artifact.data for artifact in artifacts}
        summary = dataclasses.replace(
            result.summary, title=f"{design['name']}: {result.summary.title}"
        )
        if not own.data():
            why = "its jobs gave no counts. experiment.resume(data) runs them."
            summary, result.table["reason"] = dataclasses.replace(summary, warnings=(why,)), why
        return Analysed(design, result.table, {**found, "summary": summary})

    def _drawn(self, parts: list[Analysed], data: ExperimentData) -> list[FigureData]:
        when = getattr(self, "_generate_figures", "always")
        all_good = all((unerased(part.table).quality == "good").all() for part in parts)
        if not self.options.plot or when == "never" or (when == "selective" and all_good):
            return []
        figures = {}
        for design, table, _ in parts:
            if not (table.quality == "good").any() or design["name"] in PULSES:
                continue
            if design["name"] == IDLING:
                figures["device"] = plot_device(table, design["coupling"])
            else:
                figures["budget_" + design["name"].replace(" ", "_")] = plot_budget(table)
        stem = f"{data.experiment_type}_{data.experiment_id[:8]}"
        return [FigureData(figure, f"{stem}_{name}.svg") for name, figure in figures.items()]


def _labelled(part: Analysed) -> pd.DataFrame:
    """Add each row's part, and the ``context`` in which another run can be compared with it.

    A gate's rows mean the same in any layer. The others hold for the whole layer that ran.
    """
    name, table = part.design["name"], part.table
    if name in (IDLING, *PULSES):
        return table.assign(part=name, context=name if name in PULSES else "")
    gate_of: dict[Support, str] = {}
    for key in lengths_of(part.design):
        gate_of |= dict.fromkeys([tuple(sorted(key[1])), *zip(key[1])], spelled(key))
    other = f"beside the gates of layer {part.design['setup']}"
    return table.assign(part=name, context=[gate_of.get(on, other) for on in table.components])
