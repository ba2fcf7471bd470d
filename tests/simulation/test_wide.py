"""Groups too wide for a state vector. Idle qubits in 0 widen a few, whose state is known."""

from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke
from scipy import stats

from qiskit_lindblad_learning import (
    Lindbladian,
    LindbladianLearningExperiment,
    LindbladianSimulator,
    SlowNoise,
)
from tests.devices import chain
from tests.lattice import lattice_records

from .densities import assert_drawn_from, channel, frequencies, probabilities, sandwich, turns

TRIANGLE = Lindbladian.from_device(
    3, t1=[4e-5, 6e-5, 9e-5], t2=7e-5, detuning=[9e3, -4e3, 2e3],
    zz={(0, 1): 2e4, (1, 2): -1.3e4, (0, 2): 7e3},
) + Lindbladian.from_operators(
    jump_operators=[
        (4e3, SparsePauliOp(["IZI", "ZII"], [1, -1])),
        (6e3, SparsePauliOp(["IXI", "IYI"], [0.5, -0.5j])),
        (2e3, "IZZ"),
    ]
)  # fmt: skip


def widened(model, **options):
    """A device on which qubit 2 has a tail of nine more, whose pull on it is made up for."""
    tail = {f"Z{q}Z{q + 1}": 1e4 for q in range(2, 11)}
    return LindbladianSimulator(model + Lindbladian({**tail, "Z2": -1e4}), **options)


def wait(time):
    circuit = QuantumCircuit(3)
    circuit.delay(time, unit="s")
    return circuit


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("barriers", [True, False])
def test_echoes_follow_the_density_matrix(seed, barriers):
    rng, flip = np.random.default_rng(seed), QuantumCircuit(3)
    first, last = turns(3, rng), turns(3, rng)
    if seed:  # One qubit is a classical bit.
        (first if seed == 1 else last).data = [s for i, s in enumerate(first.data) if i != 4]
    flip.x(1)
    flip.y(2)
    flip.rz(0.4, 1)
    flip.cz(0, 1)
    middle = wait(2e-5).compose(flip).compose(wait(1e-5))
    circuit = sandwich(first, middle, last)
    if not barriers:
        circuit.data = [step for step in circuit.data if step.name != "barrier"]
    steps = [first, channel(TRIANGLE, 3, 2e-5), flip, channel(TRIANGLE, 3, 1e-5), last]
    backend = widened(TRIANGLE, preparation_error={0: 0.1, 1: 0.1, 2: 0.1})
    assert_drawn_from(backend, circuit, probabilities(steps, 3, 0.1))


@pytest.mark.parametrize("gate", ["cz", "rzz"])
def test_a_noisy_layer_with_slow_noise_agrees_with_the_whole_state(gate):
    rng, layer = np.random.default_rng(0), QuantumCircuit(3)
    layer.cz(1, 0) if gate == "cz" else layer.rzz(0.8, 0, 1)
    layer.delay(5e-7, 2, unit="s")
    layer.x(2)
    layer.barrier()
    layer.rz(1.1, [0, 2])
    paulis = [f"{a}0{b}1" for a in "XY" for b in "XYZ"]
    error = Lindbladian({"Z0Z1": 0.03, "Z1": 0.02}, {(p, p): 0.004 for p in paulis})
    error += Lindbladian.from_device(2, t1=40, t2=50)
    noise = SlowNoise({0: 1e4, 1: 2e4}, {1: 1.5e4}, {(0, 1): -0.8})
    options = {
        "gate_errors": {(gate, (0, 1)): error, "x": 0.01, "ry": 0.03},
        "gate_durations": {gate: 1e-6},
        "readout_error": (0.02, 0.05),
        "readout_crosstalk": {(0, 1): 0.1},
    }
    model = TRIANGLE + Lindbladian(slow_noise=noise)
    middle = reduce(QuantumCircuit.compose, [layer] * 9)
    circuit = sandwich(turns(3, rng), middle, turns(3, rng))
    expected = frequencies(LindbladianSimulator(model, **options), circuit, 10**12)
    assert_drawn_from(widened(model, **options), circuit, expected, 400_000)


