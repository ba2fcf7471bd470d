import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_experiments.framework import (
    ExperimentConfig,
    ExperimentData,
    ExperimentDecoder,
    ExperimentEncoder,
    ParallelExperiment,
)

from qiskit_lindblad_learning import Lindbladian, LindbladianLearningAnalysis, LindbladianSimulator
from tests.devices import assert_recovered, compare, dense_model, row, transmons
from tests.experiment.running import experiment_on, rows_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# A simulated run on one qubit of this model, saved in format version 1.
FIXTURE = Path(__file__).parents[1] / "data" / "format_1.json"
FIXTURE_MODEL = Lindbladian.from_device([2], t1=1e-4, t2=8e-5, detuning=4e3)


def dumps(value):
    return json.dumps(value, cls=ExperimentEncoder)


def loads(text):
    return json.loads(text, cls=ExperimentDecoder)


@pytest.fixture(scope="module")
def data():
    backend = LindbladianSimulator(transmons(2, 0), readout_error=0.01, seed_simulator=0)
    experiment = experiment_on([1, 0], backend, num_times=4, supports=[(0, 1)])
    experiment.analysis.set_options(plot=True, preparation_error={1: 0.0})
    return experiment.run().block_for_results()


def test_a_model():
    model = dense_model([(3, 11)], 0)
    assert loads(dumps(model)) == model


def test_an_experiment_with_its_evolution_and_analysis_options():
    step = QuantumCircuit(2)
    step.rzz(Parameter("t"), 0, 1)
    experiment = experiment_on(range(2), seed=None, evolution=step, num_settings=3)
    experiment.analysis.set_options(method="chebyshev", supports=[(0,)])
    loaded = loads(dumps(experiment))
    assert loaded.circuits() == experiment.circuits()
    assert vars(loaded.analysis.options) == vars(experiment.analysis.options)


def delays(experiment):
    return [
        (step.operation.duration, step.operation.unit)
        for step in experiment.circuits()[1].decompose(["inner"]).get_instructions("delay")
    ]


def waiting(length, unit, nested=False):
    circuit = QuantumCircuit(1, name="inner")
    circuit.delay(length, unit=unit)
    return QuantumCircuit(1).compose(circuit, wrap=True) if nested else circuit


@pytest.mark.parametrize(
    "evolution",
    [
        waiting(2, "us"),
        waiting(2.5e-6, "s"),
        waiting(320, "dt"),
        waiting(Parameter("t") / 2, "s"),
        waiting(Parameter("t"), "dt"),
        waiting(40, "ns", nested=True),
    ],
)
def test_delays_keep_their_units_on_every_route(evolution):
    experiment = experiment_on([0], evolution=evolution, max_time=1e-5, num_settings=1, num_times=2)
    # With no backend, the length of these is not known, and time counts layers.
    if not evolution.num_parameters and evolution.data[0].params in ([320], []):
        experiment.set_experiment_options(max_time=2)
    for loaded in (
        loads(dumps(experiment)),
        loads(dumps(loads(dumps(experiment.config())).experiment())),
        loads(dumps(ExperimentData(experiment))).experiment,
        loads(dumps(ParallelExperiment([experiment]))).component_experiment(0),
    ):
        assert type(loaded.experiment_options.evolution) is QuantumCircuit
        assert delays(loaded) == delays(experiment) != []


def in_format_1(evolution):
    """Release 0.1.0 saved the circuit as it was."""
    config = ExperimentConfig(
        type(experiment_on([0])), ([0],), {}, {"evolution": evolution, "max_time": 2, "seed": 0}
    )
    stored = {"format_version": 1, "config": config, "analysis": LindbladianLearningAnalysis()}
    return config.cls.__json_decode__(loads(dumps(stored)))


@pytest.mark.parametrize("sure", [(2.5e-6, "s"), (320, "dt"), (Parameter("t") / 2, "s")])
def test_format_1_gets_back_the_units_that_can_be_told(sure):
    (step,) = in_format_1(waiting(*sure)).experiment_options.evolution.data
    assert (str(step.operation.duration), step.operation.unit) == (str(sure[0]), sure[1])


@pytest.mark.parametrize("length", [2, 2.5])
def test_format_1_does_not_guess_a_unit(length):
    loaded = loads(dumps(in_format_1(waiting(length, "us"))))
    with pytest.raises(ValueError, match=f"evolution must give the unit.*delay of {length} "):
        loaded.circuits()


def test_wide_results_take_a_tenth_of_the_space_and_lose_nothing():
    rng = np.random.default_rng(0)
    plain = ExperimentData(experiment_on(range(156), max_time=1e-4, supports=[(0, 1)]))
    for _ in range(40):
        memory = ["".join(shot) for shot in rng.choice(["0", "1"], (515, 156))]
        plain.add_data({"counts": dict(Counter(memory)), "memory": memory, "shots": 515})
    data = plain.experiment._initialize_experiment_data()
    data.add_data(plain.data())
    assert len(dumps(data)) < len(dumps(plain)) / 10
    assert loads(dumps(data)).data() == plain.data()


def test_unusual_results_are_saved_as_they_are():
    data = experiment_on([0, 1], max_time=1e-4)._initialize_experiment_data()
    results = [
        {"counts": {"01": 2, "10": 1}, "memory": ["0x1", "0x2", "0x1"]},
        {"counts": {"01": 7, "11": 1, "00": 0.5}, "memory": ["01", "11"], "job_id": "a"},
        {"counts": {"0 1": 2}, "memory": ["0 1", "0 1"]},
        {"counts": {"0x0": 1, "0x3": 1}, "memory": ["0x03", "0x0"]},
        {"counts": {"02": 10**12}, "memory": [[0.1, 0.2]]},
        {"counts": {}, "memory": [], "metadata": {"time": 0.0}},
    ]
    data.add_data(results)
    assert loads(dumps(data)).data() == results


