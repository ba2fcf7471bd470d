"""The circuits of an experiment with a layer. Nothing is fitted here."""

import json
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter, Reset
from qiskit.circuit.library import CXGate, CZGate, ECRGate, RZGate, RZZGate, iSwapGate
from qiskit.quantum_info import Operator, Pauli, Statevector, average_gate_fidelity, random_unitary
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import (
    BatchExperiment,
    ExperimentDecoder,
    ExperimentEncoder,
    ParallelExperiment,
)
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from qiskit_lindblad_learning import Lindbladian, covering_layers
from qiskit_lindblad_learning.data.stored_design import design_of, program_of
from tests.experiment.running import experiment_on


def layer_of(width, *steps):
    layer = QuantumCircuit(width)
    for gate, *qubits in steps:
        layer.append(gate, qubits)
    return layer


def program(experiment):
    """The program as the analysis gets it, after plain JSON."""
    return program_of(json.loads(json.dumps(design_of(experiment._metadata()))))


def reloaded(thing):
    return json.loads(json.dumps(thing, cls=ExperimentEncoder), cls=ExperimentDecoder)


def dressed():
    layer = QuantumCircuit(5)
    layer.h(1)
    layer.cx(1, 0)
    layer.rzz(0.4, 2, 3)
    layer.sx(4)
    return layer


@pytest.fixture(scope="module")
def fez():
    return FakeFez()


@pytest.mark.parametrize("native", [False, True])
def test_the_stored_gates_and_frames_give_each_circuits_ideal_outcome(native):
    qubits = [2, 1, 4, 3, 0]
    experiment = experiment_on(qubits, FakeManilaV2(), layer=dressed(), max_time=6, num_settings=3)
    known = program(experiment)
    assert [gate[:2] for gate in known.gates] == [
        ("SX", (0,)),
        ("dressed CX", (1, 2)),
        ("RZZ(0.4)", (3, 4)),
    ]
    for circuit in experiment._transpiled_circuits() if native else experiment.circuits():
        labels = circuit.metadata
        state = Statevector.from_label(labels["prep"])
        for _ in range(labels["time"]):
            for gate in known.gates:
                state = state.evolve(Operator(gate.unitary), [qubits.index(q) for q in gate.qubits])
            for place, qubit in enumerate(qubits):
                state = state.evolve(RZGate(known.angles([qubit])[labels["frame"], 0]), [place])
        run = Statevector(circuit.remove_final_measurements(inplace=False))
        for group in ([0], [1], [2], [3], [4], [0, 1], [2, 3]):
            measured = Pauli("".join(labels["basis"][-1 - i] for i in reversed(group)))
            places = [qubits[i] for i in group] if native else group
            assert run.expectation_value(Pauli("Z" * len(group)), places) == pytest.approx(
                state.expectation_value(measured, group), abs=1e-9
            )


def test_default_depths_follow_the_reported_error():
    layer = layer_of(2, (CXGate(), 0, 1))

    def depths(backend, **options):
        return experiment_on([0, 1], backend, layer=layer, **options)._nodes()[1].tolist()

    assert depths(None) == pytest.approx([0, 1, 12, 45, 84, 129], abs=1)
    assert depths(None, max_time=3) == [0, 1, 2, 3]
    assert depths(None, strength=0.5)[-1] == 14
    backend = FakeManilaV2()
    for error, last in ((3e-3, 129), (3e-2, 40)):
        backend.target.update_instruction_properties(
            "cx", (0, 1), InstructionProperties(8e-8, error)
        )
        assert depths(backend)[-1] == pytest.approx(last, rel=0.1)
    with pytest.raises(ValueError, match="max_time counts layers"):
        depths(None, max_time=1e-4)


def test_frames_are_spread_evenly_and_mean_the_same_in_every_run():
    first, second = (
        experiment_on([0, 1], layer=layer_of(2, (CZGate(), 0, 1)), max_time=2, seed=seed)
        for seed in (1, 2)
    )
    labels, others = ([c.metadata for c in each.circuits()] for each in (first, second))
    counts = Counter((label["time"], label["frame"]) for label in labels)
    assert len(counts) == 3 * 16
    assert set(counts.values()) == {20, 21}
    assert {type(label[key]) for label in labels for key in ("time", "frame")} == {int}
    assert [label["frame"] for label in labels] != [label["frame"] for label in others]
    np.testing.assert_equal(program(first).steps[-1], program(second).steps[-1])


