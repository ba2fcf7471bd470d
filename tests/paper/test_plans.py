import json

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_lindblad_learning import (
    Lindbladian,
    LindbladianLearningExperiment,
    LindbladianSimulator,
    paper,
    plan_guarantee,
)
from qiskit_lindblad_learning.paper.rows import run_plan
from tests.devices import compare, rms
from tests.experiment.running import rows_of
from tests.paper.test_stages import distance

MODEL = Lindbladian({"X0": 0.2, "Z0Y1": 0.1}, {("Z1", "Z1"): 0.1, ("X0Z1", "X0Z1"): 0.05})
QUBIT = Lindbladian({"X0": 0.3}, {("Z0", "Z0"): 0.2})


def run(plan, qubits, model, **options):
    backend = LindbladianSimulator(model, seed_simulator=0, **options)
    experiment = LindbladianLearningExperiment.from_plan(plan, qubits, backend, seed=0)
    experiment.analysis.set_options(plot=False)
    return experiment.run().block_for_results()


def records(data):
    return [{**datum["metadata"], "counts": datum["counts"]} for datum in data.data()]


def test_a_plan_with_two_qubit_terms_runs_as_the_theorem_says():
    plan = plan_guarantee(2, strength=1.0, epsilon=0.13)
    data = run(plan, [1, 0], MODEL)
    shots = {}
    for record in records(data):
        shots.setdefault(record["time"], []).append(sum(record["counts"].values()))
    assert list(shots) == pytest.approx(plan.times, abs=1e-9)
    assert {sum(node) for node in shots.values()} == {plan.shots_per_time}
    spread = np.var(list(shots.values())) * 324 / plan.shots_per_time
    assert spread == pytest.approx(1, abs=4 * np.sqrt(2 / 324 / plan.degree))

    found = compare(rows_of(data), MODEL)
    assert found.good.all()
    assert found.error.abs().max() < plan.epsilon
    assert rms(found.z) == pytest.approx(1, abs=4 / np.sqrt(2 * 240))
    assert list(found.significant) == list(~found.absent)
    turned = [
        {
            **r,
            "prep": r["prep"][::-1],
            "basis": r["basis"][::-1],
            "counts": {k[::-1]: n for k, n in r["counts"].items()},
        }
        for r in records(data)
    ]
    by_stages = paper.dense_recovery(paper.generator_entries(turned, 2), 2)
    assert distance(data.artifacts("lindbladian").data, by_stages) < 1e-10
    assert "within 0.13" in str(data.artifacts("summary").data)


def test_peeling_uses_the_plans_own_threshold():
    """With no dissipation the factor is 2, so rates under epsilon / 2 are cut, however sharp."""
    plan = plan_guarantee(2, strength=1.0, epsilon=0.12, dissipative_degree=0)
    assert (plan.dealias, plan.accuracy) == ("threshold", 0.06)
    found = run_plan(
        paper.draw_records(MODEL, plan.times, plan.shots_per_time, seed=0), plan, [0, 1]
    )
    assert dict(found.model.gamma) == pytest.approx({("Z1", "Z1"): 0.15}, abs=1e-3)
    assert found.errors["X0Z1", "X0Z1"] == pytest.approx(0.05, abs=1e-3)


def test_readout_errors_void_the_guarantee_and_the_fit_still_works():
    data = run(plan_guarantee(1, strength=1.0, epsilon=0.01), [0], QUBIT, readout_error=0.01)
    assert not compare(rows_of(data), QUBIT).good.any()
    assert "the theorem does not apply" in str(data.artifacts("summary").data)
    assert "within" not in str(data.artifacts("summary").data)
    found = compare(rows_of(data.experiment.analysis.run(data, method="fit")), QUBIT)
    assert found.good.all()
    assert found.z.abs().max() < 4


def test_a_saved_plan_is_analysed_as_before():
    data = run(plan_guarantee(1, strength=1.0, epsilon=0.01), [0], QUBIT)
    loaded = json.loads(json.dumps(data, cls=ExperimentEncoder), cls=ExperimentDecoder)
    again = loaded.experiment.analysis.learn(loaded).lindbladian
    assert distance(again, data.artifacts("lindbladian").data) < 1e-12
    assert len(loaded.experiment.circuits()) == len(data.data())


def test_a_large_plan_never_reaches_another_backend():
    plan = plan_guarantee(1, strength=1.0, epsilon=0.01)
    experiment = LindbladianLearningExperiment.from_plan(plan, [0], LindbladianSimulator(QUBIT))
    with pytest.raises(ValueError, match="too large to run"):
        experiment.run(AerSimulator())
