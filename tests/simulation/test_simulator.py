import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SuperOp
from qiskit_aer import AerSimulator
from qiskit_experiments.library import T1, RamseyXY, T2Hahn, ZZRamsey
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

from qiskit_lindblad_learning import (
    Lindbladian,
    LindbladianLearningExperiment,
    LindbladianSimulator,
    to_noise_model,
)
from tests.devices import chain, correlated_dephasing, dense_model, exchange, transmons
from tests.reference import liouvillian, probabilities

pytestmark = pytest.mark.filterwarnings("ignore:.*local testing mode")


def frequencies(counts, width):
    return np.array([counts.get(f"{i:0{width}b}", 0) for i in range(2**width)]) / counts.shots()


def echo(model, wait):
    """A circuit with entangling gates and two waits, and its exact outcome probabilities."""
    n = model.num_qubits
    first, second = QuantumCircuit(n), QuantumCircuit(n)
    first.h(0)
    first.cx(0, 1)
    first.sx(n - 1)
    second.ry(0.7, range(n))
    idle = SuperOp(expm(wait * liouvillian(model)))
    circuit, state = QuantumCircuit(n), DensityMatrix.from_label("0" * n)
    for part in (first, second):
        circuit.compose(part, inplace=True)
        circuit.barrier()
        circuit.delay(wait, unit="s")
        state = state.evolve(part).evolve(idle)
    circuit.measure_all()
    return circuit, state.probabilities()


@pytest.mark.parametrize("n", [2, 5])
def test_counts_follow_qutip_through_preparation_and_readout_errors(n):
    model = dense_model(chain(n), n)
    errors = np.random.default_rng(0).uniform(0, 0.1, (n, 2))
    backend = LindbladianSimulator(model, preparation_error=0.03, readout_error=errors, dt=1e-3)
    experiment = LindbladianLearningExperiment(range(n), backend, num_settings=5, num_times=2)
    circuits = experiment.circuits()
    counts = backend.run(circuits, shots=10**12, seed_simulator=0).result().get_counts()
    expected = probabilities(model, [circuit.metadata for circuit in circuits], errors, 0.03)
    np.testing.assert_allclose([frequencies(c, n) for c in counts], expected, atol=4e-6)


@pytest.mark.parametrize("route", ["simulator", "control flow", "noise model"])
def test_correlated_terms_act_on_entangled_states(route):
    model = transmons(3, 0) + correlated_dephasing(0, 1, 5e3) + exchange(1, 2, 1e4)
    circuit, expected = echo(model, 3e-5)
    backend = LindbladianSimulator(model)
    if route == "noise model":
        backend = AerSimulator(noise_model=to_noise_model(model), method="density_matrix")
    elif route != "simulator":
        start = circuit.copy_empty_like()
        start.measure(0, 0)
        with start.if_test((0, 1)):
            start.x(0)
        circuit = start.compose(circuit)
    counts = backend.run(circuit, shots=5000, seed_simulator=1).result().get_counts()
    np.testing.assert_allclose(frequencies(counts, 3), expected, atol=0.025)


def test_many_qubits_in_clusters_of_six():
    edges = [edge for edge in chain(120) if edge[1] % 6]
    model = Lindbladian.from_device(120, zz=dict.fromkeys(edges, 1e4))
    circuit = QuantumCircuit(120)
    circuit.h(range(120))
    circuit.delay(100, unit="us")
    circuit.h(range(120))
    circuit.measure_all()
    # Each coupling acts as ZZ up to a phase, which leaves a flip on the two ends of a cluster.
    counts = LindbladianSimulator(model).run(circuit, shots=50).result().get_counts()
    assert counts == {"100001" * 20: 50}


def test_a_seeded_sampler_gives_each_circuit_its_own_stream():
    backend = LindbladianSimulator(Lindbladian.from_device(1, t2=1.0), seed_simulator=1)
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.measure_all()
    (first, second), (again, _) = (
        [result.data.meas.array for result in SamplerV2(backend).run([circuit] * 2).result()]
        for _ in range(2)
    )
    assert 0.4 < np.mean(first == second) < 0.6
    assert (first == again).all()


@pytest.mark.parametrize(
    ("experiment", "name", "planted"),
    [
        (T1([1], np.linspace(1e-6, 4e-4, 15)), "T1", 120e-6),
        (T2Hahn([0], np.linspace(0, 2e-4, 15)), "T2", 70e-6),
        (ZZRamsey([2, 3], min_delay=1e-6, max_delay=2e-5, num_delays=25), "zz", 30e3),
        (RamseyXY([0], delays=np.linspace(0, 4e-5, 25), osc_freq=1e5), "freq", 1e5 + 12e3),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_stock_experiments_return_the_planted_values(experiment, name, planted):
    # ZZRamsey reads low if its qubits relax, so they only dephase.
    t1 = {0: 120e-6, 1: 120e-6}
    model = Lindbladian.from_device(4, t1=t1, t2=70e-6, detuning={0: 12e3}, zz={(2, 3): 30e3})
    experiment.analysis.set_options(plot=False)
    data = experiment.run(LindbladianSimulator(model, seed_simulator=2), shots=4000)
    value = data.block_for_results().analysis_results(name, dataframe=True).value.iloc[0]
    assert abs(value.n - planted) < 4 * value.s < 0.2 * planted


def test_a_snapshot_lends_its_figures():
    snapshot = FakeManilaV2()
    backend = LindbladianSimulator.from_backend(snapshot, exchange(0, 1))
    assert backend.lindbladian.gamma["X3", "X3"] == 1 / (4 * snapshot.qubit_properties(3).t1)
    assert set(backend.coupling_map) == set(snapshot.coupling_map)
    assert set(backend.lindbladian.h) == {"X0X1", "Y0Y1"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lindbladian": Lindbladian(gamma={("X", "X"): -1})}, "completely positive"),
        ({"lindbladian": "noise"}, "must be a Lindbladian"),
        ({"readout_error": 1.5}, "readout_error must be a probability"),
        ({"preparation_error": [0.1]}, "preparation_error must have 2 entries"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        LindbladianSimulator(**{"lindbladian": transmons(2, 0), **arguments})