def test_a_whole_device_takes_three_layers_of_valid_circuits(fez):
    layers, target = covering_layers(fez), fez.target
    pairs = [
        tuple(sorted(layer.find_bit(qubit).index for qubit in step.qubits))
        for layer in layers
        for step in layer.data
    ]
    working = {tuple(sorted(on)) for on, gate in target["cz"].items() if gate.error < 1}
    assert (len(layers), sorted(pairs)) == (3, sorted(working))
    assert len(working) < len(target["cz"]) / 2

    experiment = experiment_on(range(156), fez, layer=layers[0], max_time=3, num_settings=1)
    circuit = experiment._transpiled_circuits()[-1]
    busy = Counter()
    for step in circuit.data:
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert step.name == "barrier" or target.instruction_supported(step.name, on)
        if step.name in ("cz", "delay"):
            length = step.params[0] if step.params else target["cz"][on].duration / target.dt
            busy.update(dict.fromkeys(on, round(length)))
    longest = max(target["cz"][pair].duration for pair in pairs[: len(layers[0])])
    assert busy == dict.fromkeys(range(156), 3 * round(longest / target.dt))

    frames = program(experiment).steps[-1].angles
    seen = {(a, b): len(set(zip(frames[a], frames[b]))) for a, b in combinations(range(156), 2)}
    assert {seen[tuple(sorted(edge))] for edge in fez.coupling_map} == {16}
    assert np.mean([count == 16 for count in seen.values()]) > 0.79


def test_covering_layers_of_other_graphs_and_of_some_qubits():
    assert len(covering_layers(CouplingMap.from_grid(4, 4))) == 4
    assert len(covering_layers(CouplingMap.from_ring(5))) == 3
    backend, qubits = FakeManilaV2(), [3, 1, 2]
    found = [
        (step.name, tuple(qubits[layer.find_bit(qubit).index] for qubit in step.qubits))
        for layer in covering_layers(backend, qubits)
        for step in layer.data
    ]
    assert sorted(sorted(on) for _, on in found) == [[1, 2], [2, 3]]
    for name, on in found:
        assert backend.target[name][on].duration < backend.target[name][on[::-1]].duration
    assert covering_layers([(0, 1)], gate=RZZGate(0.3)) == [layer_of(2, (RZZGate(0.3), 0, 1))]
    for device, message in ((AerSimulator(), "coupling map"), ([(0, 1, 2)], "pairs of qubits")):
        with pytest.raises(ValueError, match=message):
            covering_layers(device)
    with pytest.raises(ValueError, match="no working two-qubit gate"):
        covering_layers(backend, [0, 2])


def test_no_transpiler_merges_repeats_or_frames():
    layer, backend = layer_of(3, (CXGate(), 0, 1)), FakeManilaV2()
    layer.x([2, 2])
    experiment = experiment_on([2, 1, 0], backend, layer=layer, max_time=8, num_settings=2)

    def middle(circuit):
        marks = [i for i, s in enumerate(circuit.data) if s.name == "barrier" and len(s.qubits) > 2]
        return Counter(s.name for s in circuit.data[marks[0] : marks[-1]] if s.name != "barrier")

    harsh = transpile(
        experiment.circuits(), backend, initial_layout=[2, 1, 0], optimization_level=3
    )
    for optimised, native in zip(harsh, experiment._transpiled_circuits()):
        depth = native.metadata["time"]
        assert middle(optimised) == middle(native)
        assert (middle(native)["cx"], middle(native)["x"]) == (depth, 2 * depth)


def test_exposure_is_what_repetition_keeps_of_z():
    layer = layer_of(10, (CZGate(), 0, 1), (CXGate(), 2, 3), (iSwapGate(), 4, 5), (ECRGate(), 6, 7))
    layer.x(8)
    exposure = dict(design_of(experiment_on(range(10), layer=layer)._metadata())["exposure"])
    assert [exposure[q] for q in (0, 1, 2, 4, 5, 6, 8, 9)] == [1, 1, 1, 0.5, 0.5, 0, 0, 1]
    assert exposure[3] == pytest.approx(0.5)


def test_the_gates_are_always_among_the_supports():
    layer = layer_of(10, (CZGate(), 0, 9), (CZGate(), 2, 3))
    for supports in ("auto", [(0, 1)]):
        experiment = experiment_on(range(10), layer=layer, supports=supports)
        assert {(0, 9), (2, 3)} <= set(experiment._supports(vars(experiment.experiment_options)))


