"""Nothing is bought by mistake or twice, against a stand-in for IBM's service."""

import json
import re
from pathlib import Path

import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit_experiments.framework import BatchExperiment, ExperimentDecoder, ExperimentStatus
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator
from tests.devices import assert_recovered
from tests.experiment.running import experiment_on, rows_of
from tests.experiment.service import MODEL, Service
from tests.experiment.test_device_runs import reloaded, sent, small

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("own_sampler", [False, True])
def test_options_reach_every_job_and_the_cap_holds_for_the_run(service, own_sampler):
    sampler = service.sampler() if own_sampler else None
    if sampler:
        sampler.options.environment.job_tags = ["group"]
    options = {"max_execution_time": 100, "job_tags": ["mine"], "rep_delay": 1e-4}
    data = small(service).run(sampler=sampler, analysis=None, shots=100, **options)
    caps = [job.options.max_execution_time for job in service.ran]
    assert len(caps) == 4 and 96 <= sum(caps) <= 100 and min(caps) > 20
    tags = {"mine", "lindblad-learning", *data.tags, *["group"] * own_sampler}
    assert all(set(job.tags) == tags for job in service.ran)
    assert {job.options.execution.rep_delay for job in service.ran} == {1e-4}
    assert not sampler or sampler.options.environment.job_tags == ["group"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shot": 10}, "got 'shot'. Did you mean 'shots'"),
        ({"meas_level": 1}, "meas_level must be 2"),
        ({"rep_delay": 0.25}, "rep_delay must be from 0 to 0.05 s"),
        ({"job_tags": "mine"}, "list of strings"),
        ({"max_execution_time": 3}, "each of 4 jobs a second"),
        ({"max_execution_time": -1}, "max_execution_time must be positive"),
        ({"dry_run": "yes"}, "True or False"),
        ({"seed_simulator": 1}, "cannot be passed on"),
    ],
)
def test_what_would_spoil_a_run_is_refused_first(service, options, message):
    with pytest.raises(ValueError, match=message):
        small(service).run(**options)
    assert not service.submissions


@pytest.mark.parametrize(
    ("options", "message"),
    [({"shot": 10}, "Did you mean"), ({"dry_run": True}, "forecast"), ({"shots": 10**9}, "alone")],
)
def test_a_snapshot_refuses_what_it_cannot_do(options, message):
    with pytest.raises(ValueError, match=message):
        experiment_on([0], FakeManilaV2()).run(**options)


def test_a_rehearsal_takes_the_cap_and_the_tags():
    experiment = experiment_on([0], LindbladianSimulator(MODEL, seed_simulator=0))
    assert_recovered(rows_of(experiment.run(max_execution_time=1, job_tags=["mine"])), MODEL)


@pytest.mark.filterwarnings("ignore:Component 0")
@pytest.mark.parametrize("option", [{"dry_run": True}, {"max_execution_time": 600}])
def test_a_composite_may_not_drop_an_option(service, option):
    with pytest.raises(ValueError, match="composite experiment would drop"):
        BatchExperiment([small(service)], service.device).run(**option)
    assert not service.submissions


@pytest.mark.parametrize(
    ("group", "name", "value", "trouble", "message"),
    [
        ("dynamical_decoupling", "enable", True, UserWarning, "decoupling"),
        ("twirling", "enable_gates", True, UserWarning, "twirling"),
        ("execution", "init_qubits", False, UserWarning, "no reset"),
        ("execution", "meas_type", "kerneled", ValueError, "classified"),
        ("execution", "rep_delay", 0.25, ValueError, "rep_delay must be from"),
    ],
)
def test_a_samplers_settings_are_looked_at_first(service, group, name, value, trouble, message):
    setattr(getattr((sampler := service.sampler()).options, group), name, value)
    with pytest.raises(trouble, match=message):
        small(service).run(sampler=sampler)
    assert not service.submissions


def test_a_sampler_of_another_device_and_a_tight_cap(service):
    other = Service(MODEL, name="ibm_there")
    for backend in (None, service.device):
        with pytest.raises(ValueError, match="'ibm_here', got one for 'ibm_there'"):
            small(service).run(backend, other.sampler())
    with pytest.raises(UserWarning, match="cut off at max_execution_time=60"):
        small(service).run(max_execution_time=60)
    assert not service.submissions and not other.submissions


def test_a_dry_run_gives_its_cost_and_is_never_analysed(service):
    experiment = small(service)
    data = experiment.run(dry_run=True, shots=100).block_for_results()
    assert (len(service.dry), service.ran, data.data(), data.errors()) == (4, [], [], "")
    assert data.artifacts("cost").data == pytest.approx(sum(job.seconds for job in service.dry))
    assert "Dry run: the service would charge" in str(data.artifacts("summary").data)
    for attempt in (experiment.analysis.run, experiment.resume):
        with pytest.raises(ValueError, match="dry run"):
            attempt(reloaded(data))
    with pytest.raises(ValueError, match="dry run"):
        experiment.recover(data.job_ids)


@pytest.mark.parametrize("saved", [False, True])
def test_a_job_whose_download_failed_is_fetched_and_not_bought(service, saved):
    service.unreachable, service.failing, experiment = {1: 2}, [2], small(service)
    data = experiment.run(shots=300, analysis=None).block_for_results()
    data = reloaded(data) if saved else data
    with pytest.raises(RuntimeError, match=r"job1 has not failed.*Nothing was submitted"):
        experiment.resume(data)
    assert service.submissions == 4
    whole = experiment.resume(data)
    assert_recovered(rows_of(whole), MODEL)
    assert (sent(service.ran[4:]), whole.status()) == (list(range(54, 81)), ExperimentStatus.DONE)
    assert service.ran[4].tags == service.ran[0].tags


def test_a_job_can_be_given_up(service):
    service.unreachable, experiment = {3: 99}, small(service)
    data = experiment.run(shots=300, analysis=None).block_for_results()
    assert len(experiment.resume(data, lost=["job3"]).block_for_results().data()) == 108
    assert sent(service.ran[4:]) == list(range(81, 108))


@pytest.mark.parametrize("told_by", ["the job", "its tag", "its results"])
def test_jobs_of_another_experiment_are_refused(told_by):
    service, flip = Service(Lindbladian.from_device(2, t1=1e-4)), QuantumCircuit(2)
    flip.x(0)

    def made(qubits, **options):
        return experiment_on(qubits, service.device, num_settings=2, num_times=2, **options)

    made([0, 1]).run(sampler=service.sampler(), shots=5, analysis=None).block_for_results()
    (job,) = service.ran
    if told_by != "the job":
        del job._lindblad_metadata
    if told_by != "its tag":
        job.tags = []
    for other in (made([1, 0]), made([0]), made([0, 1], layer=flip, max_time=2)):
        with pytest.raises(ValueError, match="same qubits in the same order"):
            other.recover(["job0"])
    with pytest.raises(ValueError, match="jobs of ibm_there"):
        experiment_on([0], Service(MODEL, name="ibm_there").device).recover([job])


def test_the_page_on_a_first_run(service, monkeypatch, tmp_path):
    service.device.name = "ibm_fez"
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda: service)
    monkeypatch.chdir(tmp_path)
    text, names = (Path(__file__).parents[2] / "docs" / "first_run.md").read_text("utf-8"), {}
    for block in re.findall("```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert (len(service.dry), len(service.ran)) == (1, 1)
    assert names["cost"] == pytest.approx(names["forecast"].device_time, rel=0.05)
    saved = json.loads((tmp_path / "run.json").read_text(), cls=ExperimentDecoder)
    assert "T1" in set(saved.analysis_results(dataframe=True).name)
