import json
import subprocess
import sys
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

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
    assert len(saved["experiment"].circuits()) == len(saved["data"].data())
    again = rows_of(saved["experiment"].analysis.run(saved["data"]))
    assert row(again, "T1").value.n == pytest.approx(row(stored, "T1").value.n, rel=0.01)


def test_a_newer_format_is_refused(data):
    def newer(value):
        return dumps(value).replace('"format_version": 2', '"format_version": 3')

    for value in (transmons(1, 0), data.experiment, data.experiment.analysis):
        with pytest.raises(Exception, match=r"format version 3.*Upgrade"):
            loads(newer(value))
    copy = data.copy(copy_results=False)
    copy.metadata["lindblad_learning"] = {"format_version": 3}
    with pytest.raises(ValueError, match="format version 3"):
        LindbladianLearningAnalysis().run(copy)