def test_rows_artifacts_and_figures(data):
    loaded = loads(dumps(data))
    before, after = (d.analysis_results(dataframe=True) for d in (data, loaded))
    for column in ("name", "value", "stderr", "components", "significant", "quality", "unit"):
        assert list(after[column].dropna().map(str)) == list(before[column].dropna().map(str))
    for name in ("lindbladian", "summary"):
        assert loaded.artifacts(name).data == data.artifacts(name).data
    assert len(loaded.figure_names) == 4


@pytest.mark.parametrize("method", ["fit", "chebyshev"])
def test_saved_counts_are_analysed_again_without_a_backend(data, method):
    again, direct = (
        compare(rows_of(LindbladianLearningAnalysis().run(d, method=method)), transmons(2, 0))
        for d in (loads(dumps(data)), data)
    )
    assert again.equals(direct)


def test_a_fresh_process_opens_it_without_warnings(data, tmp_path):
    (tmp_path / "run.json").write_text(dumps(data))
    script = (
        "import json, pathlib, warnings;"
        "from qiskit_experiments.framework import ExperimentDecoder;"
        "warnings.simplefilter('error');"
        "data = json.loads(pathlib.Path('run.json').read_text(), cls=ExperimentDecoder);"
        "print(data.artifacts('lindbladian').data)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stderr, done.stdout.strip()) == ("", str(data.artifacts("lindbladian").data))


def test_format_1_opens_whole():
    saved = loads(FIXTURE.read_text())
    stored = saved["data"].analysis_results(dataframe=True)
    assert_recovered(stored, FIXTURE_MODEL)
    assert saved["data"].artifacts("lindbladian").data.h["Z2"] == pytest.approx(12566, rel=0.02)
    assert "detuning on 2" in str(saved["data"].artifacts("summary").data)
    for experiment in (saved["experiment"], loads(dumps(saved["experiment"]))):
        settings = [(c.metadata["prep"], c.metadata["basis"]) for c in experiment.circuits()]
        assert settings == [
            (d["metadata"]["prep"], d["metadata"]["basis"]) for d in saved["data"].data()
        ]
    again = rows_of(saved["experiment"].analysis.run(saved["data"]))
    assert row(again, "T1").value.n == pytest.approx(row(stored, "T1").value.n, rel=0.01)


def test_format_2_opens_whole():
    """Simulated runs on qubit 2: idling with 3 kHz of slow noise, and a layer of one sx."""
    saved = loads(FIXTURE.with_name("format_2.json").read_text())
    for data in saved.values():
        stored = data.analysis_results(dataframe=True)
        for circuit, datum in zip(data.experiment.circuits(), data.data(), strict=True):
            # Without the backend, the times are not rounded to its grid.
            again = {key: circuit.metadata[key] for key in datum["metadata"]}
        assert again == pytest.approx(datum["metadata"], abs=1e-9)
        again = rows_of(LindbladianLearningAnalysis().run(data, plot=False))
        assert abs(row(again, "T1").value.n - row(stored, "T1").value.n) < row(stored, "T1").stderr
    assert_recovered(saved["idle"].analysis_results(dataframe=True), FIXTURE_MODEL)
    noise = saved["idle"].artifacts("lindbladian").data.slow_noise
    assert noise.spread[2] == pytest.approx(3e3, rel=0.1)
    layer = saved["layer"].artifacts("layer_noise").data.lindbladian
    assert (layer.time_unit, layer.h["X2"]) == ("layer", pytest.approx(0.004, rel=0.05))


def test_format_3_opens_whole():
    """The model and the summary of a simulated T1 scan, which leaves the phase open."""
    saved = loads(FIXTURE.with_name("format_3.json").read_text())
    assert saved["model"].expectation("Z0", "1", 4e-5) == pytest.approx(1 - 2 / np.e, abs=0.05)
    with pytest.warns(UserWarning, match="left open"):
        saved["model"].expectation("X0", "+", 4e-5)
    assert "T1: " in str(saved["summary"])


def test_a_newer_format_is_refused(data):
    def newer(value):
        return dumps(value).replace('"format_version": 3', '"format_version": 4')

    for value in (transmons(1, 0), data.experiment, data.experiment.analysis):
        with pytest.raises(Exception, match=r"format version 4.*Upgrade"):
            loads(newer(value))
    copy = data.copy(copy_results=False)
    copy.metadata["lindblad_learning"] = {"format_version": 4}
    with pytest.raises(ValueError, match="format version 4"):
        LindbladianLearningAnalysis().run(copy)


@pytest.mark.parametrize("kind", ["second round", "plan"])
def test_second_rounds_and_plans_of_format_2_repeat_their_circuits(kind):
    text = (Path(__file__).parents[1] / "data" / "format_2_schedules.json").read_text()
    saved = json.loads(text, cls=ExperimentDecoder)[kind]
    circuits = saved["experiment"].circuits()
    assert len(circuits) == saved["circuits"]
    # Without its backend, a time is not rounded to the device's grid.
    time = pytest.approx(saved["last"]["time"], rel=1e-3)
    assert {key: circuits[-1].metadata[key] for key in saved["last"]} == {
        **saved["last"],
        "time": time,
    }
