"""A second round, aimed at some rows."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator
from qiskit_lindblad_learning.design.information import Information, Qubit
from tests.devices import assert_recovered, row
from tests.experiment.running import experiment_on, rows_of

MODEL = Lindbladian.from_device(
    [1, 3], t1=[2e-4, 3e-4], t2=[1e-4, 8e-5], detuning=[3e3, -5e3], zz={(1, 3): 6e3}
)


def reloaded(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


@pytest.fixture(scope="module")
def data():
    backend = LindbladianSimulator(MODEL, readout_error=0.015, seed_simulator=0)
    return experiment_on([3, 1], backend, max_time=8e-5).run().block_for_results()


@pytest.fixture(scope="module")
def second(data):
    return data.experiment.follow_up(data, ["zz", ("T1", 3)], seed=1)


@pytest.fixture(scope="module")
def both(data, second):
    return second.run(earlier=data).block_for_results()


def test_the_wanted_rows_gain_more_than_shots_alone_would_give(data, both):
    before, after = rows_of(data), rows_of(both)
    assert_recovered(after, MODEL)
    assert (len(data.data()), len(both.data())) == (1944, 2 * 1944)
    assert not both.artifacts("summary").data.warnings
    # Twice the shots of the default would give 0.71.
    for name, qubits, truth, gain in (("zz", (1, 3), 6e3, 0.5), ("T1", (3,), 3e-4, 0.4)):
        found = row(after, name, *qubits)
        assert found.stderr < gain * row(before, name, *qubits).stderr
        assert abs(found.value.n - truth) < 4 * found.stderr


def test_t1_is_measured_from_the_excited_state_at_late_times(data):
    table = rows_of(data)
    sent = [c.metadata for c in data.experiment.follow_up(table, ("T1", 3), seed=2).circuits()]
    assert np.mean([m["prep"][-1] + m["basis"][-1] == "1Z" for m in sent]) > 0.6
    assert np.median([m["time"] for m in sent]) > 1.5e-4


def test_it_is_saved_and_resumed(second, both):
    assert [c.metadata for c in reloaded(second).circuits()] == [
        c.metadata for c in second.circuits()
    ]
    broken = second._initialize_experiment_data()
    broken.add_data(both.data()[:-100])
    run = second.copy()
    run.analysis = None
    assert len(run.resume(broken).block_for_results().data()) == len(both.data())


def test_the_information_matches_finite_differences():
    model = Lindbladian.from_device(2, t1=[2, 3], t2=1.5, detuning=[0.3, -0.2], zz={(0, 1): 0.4})
    change = Lindbladian({"X0Z1": 1.0}).generator()
    information = Information(model.generator(), [Qubit((0, 0), 0, 0)] * 2, np.array([0.0, 0.7]))
    layout, information.covariance = information._layout, np.eye(information.size)
    wanted = np.pad(layout.from_generator @ change.ravel(), (0, information.size - layout.size))
    plus, minus = (
        information._outcomes(expm(0.7 * (model.generator() + step * change))[None])[0]
        for step in (1e-5, -1e-5)
    )
    expected = np.sum(((plus - minus) / 2e-5) ** 2 / plus.clip(min=2e-3), axis=1)
    np.testing.assert_allclose(information.gains(wanted[None])[1], expected, atol=1e-3)
    slopes = information._slopes(1, np.arange(324)) @ wanted
    np.testing.assert_allclose(np.sum(slopes.reshape(324, 4) ** 2, axis=1), expected, atol=1e-3)


@pytest.mark.parametrize("rows", ["ZZ", ("T1", 2), [], "readout_error", None, [("zz", 1)]])
def test_bad_rows_are_named(data, rows):
    with pytest.raises(ValueError, match="rows must"):
        data.experiment.follow_up(data, rows)


def test_other_bad_input_is_named(data, second):
    with pytest.raises(ValueError, match="earlier must be the first round"):
        second.run()
    with pytest.raises(ValueError, match="seed must differ"):
        data.experiment.follow_up(data, "zz", seed=0)
    with pytest.raises(ValueError, match=r"result must be on the qubits \[0\]"):
        experiment_on([0], strength=1e5).follow_up(data, "T1")
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    with pytest.raises(ValueError, match="got a layer"):
        experiment_on([3, 1], layer=layer).follow_up(data, "zz")
