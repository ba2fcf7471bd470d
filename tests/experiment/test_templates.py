"""A deep run goes to a sampler as templates, which play the same circuits with other pulses."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_lindblad_learning import Lindbladian
from qiskit_lindblad_learning.experiment.circuits import templates
from tests.devices import assert_recovered, row
from tests.experiment.running import experiment_on, rows_of
from tests.experiment.service import Service
from tests.experiment.test_device_runs import reloaded, sent

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

QUIET = Lindbladian.from_device(3, t1=1.0, t2=1.0)


@pytest.fixture(autouse=True)
def always(monkeypatch):
    monkeypatch.setattr(templates, "_MAX_BOUND_INSTRUCTIONS", 0)


def chances(circuit, qubits):
    bare = circuit.remove_final_measurements(inplace=False)
    bare.data = [step for step in bare.data if step.name != "delay"]
    return Statevector(bare).probabilities(qubits)


@pytest.mark.parametrize("option", ["layer", "evolution"])
def test_they_have_the_outcomes_of_the_bound_circuits(option):
    layer, qubits = QuantumCircuit(3), [2, 0, 1]
    layer.cz(0, 2)
    layer.sx(1) if option == "layer" else layer.cz(0, 2)
    backend = Service(QUIET).device
    experiment = experiment_on(qubits, backend, max_time=3, num_settings=12, **{option: layer})
    if option == "evolution":
        experiment.set_experiment_options(max_time=3 * experiment._nodes()[0]._period)
    found = templates.Templates(*experiment._labels()).bound()
    for ours, plain in zip(found, experiment._transpiled_circuits(), strict=True):
        assert ours.metadata == {**plain.metadata, "pulses": 2}
        np.testing.assert_allclose(chances(ours, qubits), chances(plain, qubits), atol=1e-12)


def test_the_fit_knows_which_pulses_played():
    error = Lindbladian.from_device(1, t1=300, t2=200, time_unit="layer") + Lindbladian(
        {"X0": 4e-3}
    )
    flaws = {"over_rotation": 0.03, "tilt": -0.02, "gate_errors": {("x", (0,)): error}}
    service, layer = Service(Lindbladian.from_device(1, t1=1.0), **flaws), QuantumCircuit(1)
    layer.x(0)
    experiment = experiment_on([0], service.device, layer=layer, max_time=20, num_settings=108)
    table = rows_of(experiment.run(sampler=service.sampler(), shots=2000))
    assert row(table, "goodness_of_fit").value < 1.2
    for name, truth in (("pulse_overrotation", 0.03), ("pulse_tilt", -0.02)):
        assert abs(row(table, name).value.n - truth) < 4 * row(table, name).stderr < 0.02
    # The overrotation of x is part of the layer's error.
    assert_recovered(table[~table.name.str.startswith("h_")], error)


def test_the_depths_take_turns_and_a_broken_run_is_finished_with_the_same_pulses(monkeypatch):
    service, layer = Service(QUIET), QuantumCircuit(2)
    layer.cz(0, 1)
    experiment = experiment_on([1, 0], service.device, layer=layer, max_time=3, num_settings=16)
    experiment.analysis = None
    experiment.run(sampler=service.sampler(), shots=10)
    assert [own[0]["time"] for own in service.ran[0].labels] == [0, 1, 2, 3] * 4
    service.failing = [2]
    experiment.set_experiment_options(max_circuits=24)
    data = reloaded(experiment.run(sampler=service.sampler(), shots=10).block_for_results())
    monkeypatch.setattr(templates, "_MAX_BOUND_INSTRUCTIONS", 10**9)
    whole = experiment.resume(data, sampler=service.sampler()).block_for_results()
    assert sent(service.ran[4:]) == list(range(24, 48))
    planned = [{**circuit.metadata, "pulses": 2} for circuit in experiment.circuits()]
    for each in (whole, experiment.recover(data.tags[0]).block_for_results()):
        labels = sorted((datum["metadata"] for datum in each.data()), key=lambda m: m["index"])
        assert labels == planned
        assert {len(datum["memory"]) for datum in each.data()} == {10}
