import pickle
from functools import reduce
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, SuperOp, average_gate_fidelity
from qiskit_aer import AerSimulator
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, SlowNoise, to_noise_model
from tests.devices import chain, dense_model

from .densities import channel, frequencies, generator, probabilities, sandwich, turns

IDLE = Lindbladian.from_device(2, t1=2e-4, t2=3e-4, detuning=[3e3, -2e3], zz={(0, 1): 4e3})
MANY = 10**12


def wait(n, time):
    circuit = QuantumCircuit(n)
    circuit.delay(time, unit="s")
    return circuit


@pytest.mark.parametrize("correlation", [0.0, 0.6])
@pytest.mark.parametrize("h", [{}, {"X0": 2e4}, {"X0X1": 1e4, "Y0Y1": 1e4}], ids=str)
def test_slow_noise_is_a_mixture_under_echoes_drives_and_exchange(h, correlation):
    rng, model, flip = np.random.default_rng(0), IDLE + Lindbladian(h), QuantumCircuit(2)
    first, last = turns(2, rng), turns(2, rng)
    flip.x(1)
    base, z0, z1 = (
        generator(m, 2) for m in (model, *(Lindbladian({z: np.pi}) for z in ("Z0", "Z1")))
    )
    x, w = np.polynomial.hermite_e.hermegauss(9)
    expected = 0
    for (a, u), (b, v), side in product(zip(x, w / w.sum()), zip(x, w / w.sum()), (1, -1)):
        second = 3e3 * (correlation * a + (1 - correlation**2) ** 0.5 * b) + side * 4e3
        idle = SuperOp(expm(2e-5 * (base + 2e3 * a * z0 + second * z1)))
        expected += u * v / 2 * probabilities([first, idle, idle, flip, idle, last], 2)
    noise = SlowNoise({0: 2e3, 1: 3e3}, {1: 4e3}, {(0, 1): correlation})
    backend = LindbladianSimulator(model + Lindbladian(slow_noise=noise))
    circuit = sandwich(first, wait(2, 4e-5).compose(flip).compose(wait(2, 2e-5)), last)
    np.testing.assert_allclose(frequencies(backend, circuit, MANY), expected, atol=2e-5)


@pytest.mark.parametrize(("width", "h"), [(1, {}), (1, {"X0": 1.0}), (12, {})])
def test_wander_is_drawn_for_each_circuit(width, h):
    model = Lindbladian.from_device(width, zz=dict.fromkeys(chain(width), 1.0)) + Lindbladian(h)
    first, last = QuantumCircuit(1), QuantumCircuit(1)
    first.h(0)
    last.sx(0)
    circuits = [sandwich(first, wait(1, 4e-5), last)] * 200
    result = LindbladianSimulator(model, wander={0: 1e3}).run(
        circuits, shots=4000, seed_simulator=0
    )
    angles = np.arcsin([1 - counts["1"] / 2000 for counts in result.result().get_counts()])
    assert np.std(angles) / (2 * np.pi * 4e-5) == pytest.approx(1e3, rel=0.15)


def test_pulses_have_their_errors_and_take_their_time():
    model, length = Lindbladian.from_device(2, t1=2e-5, zz={(0, 1): 3e5}), 6e-8

    def pulses(quarters):
        h = {}
        for q, count in enumerate(quarters):
            rate = count * (np.pi / 2 + 0.05) / (2 * length)
            h |= {f"X{q}": rate * np.cos(0.08), f"Z{q}": rate * np.sin(0.08)}
        return channel(model + Lindbladian(h), 2, length)

    first, last = QuantumCircuit(2), QuantumCircuit(2)
    first.sx(0)
    first.x(1)
    last.sx([0, 1])
    backend = LindbladianSimulator(model, over_rotation=0.05, tilt=0.08, pulse_time=length)
    found = frequencies(backend, sandwich(first, wait(2, 7e-7), last), MANY)
    expected = probabilities([pulses([1, 2]), channel(model, 2, 7e-7), pulses([1, 1])], 2)
    np.testing.assert_allclose(found, expected, atol=3e-4)
    assert backend.target["sx"][0,].duration == length and not backend.target["rz"][0,].duration


@pytest.mark.parametrize("memory", [False, True])
def test_a_neighbour_in_one_raises_the_readout_error(memory):
    backend = LindbladianSimulator(
        Lindbladian(qubits=range(3)), coupling_map=chain(3), readout_error=(0.01, 0.2),
        readout_crosstalk=0.1, memory=memory,
    )  # fmt: skip
    circuit = QuantumCircuit(3)
    circuit.x([0, 2])
    circuit.measure_all()
    expected = reduce(np.kron, [[0.2, 0.8], [0.79, 0.21], [0.2, 0.8]])
    np.testing.assert_allclose(frequencies(backend, circuit, 100_000), expected, atol=0.005)


