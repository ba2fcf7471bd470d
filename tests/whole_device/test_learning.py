"""A whole device in one run: its parts, its jobs, and the model that comes of them."""

import json

import numpy as np
import pandas as pd
import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_lindblad_learning import (
    DeviceLearningAnalysis,
    DeviceLearningExperiment,
    Lindbladian,
    LindbladianLearningAnalysis,
    LindbladianSimulator,
    compare,
    learn,
)
from qiskit_lindblad_learning.visualization import plot_budget, save_report
from qiskit_lindblad_learning.whole_device.assembly import _doubted
from qiskit_lindblad_learning.whole_device.parts import layers_of
from tests.devices import chain, square
from tests.experiment.running import rows_of
from tests.experiment.service import MODEL, Service
from tests.whole_device.models import error

pytestmark = pytest.mark.filterwarnings("ignore:Lindbladian learning")


@pytest.fixture(scope="module", autouse=True)
def few_circuits():
    """For one or two qubits, to keep these tests quick."""
    usual = DeviceLearningExperiment._part

    def short(self, layer):
        part = usual(self, layer)
        if count := {1: 18, 2: 81}.get(self.num_qubits):
            part.set_experiment_options(num_times=4, num_settings=count, max_time=layer and 24)
        return part

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DeviceLearningExperiment, "_part", short)
        yield


def brief(qubits, backend, **options):
    experiment = DeviceLearningExperiment(qubits, backend, seed=0, exchanges=False, **options)
    experiment.analysis.set_options(plot=False, executor="serial")
    return experiment


def reloaded(value):
    return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)


@pytest.fixture(scope="module")
def pair():
    """Qubits 2 and 1 of a chain. Idling alone would give a CZ a phase of 0.013 on qubit 1."""
    idle = Lindbladian.from_device(3, t1=5e-5, t2=5e-5, detuning={1: 2e4})
    meanwhile = Lindbladian({a: 2e-7 * h for a, h in idle.h.items()}, time_unit="layer")
    errors = {
        ("cz", (1, 2)): meanwhile + error({"Z1Z2": 0.02}, {("Z2", "Z2"): 0.008}),
        ("measure", (2,)): error({"Z1": 0.03}),
    }
    lengths = {"cz": 2e-7, "measure": 4e-7}
    options = {"gate_errors": errors, "gate_durations": lengths, "readout_error": (0.01, 0.04)}
    device = LindbladianSimulator(idle, coupling_map=chain(3), seed_simulator=0, **options)
    data = brief([2, 1], device, measured=[2]).run(shots=4000)
    rows_of(data)
    return device, data


def test_each_error_is_its_instructions_own(pair):
    noise = pair[1].artifacts("device_noise").data
    cz, measure = (noise.gate_errors[key] for key in (("cz", (1, 2)), ("measure", (2,))))
    assert not noise.doubts and not noise.unlearned
    assert noise.idle.h["Z1"] == pytest.approx(np.pi * 2e4, rel=0.02)
    assert [cz.h["Z1Z2"], cz.h.get("Z1", 0)] == pytest.approx([0.02, 0], abs=1e-3)
    assert measure.h["Z1"] == pytest.approx(0.03, abs=1e-3)
    assert noise.readout_errors[1] == pytest.approx((0.01, 0.04), abs=3e-3)
    summary = str(pair[1].artifacts("summary").data)
    assert "crosstalk: measure on 2 adds" in summary
    assert "process infidelity of x, idling included: below" in summary


def test_the_model_predicts_a_circuit_that_it_never_saw(pair):
    device, data = pair
    circuit = QuantumCircuit(3, 2)
    for angle in np.linspace(0.2, 2, 8):
        circuit.sx([1, 2])
        circuit.rz(angle, [1, 2])
        circuit.cz(2, 1)
        circuit.delay(300, [1, 2])
        if 1 < angle < 1.5:
            circuit.measure(2, 0)
    circuit.sx([1, 2])
    circuit.measure([1, 2], [0, 1])
    twin = data.artifacts("device_noise").data.to_simulator(seed_simulator=0)
    perfect = LindbladianSimulator(Lindbladian(qubits=range(3)), readout_error=(0.01, 0.04))
    counts = (b.run(circuit, shots=10**8).result().get_counts() for b in (device, twin, perfect))
    true, ours, ideal = (np.array([each[key] for key in sorted(each)]) / 1e8 for each in counts)
    assert abs(ours - true).sum() < abs(ideal - true).sum() / 10


def test_one_report_has_every_part_and_a_figure_takes_one(pair, tmp_path):
    data = pair[1]
    table = data.analysis_results(dataframe=True)
    with pytest.raises(ValueError, match="one part of the device"):
        plot_budget(table)
    save_report(table[table.part.isin(["sx", "layer 1"])], tmp_path / "run.html")
    text = (tmp_path / "run.html").read_text()
    assert "each gate (sx)" in text and "h_Z1Z2 (layer 1)" in text