def test_a_layer_survives_saving_and_composites():
    layer, backend = layer_of(2, (CXGate(), 0, 1)), FakeManilaV2()
    layer.delay(2, unit="us")
    children = [
        experiment_on(qubits, backend, layer=layer, max_time=2, num_settings=2)
        for qubits in ([1, 0], [3, 4])
    ]
    again = reloaded(children[0])
    again.backend = backend
    for first, second in zip(again._transpiled_circuits(), children[0]._transpiled_circuits()):
        # Qiskit's equality overlooks the length of a delay.
        assert [(s.name, s.params) for s in first.data] == [(s.name, s.params) for s in second.data]
    batch = BatchExperiment([ParallelExperiment(children)], backend)
    for circuit in batch._transpiled_circuits():
        labels = circuit.metadata["composite_metadata"][0]["composite_metadata"]
        assert circuit.count_ops().get("cx", 0) == sum(label["time"] for label in labels)
        assert all("frame" in label for label in labels)


def test_what_is_no_layer_is_refused_at_once():
    cz = layer_of(3, (CZGate(), 0, 1))
    for layer, options, message in (
        ("cz", {}, "must be a QuantumCircuit"),
        (layer_of(2, (CZGate(), 0, 1)), {}, "must act on 3 qubits"),
        (QuantumCircuit(3), {}, "empty circuit"),
        (layer_of(3, (CZGate(), 0, 1), (CZGate(), 2, 1)), {}, r"\(0, 1\) and \(1, 2\)"),
        (layer_of(3, (random_unitary(8, seed=0), 0, 1, 2)), {}, "one or two qubits"),
        (layer_of(3, (RZZGate(Parameter("a")), 0, 1)), {}, "assign_parameters"),
        (layer_of(3, (Gate("mine", 1, []), 0)), {}, "known matrix"),
        (cz.measure_all(inplace=False), {}, "got 'cz' and a measurement on qubit 0"),
        (layer_of(3, (Reset(), 0)), {}, "got 'reset'. Remove it"),
        (layer_of(3, (CZGate(), 0, 2)), {}, "between coupled qubits"),
        (cz, {"evolution": cz}, "exclude each other"),
        (cz, {"locality": 1}, "locality must be 2"),
    ):
        with pytest.raises(ValueError, match=message):
            experiment_on(range(3), FakeManilaV2(), layer=layer, **options)


def test_the_endpoint_rule_is_refused_before_and_after_a_run():
    layer = layer_of(2, (CZGate(), 0, 1))
    experiment = experiment_on([0, 1], AerSimulator(), layer=layer, max_time=1, num_settings=1)
    data = experiment.run(analysis=None, shots=1).block_for_results()
    experiment.analysis.set_options(method="chebyshev")
    for attempt in (experiment.run, lambda: experiment.analysis.run(data)):
        with pytest.raises(ValueError, match="derivative in time"):
            attempt()


def test_a_dead_gate_is_warned_of():
    backend, layer = FakeManilaV2(), layer_of(2, (CXGate(), 0, 1))
    backend.target.update_instruction_properties("cx", (0, 1), InstructionProperties(3e-7, 1.0))
    with pytest.warns(UserWarning, match=r"error of 1 .* \[\(0, 1\)\]"):
        experiment_on([0, 1], backend, layer=layer, max_time=1, num_settings=1).run(analysis=None)


def test_the_artifact_holds_the_layer_as_it_ran_and_warns_if_nothing_was_learned():
    layer = layer_of(2, (CXGate(), 0, 1))
    experiment = experiment_on([2, 1], FakeManilaV2(), layer=layer, max_time=1, num_settings=1)
    with pytest.warns(UserWarning, match="Lindbladian learning|data is empty"):
        data = experiment.analysis.run(experiment._initialize_experiment_data()).block_for_results()
    noise = reloaded(data).artifacts("layer_noise").data
    assert (noise.physical_qubits, noise.layer) == ((2, 1), layer)
    with pytest.warns(UserWarning, match=r"fit was bad on qubits \[1, 2\]"):
        noise.to_pauli_lindblad_map("after")


def test_a_forecast_assumes_the_reported_error_and_refuses_a_model_in_seconds():
    backend = FakeManilaV2()
    experiment = experiment_on([2, 1, 0], backend, layer=layer_of(3, (CXGate(), 0, 1)))
    model, gate = experiment._nodes()[0].assumed_model(), backend.target["cx"][2, 1]
    reported = 1 - average_gate_fidelity(model.to_channel(1, [1, 2]))
    assert reported == pytest.approx(gate.error, rel=0.01)
    decay = gate.duration / backend.qubit_properties(0).t1
    assert model.expectation("Z0", "001", 1) == pytest.approx(1 - 2 * np.exp(-decay))
    with pytest.raises(ValueError, match="layer"):
        experiment.forecast(model=Lindbladian({"Z0": 1e3}, time_unit="s"))
