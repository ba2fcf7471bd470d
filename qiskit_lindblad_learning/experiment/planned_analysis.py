"""The analysis of a plan: the paper's algorithm and nothing more."""

import copy

import pandas as pd
from qiskit_experiments.framework import ExperimentData
from uncertainties import ufloat

from ..algebra import chance
from ..data.runs import records_of
from ..paper.guarantee import Plan, plan_guarantee
from ..paper.rows import Planned, run_plan
from ..results.result import LearningResult
from ..results.words.summary import Summary
from .analysis import LindbladianLearningAnalysis


class PlannedAnalysis(LindbladianLearningAnalysis):
    """Gives the coefficients and the model that the theorem covers.

    The paper has no other rows, so those come from ``method="chebyshev"``. If an option departs
    from the plan, all rows come from the ordinary analysis.
    """

    def learn(self, experiment_data: ExperimentData) -> LearningResult:
        """Analyse finished data, and leave ``experiment_data`` as it is."""
        result = copy.copy(super().learn(experiment_data))
        qubits, design = self._design(experiment_data)
        if "plan" not in design or not self._follows(plan := plan_guarantee(**design["plan"])):
            return result
        found = run_plan(records_of(experiment_data)[0], plan, qubits)
        result.lindbladian, result.table = found.model, _with_coefficients(result.table, found)
        result.summary = _summary(result.table, plan, found)
        return result

    def _follows(self, plan: Plan) -> bool:
        unset = ("degree", "max_time", "preparation_error", "locality", "supports")
        planned = {**dict.fromkeys(unset), **options_of(plan)}
        return all(getattr(self.options, name) == value for name, value in planned.items())


def options_of(plan: Plan) -> dict[str, object]:
    """Return the analysis options that a plan sets."""
    return {
        "method": "chebyshev",
        "dealias": plan.dealias,
        "dissipative_degree": plan.dissipative_degree,
    }


def _with_coefficients(table: pd.DataFrame, found: Planned) -> pd.DataFrame:
    numbers = sum(1 + bool(error.imag) for error in found.errors.values())
    threshold = chance.threshold(numbers)
    own = {}
    for (b, c), error in found.errors.items():
        value = complex(found.model.gamma.get((b, c), 0) if c else found.model.h.get(b, 0))
        row = {
            "value": value if error.imag else ufloat(value.real, error.real),
            "stderr": error.real,
            "stderr_imag": error.imag,
            "significant": abs(value.real) > threshold * error.real
            or abs(value.imag) > threshold * error.imag,
            "quality": "bad" if found.problem else "good",
            "reason": found.problem,
            "bias": abs(found.biases[b, c]),
        }
        own[f"gamma_{b}_{c}" if c else f"h_{b}"] = row
        if error.imag:
            own[f"gamma_{c}_{b}"] = {**row, "value": value.conjugate()}
    return pd.DataFrame([row | own.get(row["name"], {}) for row in table.to_dict("records")])


def _summary(table: pd.DataFrame, plan: Plan, found: Planned) -> Summary:
    bad = table[table.quality == "bad"]
    verdict = f"{len(bad):,} of {len(table):,} rows are bad" if len(bad) else "every row is good"
    findings = [f"{plan.dealias} de-aliasing; {table.significant.sum():,} rows are significant"]
    warnings = list(dict.fromkeys(bad.reason))
    if found.shots < plan.shots_per_time * (1 - 1e-12):
        warnings.append(
            f"a node has {found.shots:.3g} of the plan's {plan.shots_per_time:.3g} shots, so the "
            "error bars hold but the guarantee does not"
        )
    elif not found.problem:
        findings.append(
            f"if the plan's locality and strength hold, every coefficient is within "
            f"{plan.epsilon:g} 1/s with a probability of at least {1 - plan.delta:g}"
        )
    title = f"The paper's algorithm on {plan.num_qubits} qubit{'s' * (plan.num_qubits > 1)}"
    return Summary(f"{title}: {verdict}", tuple(findings), tuple(warnings))