@pytest.mark.parametrize("name", ["cz", "cx", "ecr", "iswap", "rzz"])
def test_a_gate_is_followed_by_its_error_while_the_rest_idles(name):
    rng, gate = np.random.default_rng(0), get_standard_gate_name_mapping()[name]
    small = dense_model(chain(2), 2)
    scale = 0.1 / small.strength
    error = Lindbladian(
        *({key: v * scale for key, v in part.items()} for part in (small.h, small.gamma)),
        time_unit="layer",
    )
    around = Lindbladian.from_device(3, t1={2: 1e-5}, zz={(1, 2): 1e5})
    layer, frame = QuantumCircuit(3), QuantumCircuit(3)
    layer.append(type(gate)(0.7) if gate.params else gate, [1, 0])
    frame.rz(0.9, [0, 2])
    first, last, middle = turns(3, rng), turns(3, rng), QuantumCircuit(3)
    for _ in range(5):
        middle.compose(layer, inplace=True)
        middle.barrier()
        middle.compose(frame, inplace=True)
    backend = LindbladianSimulator(
        around + IDLE, gate_errors={(name, (1, 0)): error}, gate_durations={name: 3e-7}
    )
    repeat = [layer, channel(error, 3), channel(around, 3, 3e-7), frame]
    expected = probabilities([first, *repeat * 5, last], 3)
    found = frequencies(backend, sandwich(first, middle, last), MANY)
    np.testing.assert_allclose(found, expected, atol=4e-6)
    reported = backend.target[name][1, 0]
    assert reported.duration == 3e-7
    assert reported.error == pytest.approx(1 - average_gate_fidelity(channel(error, 2)))


def test_a_layer_of_any_width_has_the_reported_error():
    pairs, circuit = chain(60)[::2], QuantumCircuit(60)
    for _ in range(10):
        for pair in pairs:
            circuit.ecr(*pair)
    circuit.measure_all()
    assert Operator(circuit.data[0].operation).power(10).equiv(np.eye(4))
    backend = LindbladianSimulator(
        Lindbladian(qubits=range(60)), coupling_map=chain(60), gate_errors={"ecr": 0.03}
    )
    shots = backend.run(circuit, shots=2000, memory=True, seed_simulator=0).result().get_memory()
    kept = np.mean([shot[i : i + 2] == "00" for shot in shots for i in range(0, 60, 2)])
    assert kept == pytest.approx(0.25 + 0.75 * 0.96**10, abs=0.007)


def test_units_are_converted_and_the_simulator_is_pickled():
    model, circuit = Lindbladian.from_device(1, t1=100, time_unit="us"), QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(100, unit="us")
    circuit.measure_all()
    backend = LindbladianSimulator(model, seed_simulator=1, wander=1e3)
    counts = backend.run(circuit).result().get_counts()
    assert pickle.loads(pickle.dumps(backend)).run(circuit).result().get_counts() == counts
    for each in (backend, AerSimulator(noise_model=to_noise_model(model))):
        assert frequencies(each, circuit, 20_000)[1] == pytest.approx(np.exp(-1), abs=0.012)


def test_aer_is_not_handed_flaws_that_it_would_lose():
    circuit = QuantumCircuit(1, 2)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    with pytest.raises(ValueError, match="with no tilt"):
        LindbladianSimulator(IDLE, tilt=0.01).run(circuit)
    with pytest.warns(UserWarning, match="slow frequency noise"):
        LindbladianSimulator(Lindbladian(slow_noise=SlowNoise({0: 1e3}))).run(circuit).result()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lindbladian": Lindbladian(time_unit="layer")}, "length of one 'layer'"),
        ({"wander": -1}, "wander must be zero or positive"),
        ({"readout_crosstalk": 0.01}, "needs a coupling_map"),
        ({"readout_crosstalk": {(0, 2): 0.01}}, "must be 2 of the 2 qubits"),
        ({"gate_durations": {"cnot": 1e-7}}, "each gate of gate_durations must be one of"),
        ({"gate_errors": {"cz": 0.8}}, "must be below 0.75"),
        ({"gate_errors": {"cz": IDLE}}, r"key must be \(name, qubits\)"),
        ({"gate_errors": {("cz", (0, 1)): IDLE.in_unit("s")}}, "time_unit='layer'"),
        ({"gate_errors": {("x", (0,)): Lindbladian({"Z9": 0.1})}}, r"got terms on \[9\]"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        LindbladianSimulator(**{"lindbladian": IDLE, **arguments})
