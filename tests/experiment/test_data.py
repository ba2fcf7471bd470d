"""Faulty data, and the two routes into the result table."""

import numpy as np
import pandas as pd
import pytest
from qiskit_experiments.framework import ExperimentData

from qiskit_lindblad_learning import LindbladianLearningAnalysis, LindbladianSimulator
from qiskit_lindblad_learning.experiment.saving import rows
from tests.devices import assert_recovered, compare, rms, transmons
from tests.experiment.running import experiment_on, rows_of

MODEL = transmons(2, 0)


def measure(seed, shots=500):
    backend = LindbladianSimulator(MODEL, readout_error=(0.01, 0.02), seed_simulator=seed)
    experiment = experiment_on([0, 1], backend, seed=seed, num_times=4)
    return experiment.run(analysis=None, shots=shots).block_for_results()


@pytest.fixture(scope="module")
def run():
    return measure(0)


def analysed(run, results):
    data = ExperimentData(experiment=run.experiment)
    data.add_data(list(results))
    return rows_of(LindbladianLearningAnalysis().run(data, plot=False))


def error_ratio(table, run):
    found, whole = compare(table, MODEL), compare(analysed(run, run.data()), MODEL)
    assert found.good.all()
    assert rms(found.z) == pytest.approx(1, abs=3.3 / np.sqrt(2 * len(found)))
    return rms(found.stderr) / rms(whole.stderr)


def test_shuffled_data_gives_the_same_rows(run):
    shuffled = analysed(run, np.random.default_rng(0).permutation(run.data()))
    assert compare(shuffled, MODEL).equals(compare(analysed(run, run.data()), MODEL))


def test_a_lost_job_widens_the_errors(run):
    with pytest.warns(UserWarning, match="432 of 1,296 circuits are missing"):
        table = analysed(run, run.data()[:432] + run.data()[864:])
    # A third of the shots is gone, and the rest is no longer balanced. That costs most if one node
    # alone tells the 240 coefficients apart, with 648 of its 972 parities.
    assert (3 / 2) ** 0.5 < error_ratio(table, run) < ((972 - 240) / (648 - 240)) ** 0.5


def test_a_lost_node_is_named(run):
    with pytest.warns(UserWarning, match="all at time 0;"):
        table = analysed(run, (datum for datum in run.data() if datum["metadata"]["time"]))
    assert_recovered(table, MODEL)


def test_merged_runs_with_unequal_shots_narrow_the_errors(run):
    with pytest.warns(UserWarning, match="holds 2 runs"):
        table = analysed(run, run.data() + measure(1, shots=1500).data())
    # Four times the shots. Errors scale with the root of a chi-square over 3,888 parities.
    assert error_ratio(table, run) == pytest.approx(0.5, rel=3.3 / np.sqrt(2 * 3888))


@pytest.mark.parametrize("job_id", ["same", "other", None])
def test_a_job_added_twice_counts_once(run, job_id):
    again = [d if job_id == "same" else {**d, "job_id": job_id} for d in run.data()[:400]]
    with pytest.warns(UserWarning, match="400 results are copies"):
        table = analysed(run, run.data() + again)
    assert compare(table, MODEL).equals(compare(analysed(run, run.data()), MODEL))


def test_empty_counts_are_left_out(run):
    results = [{**d, "counts": {}} if i % 50 == 1 else d for i, d in enumerate(run.data())]
    with pytest.warns(UserWarning) as caught:
        assert_recovered(analysed(run, results), MODEL)
    assert "26 results without counts" in str(caught[0].message)


def test_no_data_gives_bad_rows(run):
    with pytest.warns(UserWarning):
        table = analysed(run, [{**datum, "counts": {}} for datum in run.data()])
    assert set(table.quality) == {"bad"}
    assert len(compare(table, MODEL)) == 240


def test_the_bulk_route_gives_the_rows_of_the_public_one(run, monkeypatch):
    bulk = analysed(run, run.data())
    monkeypatch.setattr(rows, "_store_at_once", lambda *_: False)
    public = analysed(run, run.data())
    assert sorted(bulk) == sorted(public)
    assert bulk.index.is_unique
    for column in bulk:
        pd.testing.assert_series_equal(
            bulk[column].map(str), public[column].map(str), check_index=False
        )
