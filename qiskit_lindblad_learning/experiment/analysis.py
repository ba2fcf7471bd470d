"""The analysis."""

import copy
import dataclasses
import warnings
from collections.abc import Mapping
from concurrent.futures import CancelledError
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import Options as FrameworkOptions
from qiskit_experiments.framework import (
    AnalysisConfig,
    ArtifactData,
    BaseAnalysis,
    ExperimentData,
    FigureData,
)

from ..algebra import checks, supports
from ..data.stored_design import design_of, program_of
from ..dynamics.blocks import restored_layer
from ..inference.options import Options, check_for_layer
from ..learning import analyse_run
from ..model.layer_noise import LayerNoise
from ..model.lindbladian import Lindbladian
from ..model.storage import check_version, stamped
from ..results.models.exchange_model import exchange_model
from ..results.result import LearningResult, failed_result, failure
from ..results.rows.measurements import unerased
from ..visualization import plot_budget, plot_device, plot_evolution, plot_gamma, plot_terms
from .options import plain_supports
from .running.run_data import CANCELLED, RunData
from .saving.rows import store_rows

_SHARED = [field.name for field in dataclasses.fields(Options)]


class LindbladianLearningAnalysis(BaseAnalysis):
    """Turn the counts of a :class:`LindbladianLearningExperiment` into rows, a model and figures.

    It adds a row for every coefficient and derived quantity, the artifacts ``"lindbladian"`` and
    ``"summary"``, and four figures. A layer adds a fifth, and the artifact ``"layer_noise"``. Data
    that cannot be analysed gives bad rows and a warning.

    The options ``method``, ``dealias``, ``dissipative_degree``, ``degree``, ``max_time``,
    ``preparation_error``, ``executor``, ``progress``, ``slow_noise`` and ``terms`` are those of
    :func:`learn`. ``locality`` and ``supports``, unless ``None``, replace the experiment's.
    ``plot=False`` skips the figures.
    """

    @classmethod
    def _default_options(cls) -> FrameworkOptions:
        """Default analysis options."""
        options = super()._default_options()
        options.update_options(**vars(Options()), locality=None, supports=None, plot=True)
        return options

    def set_options(self, **fields: Any) -> None:
        """Set analysis options, which are checked at once."""
        known = list(vars(self.options))
        # A composite analysis broadcasts options meant for any of its children.
        if not fields.get("broadcast") and (unknown := [f for f in fields if f not in known]):
            raise ValueError(f"the analysis options are {', '.join(known)}, got {unknown}")
        Options(**{name: fields[name] for name in _SHARED if name in fields})
        if fields.get("locality") is not None:
            checks.integer("locality", fields["locality"], 1, supports.MAX_LOCALITY)
        if fields.get("supports") is not None:
            fields["supports"] = plain_supports(fields["supports"])
        # A list or dictionary that the caller changes later must not change a queued analysis.
        own = {n: copy.deepcopy(v) if isinstance(v, list | dict) else v for n, v in fields.items()}
        super().set_options(**{name: value for name, value in own.items() if name in known})

    def learn(self, experiment_data: ExperimentData) -> LearningResult:
        """Analyse finished data as :func:`learn` does, and leave ``experiment_data`` as it is."""
        options = Options(**{name: getattr(self.options, name) for name in _SHARED})
        locality, chosen = self.options.locality, self.options.supports
        return analyse_run(experiment_data, locality, chosen, None, options, CANCELLED.get())

    def config(self) -> AnalysisConfig:
        """Return the configuration, without any executor: that belongs to one process."""
        config = super().config()
        if not isinstance(config.options.get("executor", ""), str):
            del config.options["executor"]
        return config

    def __json_encode__(self) -> dict[str, Any]:
        return stamped(config=self.config())

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "LindbladianLearningAnalysis":
        check_version("this analysis", value)
        return cls.from_config(value["config"])

    def run(
        self, experiment_data: ExperimentData, replace_results: bool = False, **options: Any
    ) -> ExperimentData:
        """Start the analysis. Options that cannot work raise here, before any result is cleared."""
        analysis = self.copy()
        analysis.set_options(**options)
        qubits, design = self._design(experiment_data)
        analysis._check(design)
        shared = Options(**{name: getattr(analysis.options, name) for name in _SHARED})
        shared.check_complete()
        shared.freedom(qubits)
        # The copy runs, so that options set while the jobs are queued do not reach it.
        return BaseAnalysis.run(analysis, RunData._adopt(experiment_data), replace_results)

    def _check(self, design: Mapping[str, Any]) -> None:
        if (program := program_of(design)).period:
            pairs = [gate.qubits for gate in program.gates if len(gate.qubits) == 2]
            check_for_layer(pairs, self.options.locality or design["locality"], self.options.method)

    def _design(self, data: ExperimentData) -> tuple[list[int], Mapping[str, Any]]:
        design = design_of(data.metadata)
        return list(data.metadata["physical_qubits"]), design

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list, list]:
        result, artifacts, figures = self._outcome(experiment_data)
        return [*store_rows(result.table, experiment_data), *artifacts], figures

    def _outcome(self, experiment_data: ExperimentData) -> tuple[LearningResult, list, list]:
        """Return the result, its artifacts and its figures."""
        qubits, design = self._design(experiment_data)
        try:
            result = self.learn(experiment_data)
        except CancelledError:
            raise
        except Exception as error:  # A composite would report a child that raises as done.
            reason = failure(error)
            warnings.warn(f"Lindbladian learning on qubits {qubits}: {reason}", stacklevel=2)
            family = supports.resolve(
                design["supports"], qubits, design["locality"], design["coupling"]
            )
            result, figures = failed_result(family, reason, design["time_unit"]), []
        else:
            figures = self._figures(result, design["coupling"], experiment_data)
        artifacts = [
            ArtifactData(name="lindbladian", data=result.lindbladian),
            ArtifactData(name="summary", data=result.summary),
        ]
        if design.get("layer"):
            noise = _layer_noise(result, restored_layer(design["layer"]["circuit"]), qubits)
            noise = noise._exposed_as(design["exposure"])
            artifacts.append(ArtifactData(name="layer_noise", data=noise))
        return result, artifacts, figures

    def _figures(self, result: LearningResult, coupling: Any, data: ExperimentData) -> list:
        when = getattr(self, "_generate_figures", "always")
        all_good = (unerased(result.table).quality == "good").all()
        if not self.options.plot or when == "never" or (when == "selective" and all_good):
            return []
        figures = {
            "terms": plot_terms(result.table),
            "gamma": plot_gamma(result.table),
            "device": plot_device(result.table, coupling),
            "evolution": plot_evolution(result),
        }
        if (result.table.name == "infidelity").any():
            figures["budget"] = plot_budget(result.table)
        qubits = "_".join(f"Q{qubit}" for qubit in data.metadata["physical_qubits"][:5])
        stem = f"{data.experiment_type}_{qubits}_{data.experiment_id[:8]}"
        return [FigureData(figure, f"{stem}_{name}.svg") for name, figure in figures.items()]


def _layer_noise(result: LearningResult, layer: QuantumCircuit, qubits: list[int]) -> LayerNoise:
    fits = result.table[result.table.name == "goodness_of_fit"]
    doubtful = [qubit for region in fits.components[fits.quality != "good"] for qubit in region]
    model = Lindbladian(qubits=qubits, time_unit="layer") + result.lindbladian
    exchanges = exchange_model(result._recovery.program)
    return LayerNoise(layer, model, qubits, doubtful_qubits=doubtful, exchanges=exchanges)
