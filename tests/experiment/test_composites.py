from itertools import product

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import BatchExperiment, ParallelExperiment
from qiskit_experiments.library import T1
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad_learning import LindbladianSimulator, learning, to_noise_model
from tests.devices import assert_recovered, compare, correlated_dephasing, row, transmons
from tests.experiment.running import experiment_on, rows_of

MODEL = transmons(4, 0, edges=[(0, 1), (2, 3)]) + correlated_dephasing(2, 3)
SMALL = {"num_times": 4, "num_settings": 108}


def stock_t1(qubit):
    experiment = T1([qubit], np.linspace(1e-6, 4e-4, 8))
    experiment.analysis.set_options(plot=False)
    return experiment


def test_nested_and_flattened_beside_a_stock_experiment():
    pairs = ParallelExperiment([experiment_on([1, 0], **SMALL), experiment_on([2, 3], **SMALL)])
    backend = LindbladianSimulator(MODEL, readout_error=0.02, seed_simulator=0)
    data = BatchExperiment([pairs, stock_t1(0)]).run(backend, shots=1000)
    table = rows_of(data)
    assert len(assert_recovered(table, MODEL)) == 2 * 240
    assert len(table[table.name == "T1"]) == 5
    assert [artifact.data.qubits for artifact in data.artifacts("lindbladian")] == [(0, 1), (2, 3)]


def test_unflattened_on_aer():
    options = {"strength": MODEL.strength, **SMALL}
    children = [experiment_on([0, 1], **options), experiment_on([3, 2], **options)]
    backend = AerSimulator(noise_model=to_noise_model(MODEL), seed_simulator=0)
    data = ParallelExperiment(children, flatten_results=False).run(backend, backend_run=True)
    for child in data.block_for_results().child_data():
        assert_recovered(rows_of(child), MODEL)


def test_children_with_one_seed_have_independent_settings():
    children = [experiment_on(qubits, max_time=1e-4) for qubits in ([0, 1], [2, 3])]
    first, second = ([c.metadata["prep"] for c in child.circuits()] for child in children)
    for a, b in product(range(2), repeat=2):
        assert np.mean([p[a] == q[b] for p, q in zip(first, second)]) == pytest.approx(
            1 / 6, abs=0.04
        )
    assert first == [c.metadata["prep"] for c in experiment_on([0, 1], max_time=1).circuits()]


def test_children_with_their_own_times_on_a_snapshot():
    backend = FakeManilaV2()
    children = [experiment_on([qubit], num_settings=18) for qubit in (0, 2)]
    data = ParallelExperiment(children).run(backend, backend_run=True, shots=2000, seed_simulator=0)
    table = rows_of(data)
    for qubit in (0, 2):
        found = row(table, "T2", qubit)
        assert abs(found.value.n - backend.qubit_properties(qubit).t2) < 4 * found.stderr


def test_a_seeded_sampler_on_aer_is_warned_of():
    batch = BatchExperiment([experiment_on([0], max_time=1e-4, num_times=2, num_settings=36)])
    batch.set_experiment_options(max_circuits=1)
    with pytest.warns(UserWarning, match="share one random stream"):
        batch.run(AerSimulator(), seed_simulator=1).block_for_results()


def test_a_child_that_cannot_be_analysed_shows_as_bad_rows(monkeypatch):
    real = learning.analyse

    def failing_on_qubit_2(records, locality, supports, coupling, qubits, *rest):
        if qubits == [2]:
            raise MemoryError("out of memory")
        return real(records, locality, supports, coupling, qubits, *rest)

    monkeypatch.setattr(learning, "analyse", failing_on_qubit_2)
    model = transmons(3, 0, edges=[])
    both = ParallelExperiment([experiment_on([qubit], num_settings=18) for qubit in (0, 2)])
    with pytest.warns(UserWarning, match="could not be analysed"):
        table = rows_of(both.run(LindbladianSimulator(model, seed_simulator=0), backend_run=True))
    found = compare(table, model)
    assert list(found.good) == [name.endswith("0") for name in found.name]
    assert len(found) == 24
    assert "out of memory" in row(table, "T1", 2).reason
