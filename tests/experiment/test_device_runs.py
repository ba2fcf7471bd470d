"""The sampler path, against a stand-in for IBM's service."""

import json
import pickle
import threading
from concurrent import futures

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers import QubitProperties
from qiskit_experiments.framework import (
    AnalysisStatus,
    BatchExperiment,
    ExperimentData,
    ExperimentDecoder,
    ExperimentEncoder,
    ExperimentStatus,
)

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, learning
from qiskit_lindblad_learning.data.records import read_records
from qiskit_lindblad_learning.data.runs import records_of
from qiskit_lindblad_learning.experiment.running import jobs
from tests.devices import assert_recovered, compare, row
from tests.experiment.running import experiment_on, rows_of
from tests.experiment.service import MODEL

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def small(service, **options):
    """108 circuits, in four jobs."""
    experiment = experiment_on([0], service.device, **{"num_settings": 18, **options})
    experiment.set_experiment_options(max_circuits=27)
    return experiment


def sent(job_list):
    return [index for job in job_list for index in job.indices]


def reloaded(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


@pytest.mark.parametrize(
    ("on_sampler", "on_run", "expected"), [(None, None, 9260), (4096, None, 4096), (4096, 70, 70)]
)
def test_whose_shots_are_taken(service, on_sampler, on_run, expected):
    service.failing, sampler = range(4), service.sampler()
    if on_sampler:
        sampler.options.default_shots = on_sampler
    experiment = small(service)
    experiment.set_run_options(shots=on_run)
    experiment.run(sampler=sampler, analysis=None)
    assert {job.shots for job in service.ran} == {expected}
    assert experiment.forecast(sampler=sampler).shots == 108 * expected


def test_jobs_keep_to_ten_million_shots(service):
    service.failing = range(2)
    experiment = experiment_on([0], service.device, num_settings=18)
    experiment.set_run_options(shots=100_000, rep_delay=1e-5)
    experiment.run(analysis=None)
    assert [len(job.indices) for job in service.ran] == [100, 8]
    assert experiment.job_info()["Total number of jobs"] == 2
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="at most 10,000,000"):
        experiment.run(shots=10_000_001)


def test_a_slow_sampler_is_forecast_warned_of_and_split_by_duration(service):
    sampler = service.sampler()
    sampler.options.execution.rep_delay = 0.02
    experiment = experiment_on([0], service.device, num_settings=3, max_time=1e-4)
    assert experiment.forecast(sampler=sampler).device_time == pytest.approx(20_050, rel=1e-3)
    with pytest.warns(UserWarning, match="5.6 hours"):
        experiment.run(sampler=sampler, analysis=None)
    assert [job.status() for job in service.ran] == ["DONE"] * 3
    assert sent(service.ran) == list(range(18))


def test_the_warning_comes_before_anything_is_submitted(service):
    with pytest.raises(UserWarning, match=r"1\.1 hours"):
        small(service, max_time=1e-4).run(rep_delay=4e-3)
    assert not service.submissions