def test_a_change_is_told_with_its_gate(pair):
    before = pair[1].analysis_results(dataframe=True)
    after = before.replace({"part": {"layer 1": "layer 2"}})
    moved = (before.name == "h_Z1Z2") & (before.part == "layer 1")
    after.loc[moved, "value"] = [value + 0.01 for value in before.value[moved]]
    found = compare(before, after)
    assert found[found.changed][["name", "part"]].to_numpy().tolist() == [["h_Z1Z2", "layer 1"]]
    assert "qubits 1, 2 (cz on 1, 2): h_Z1Z2" in str(found.summary)


def test_a_bad_gate_is_doubted_alone():
    gates = {on: ("cz", on) for on in [(0, 1), (2, 3), (4, 5), (6, 7)]}
    bad = [("infidelity", (0, 1)), ("goodness_of_fit", (1, 2)), ("T1", (3,))]
    bad += [("goodness_of_fit", (5, 6))]
    table = pd.DataFrame(bad, columns=["name", "components"]).assign(quality="bad", reason="why")
    assert {on for _, on in _doubted(table, gates)} == {(0, 1), (4, 5), (6, 7)}


def test_a_failed_part_costs_only_itself_and_is_resumed_from_a_file(monkeypatch):
    service = Service(MODEL, gate_errors={"sx": 2e-3, "x": 4e-3})
    monkeypatch.setattr(qiskit_ibm_runtime, "SamplerV2", service.sampler)
    service.failing, experiment = [2], brief([0], service.device)
    data = experiment.run(shots=500).block_for_results()
    noise, circuit = data.artifacts("device_noise").data, QuantumCircuit(1)
    assert [*noise.gate_errors] == [("sx", (0,))] and not noise.doubts
    assert "x on 0" in data.artifacts("summary").data.warnings[0]
    circuit.x(0)
    with pytest.raises(ValueError, match=r"x on 0 was not learned.*resume"):
        noise.to_simulator().run(circuit.measure_all(inplace=False))

    saved = reloaded(data)
    assert saved.artifacts("device_noise").data == noise
    whole = saved.experiment.resume(saved, service.device)
    table = rows_of(whole)
    assert [len(job.indices) for job in service.ran] == [72] * 4
    found = table[table.name == "infidelity"]
    assert list(found.part) == ["sx", "x"] and set(found.quality) == {"good"}
    assert [value.n for value in found.value] == pytest.approx([3e-3, 6e-3], rel=0.2)

    experiment.analysis, (tag,) = None, whole.tags
    recovered = reloaded(experiment.recover(tag).block_for_results())
    again = DeviceLearningAnalysis().learn(recovered, "x").table
    assert again.value[again.name == "infidelity"].item().n == pytest.approx(found.value.iloc[1].n)
    # Data that was saved without rows can have its results replaced.
    recovered._clear_results()
    for other in (learn, LindbladianLearningAnalysis().run):
        with pytest.raises(ValueError, match="that of a whole device"):
            other(recovered)


def test_a_square_lattice_with_measurements_stays_under_8_million_shots():
    edges = square(3, 3)
    device = LindbladianSimulator(Lindbladian.from_device(9, t1=1e-4), coupling_map=edges)
    parts = DeviceLearningExperiment(range(9), device, 0, measured=[0, 1, 8])._named_parts()
    circuits, shots = 0, {part.run_options.shots for part in parts.values()}
    for part in parts.values():
        evolution, times, count = part._nodes()
        circuits += len(times) * count + len(evolution.scan_labels(times, count))
    assert len(parts) == 3 + 4 + 2
    assert 7e6 < circuits * shots.pop() < 8e6


def test_a_gate_that_is_out_of_use_is_left_out_and_neighbours_are_measured_apart():
    device = GenericBackendV2(5, ["cz", "sx", "rz"], coupling_map=[*map(list, chain(5))], seed=0)
    device.target.update_instruction_properties("cz", (1, 2), InstructionProperties(6e-8, 1.0))

    def played(qubits, measured):
        layers = [*layers_of(device, qubits, measured).values()][2:]
        return [{(*(qubits[c.find_bit(q).index] for q in s.qubits),) for s in c} for c in layers]

    found = played((4, 3, 2, 1, 0), [0, 2, 3])
    assert set().union(*found[:2]) == {(0, 1), (2, 3), (3, 4)}
    assert sorted(found[2:], key=len) == [{(2,)}, {(0,), (3,)}]
    assert played((1, 2), []) == []


@pytest.mark.parametrize(
    "options, message",
    [
        ({"measured": [3]}, r"among physical_qubits, got \[3\]"),
        ({"measured": True}, "measured"),
        ({"seed": -1}, "seed"),
        ({"backend": "fez"}, "BackendV2"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        DeviceLearningExperiment([0, 1], **options)