def test_a_square_lattice_agrees_with_the_reference_sampler():
    edges = [(q, q + 1) for q in range(25) if q % 5 < 4] + [(q, q + 5) for q in range(20)]
    rng, shots = np.random.default_rng(0), 4000
    zz = dict(zip(edges, rng.uniform(3e3, 9e3, len(edges))))
    model = Lindbladian.from_device(25, t1=8e-5, t2=1e-4, detuning=rng.normal(0, 5e3, 25), zz=zz)
    backend = LindbladianSimulator(model, coupling_map=edges, readout_error=(0.01, 0.02))
    experiment = LindbladianLearningExperiment(
        range(25), backend, max_time=4e-5, num_times=3, seed=0
    )
    circuits = [c for c in experiment.circuits()[:24] if c.metadata["time"]]
    ours = backend.run(circuits, shots=shots, seed_simulator=0).result().get_counts()
    theirs = lattice_records(model, [c.metadata for c in circuits], shots, rng)
    means = []
    for counts in [*ours, *(record["counts"] for record in theirs)]:
        z = 1 - 2 * np.array([[int(bit) for bit in key[::-1]] for key in counts])
        products = np.column_stack([z, *(z[:, a] * z[:, b] for a, b in edges)])
        means.append(np.array([*counts.values()]) @ products / shots)
    first, second = np.reshape(means, (2, -1))
    z = (first - second) / np.sqrt((2 - first**2 - second**2) / shots)
    assert np.std(first) > 0.15
    assert 0.9 < np.sqrt(np.mean(z**2)) < 1.1 and abs(z).max() < 4.5


def test_bodies_that_differ_in_a_delay_alone_are_told_apart():
    backend = widened(Lindbladian.from_device(3, t1={0: 1e-6}))
    circuits = []
    for length, unit in [(1, "ns"), (1, "ms"), (1e-12, "s"), (5e-9, "s")]:
        circuits.append(circuit := QuantumCircuit(1, 1))
        circuit.x(0)
        circuit.barrier()
        circuit.delay(length, unit=unit)
        circuit.barrier()
        circuit.measure(0, 0)
    counts = backend.run(circuits, shots=50_000, seed_simulator=0).result().get_counts()
    for found, lost in zip(counts, [1e-3, 1, 1e-6, 5e-3]):
        assert stats.binomtest(found.get("0", 0), 50_000, lost).pvalue > 1e-4


def test_stray_terms_are_left_out_within_the_stated_bound():
    rng = np.random.default_rng(1)
    first, last = turns(3, rng), turns(3, rng)
    model = TRIANGLE + Lindbladian({"X1": 1e3})
    circuit = sandwich(first, wait(2e-5), last)
    with pytest.warns(UserWarning, match=r"qubit 1 by up to 0\.04"):
        found = frequencies(widened(model), circuit, 100_000)
    expected = probabilities([first, channel(model, 3, 2e-5), last], 3)
    assert abs(found - expected).sum() < 0.04
    with pytest.raises(ValueError, match=r"max_left_out is 0\.01"):
        widened(model, max_left_out=0.01).run(circuit)


def test_what_a_wide_group_cannot_run_is_named():
    backend = LindbladianSimulator(Lindbladian.from_device(12, zz=dict.fromkeys(chain(12), 1e3)))
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.measure_all()
    with pytest.raises(ValueError, match=r"tie 12 qubits.*got cx on \[0, 1\]"):
        backend.run(circuit)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    with pytest.raises(ValueError, match="clusters of at most 6"):
        backend.run(circuit)


def test_a_snapshot_lends_its_zz_and_its_gates():
    snapshot = FakeManilaV2()
    backend = LindbladianSimulator.from_backend(snapshot, zz=True, gates=True)
    for name, on in (("cx", (1, 2)), ("sx", (3,))):
        ours, theirs = backend.target[name][on], snapshot.target[name][on]
        assert (ours.duration, ours.error) == pytest.approx((theirs.duration, theirs.error))
    reported = {entry.name: entry.value for entry in snapshot.properties().general}
    assert backend.lindbladian.h["Z1Z2"] == pytest.approx(-np.pi / 2 * 1e9 * reported["zz_12"])


def test_a_whole_device_with_its_zz_relaxes_as_reported():
    snapshot = FakeSherbrooke()
    backend = LindbladianSimulator.from_backend(snapshot, zz=True, readout_error=0.0)
    circuit = QuantumCircuit(127)
    circuit.x(range(127))
    circuit.delay(100, unit="us")
    circuit.measure_all()
    result = backend.run(circuit, shots=2000, memory=True, seed_simulator=0).result()
    left = np.mean([[int(bit) for bit in shot[::-1]] for shot in result.get_memory()], axis=0)
    expected = [np.exp(-1e-4 / snapshot.qubit_properties(q).t1) for q in range(127)]
    np.testing.assert_allclose(left, expected, atol=0.045)