def test_jobs_are_split_by_instructions(service, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_JOB_INSTRUCTIONS", 5000)
    service.instructions, service.failing = 5000, range(99)
    layer = QuantumCircuit(1)
    layer.x(0), layer.delay(200, unit="ns"), layer.x(0)
    experiment_on([0], service.device, evolution=layer, num_settings=9).run(analysis=None, shots=9)
    assert 3 <= len(service.ran) <= 5
    assert sent(service.ran) == list(range(54))


@pytest.mark.parametrize("slip", [{"max_time": 100}, {"max_time": 0.1}, {"strength": 0.05}])
@pytest.mark.parametrize("wrap", [lambda e: e, lambda e: BatchExperiment([e], e.backend)])
def test_a_slip_of_units_is_refused(service, slip, wrap):
    service.device.target.qubit_properties = [QubitProperties(t1=1e-4, t2=8e-5)]
    with pytest.raises(ValueError, match=r"max_time must suit.*nothing was submitted"):
        wrap(small(service, **slip)).run()
    assert not service.submissions


def test_a_slip_is_refused_without_lifetimes_but_a_simulator_takes_any_unit(service):
    service.device.target.qubit_properties = None
    with pytest.raises(ValueError, match="579 days"):
        small(service, max_time=100).run()
    slow = LindbladianSimulator(Lindbladian.from_device(1, t1=50.0))
    experiment_on([0], slow, max_time=100, num_settings=1).run(analysis=None).block_for_results()


def test_a_failed_job_is_named_and_only_its_circuits_run_again(service):
    service.failing, experiment = [1], small(service, seed=None)
    with pytest.warns(UserWarning, match=r"27 of 108 circuits are missing; the jobs \['job1'\]"):
        data = experiment.run(shots=600).block_for_results()
    partial = assert_recovered(data.analysis_results(dataframe=True), MODEL)
    assert "27 of 108" in str(data.artifacts("summary").data)
    # In a new process, after a new calibration and with another seed.
    whole = small(service, strength=3e4).resume(reloaded(data))
    assert (sent(service.ran[4:]), service.ran[4].shots) == (list(range(27, 54)), 600)
    assert assert_recovered(rows_of(whole), MODEL).stderr.mean() < 0.95 * partial.stderr.mean()
    assert (whole.status(), len(whole.data()), len(data.data())) == (ExperimentStatus.DONE, 108, 81)
    assert len(experiment.resume(whole).block_for_results().data()) == 108
    assert service.submissions == 5
    with pytest.raises(ValueError, match="same options"):
        small(service, balanced=False).resume(data)


def test_a_refused_job_keeps_those_before_it(service):
    service.refusing, experiment = {2: RuntimeError("no time left")}, small(service)
    with pytest.warns(UserWarning) as caught:
        assert_recovered(rows_of(data := experiment.run(shots=600)), MODEL)
    assert "job 3 of 4 was not submitted: RuntimeError('no time left')" in str(caught[0].message)
    assert "54 of 108 circuits are missing" in str(caught[1].message)
    assert_recovered(rows_of(experiment.resume(data)), MODEL)
    assert sent(service.ran) == list(range(108))


def test_a_first_refusal_raises_and_an_interruption_gives_the_ids(service):
    service.refusing = {0: RuntimeError("no access"), 2: KeyboardInterrupt()}
    with pytest.raises(RuntimeError, match="no access"):
        small(service).run(shots=9)
    with pytest.warns(UserWarning, match=r"\['job1'\].*recover"), pytest.raises(KeyboardInterrupt):
        small(service).run(shots=9)


def test_a_run_is_recovered_from_its_job_ids(service):
    data = small(service).run(shots=300)
    later = small(service, seed=None, strength=3e4)
    again = later.recover([*data.job_ids[::-1], data.job_ids[0]], service)
    assert compare(rows_of(again), MODEL).equals(compare(rows_of(data), MODEL))
    assert service.submissions == 4
    service.device.service = None
    with pytest.raises(ValueError, match="service must be"):
        later.recover(data.job_ids)


def test_results_without_metadata_get_it_from_their_order(service):
    service.metadata, experiment = False, small(service)
    data = experiment.run(shots=300)
    found = assert_recovered(rows_of(data), MODEL)
    bare = ExperimentData(experiment=experiment, job_ids=data.job_ids)
    for job in reversed(data.job_ids):
        bare.add_data([{"counts": d["counts"], "job_id": job} for d in data.data(job)])
    again = compare(rows_of(experiment.analysis.run(bare)), MODEL)
    np.testing.assert_allclose(again.error, found.error, atol=1e-3 * found.stderr.min())
    assert_recovered(rows_of(experiment.recover(data.job_ids, service)), MODEL)


def test_drift_shows_along_the_memory_also_after_saving(service):
    service.models = (MODEL, Lindbladian.from_device(1, t1=5e-5, t2=8e-5, detuning=3e3))
    data = small(service, max_time=1e-4).run(shots=2000, analysis=None).block_for_results()
    for each in (data, reloaded(data), pickle.loads(pickle.dumps(reloaded(data)))):
        records = read_records(records_of(each)[0])
        (last,) = [r for r in records if (r.prep[0], r.basis[0]) == (5, 2) and r.time > 9.9e-5]
        # <Z> steps up by 2 (1/e - 1/e^2), and the linear shape averages +-sqrt(3)/2 on each half.
        step = 0.98 * 2 * (np.exp(-1) - np.exp(-2))
        assert last.trend[0, 0] == pytest.approx(1000 * step * 3**0.5 / 2, abs=4 * 2000**0.5)


def test_options_set_later_belong_to_the_next_run(service, monkeypatch):
    released, stated = threading.Event(), {0: 0.0}
    monkeypatch.setattr(
        "tests.experiment.service.Job.result", lambda job: released.wait(60) and job.outcome
    )
    experiment = small(service)
    experiment.analysis.set_options(preparation_error=stated)
    data = experiment.run(shots=300)
    experiment.analysis.set_options(max_time=1e-12)
    experiment.set_experiment_options(num_settings=7)
    stated[0] = 0.9
    released.set()
    assert_recovered(rows_of(data), MODEL)
    assert data.experiment.experiment_options.num_settings == 18


@pytest.mark.parametrize("how", ["cancel_analysis", "keyboard"])
def test_a_running_analysis_is_interrupted(service, monkeypatch, how):
    real, started = learning.analyse, threading.Event()

    def held(*arguments):
        started.set()
        arguments[-1].wait(60)
        return real(*arguments)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(learning, "analyse", held)
        data = small(service).run(shots=300)
        assert started.wait(60)
        if how == "keyboard":
            patch.setattr(futures, "wait", interrupt)
            with pytest.raises(KeyboardInterrupt):
                data.block_for_results()
        else:
            assert data.cancel_analysis()
    assert rows_of(data).empty
    assert data.analysis_status() == AnalysisStatus.CANCELLED
    assert row(rows_of(data.experiment.analysis.run(data)), "T1").quality == "good"


def test_a_saved_layer_resumes_with_its_delay_and_its_frames(service):
    layer = QuantumCircuit(1)
    layer.sx(0), layer.delay(2, unit="us")
    service.failing, service.metadata = [1], False
    experiment = small(service, layer=layer, max_time=8, num_times=4)
    experiment.analysis = None
    data = reloaded(experiment.run(shots=20).block_for_results())
    whole = data.experiment.resume(data, service.device).block_for_results()
    planned = experiment.circuits()
    assert data.experiment.experiment_options.layer == layer
    assert sent(service.ran[-1:]) == list(range(27, 54))
    frames = [record.frame for record in read_records(records_of(whole)[0])]
    assert frames == [circuit.metadata["frame"] for circuit in planned]
    assert len(set(frames)) > 1
