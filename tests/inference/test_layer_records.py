"""Repeated gates as records from elsewhere, and an experiment's own data, in ``learn``."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from qiskit_lindblad_learning import (
    Lindbladian,
    LindbladianLearningExperiment,
    LindbladianSimulator,
    learn,
)
from tests.devices import compare, row
from tests.flaws import Flaws
from tests.reference import flawed_probabilities, repeating, with_counts

ERROR = Lindbladian({"Z0": 0.01, "X0Z1": -0.006}, {("Z1", "Z1"): 3e-3, ("X0X1", "X0X1"): 2e-3})


def gate(name, *arguments, width=2):
    layer = QuantumCircuit(width)
    getattr(layer, name)(*arguments)
    return layer


def measured(layer, frames):
    rng, settings = np.random.default_rng(0), []
    for depth, _ in product((0, 1, 2, 7, 16), range(100)):
        prep, basis = ("".join(rng.choice(list(letters), 2)) for letters in ("01+-rl", "XYZ"))
        frame = rng.integers(len(frames[0]))
        settings.append({"time": depth, "prep": prep, "basis": basis, "frame": frame})
    evolve = repeating(Operator(layer).data, frames)
    records = with_counts(
        settings, flawed_probabilities(ERROR, settings, Flaws(), evolve), 500, rng
    )
    for record in records:
        frame = record.pop("frame")
        if len(frames[0]) > 1:
            record["angles"] = [frames[0][frame], frames[1][frame]]
    return records


@pytest.mark.parametrize("frames", [{0: [0], 1: [0]}, {0: [0, 1.0, -2.2], 1: [0.7, 3.0, 0]}])
def test_a_repeated_gate_gives_its_pauli_errors(frames):
    layer = gate("cx", 1, 0)
    table = learn(measured(layer, frames), layer=layer, terms="pauli").table
    found = compare(table, ERROR).set_index("name")
    assert len(found) == 30 and found.good.all() and found.z.abs().max() < 4
    assert found.significant["h_X0Z1"]
    assert row(table, "h_X0Z1").unit == "rad/layer"
    assert row(table, "goodness_of_fit").value < 1.15


def test_an_experiments_data_goes_in_as_it_is():
    layer, device = gate("delay", 1e-6, 0, "s", width=1), Lindbladian.from_device(3, t1=5e-5)
    backend = LindbladianSimulator(device, seed_simulator=1)
    experiment = LindbladianLearningExperiment([2], backend, layer=layer, max_time=40, seed=1)
    data = experiment.run(analysis=None).block_for_results()
    for options in ({}, {"layer": layer, "qubits": [2]}):
        found = row(learn(data, terms="idle", **options).table, "T1", 2)
        assert found.unit == "layer" and abs(found.value.n - 50) < 4 * found.stderr < 5
    for records, options, words in [
        (data.data(), {}, "counts the repeats of a layer"),
        (data.data(), {"layer": layer}, "pass the ExperimentData itself"),
        (data, {"layer": gate("x", 0, width=1)}, "the one that the experiment ran"),
        (data, {"qubits": [0]}, r"the experiment's, \[2\]"),
        (data, {"time_unit": "us"}, "the experiment's, 'layer'"),
    ]:
        with pytest.raises(ValueError, match=words):
            learn(records, **options)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"time": 1e-6}, {}, "whole number of layers"),
        ({"angles": [0.1]}, {}, "must list 2 angles"),
        ({"angles": "left"}, {}, "must list 2 angles"),
        ({}, {"time_unit": "us"}, "time counts its repeats"),
        ({}, {"locality": 1}, "locality must be 2 or more"),
        ({}, {"method": "chebyshev"}, "derivative in time"),
    ],
)
def test_what_is_no_repeated_layer_is_refused(change, options, words):
    record = {"time": 1, "prep": "00", "basis": "ZZ", "counts": {"00": 9}, **change}
    with pytest.raises(ValueError, match=words):
        learn([record], layer=gate("cz", 0, 1), **options)


def test_whole_numbers_are_not_silently_seconds():
    counts = [{"1": round(1000 * 0.98**depth), "0": 5 + depth} for depth in range(40)]
    records = [{"time": t, "prep": "1", "basis": "Z", "counts": c} for t, c in enumerate(counts)]
    assert "pass layer" in str(learn(records, terms="idle").summary)
    assert "pass layer" not in str(learn(records, terms="idle", time_unit="us").summary)
