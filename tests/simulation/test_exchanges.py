"""Gates that swap and leak, against closed forms and against the two-level simulation."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_lindblad_learning import Exchange, Lindbladian, LindbladianSimulator, SlowNoise
from tests.simulation.densities import frequencies, sandwich, turns

GATE, SHOTS = 60e-9, 10**13


def device(exchanges, model=None, n=2, **options):
    model = Lindbladian(qubits=range(n)) if model is None else model
    return LindbladianSimulator(model, exchanges=exchanges, gate_durations={"cz": GATE}, **options)


def train(ones, depth, wait=0, angle=0.0, n=2, pairs=((0, 1),), barriers=True):
    circuit = QuantumCircuit(n)
    circuit.x(ones)
    for _ in range(depth):
        if barriers:
            circuit.barrier()
        for pair in pairs:
            circuit.cz(*pair)
        circuit.rz(angle, 0)
        circuit.delay(wait, unit="ns")
    return circuit


def measured(circuit):
    return circuit.measure_all(inplace=False)


def rabi(angle, slip, depth):
    """The chance of having moved after turns by ``angle``, whose axis advances by ``slip``."""
    step = np.arccos(np.cos(angle) * np.cos(slip / 2))
    return (np.sin(angle) * np.sin(depth * step) / np.sin(step)) ** 2


@pytest.mark.parametrize("barriers", [True, False])
@pytest.mark.parametrize("wait", [0, 2, 3, 9])
def test_a_swap_follows_the_clock_and_no_rz(wait, barriers):
    backend = device({(0, 1): Exchange(swap_angle=0.03, detuning=64e6)})
    expected = rabi(0.03, 2 * np.pi * 64e6 * (GATE + wait * 1e-9), 30)
    for angle in (0.0, 1.0):
        circuit = measured(train([0], 30, wait, angle, barriers=barriers))
        assert frequencies(backend, circuit, SHOTS)[0b10] == pytest.approx(expected, abs=1e-6)


def test_a_true_detuning_moves_the_swap_with_the_sign_of_a_higher_frequency():
    # A frequency f higher is the Hamiltonian -pi f Z.
    model = Lindbladian({"Z1": -np.pi * 1e6}, qubits=range(2))
    backend = device({(1, 0): Exchange(swap_angle=0.03, detuning=65e6)}, model)
    found = frequencies(backend, measured(train([0], 30)), SHOTS)[0b10]
    assert found == pytest.approx(rabi(0.03, 2 * np.pi * 66e6 * GATE, 30), abs=1e-6)


@pytest.mark.parametrize(("pair", "outcome"), [((0, 1), 0b01), ((1, 0), 0b10)])
@pytest.mark.parametrize("wait", [0, 2, 7])
def test_either_qubit_leaks_coherently(pair, outcome, wait):
    backend = device({pair: Exchange(leakage=5e-4, detuning=70e6, anharmonicity=-300e6)})
    # The gate's own phase of pi on 11 is part of the slip.
    slip = np.pi + 2 * np.pi * 230e6 * (GATE + wait * 1e-9)
    found = frequencies(backend, measured(train([0, 1], 20, wait, 0.7)), SHOTS)
    assert found[outcome] == pytest.approx(rabi(np.arcsin(2e-3**0.5), slip, 20), abs=1e-6)
    assert found[outcome] + found[0b11] == pytest.approx(1)


def test_jumps_pile_up_and_a_mixed_leak_has_the_given_size():
    jumping = device({(0, 1): Exchange(leakage=0.01, coherent=False)})
    found = frequencies(jumping, measured(train([0, 1], 25)), SHOTS)
    assert found[0b01] == pytest.approx(1 - 0.96**25, abs=1e-6)
    mixed = device({(0, 1): Exchange(leakage=0.1, coherent=0.4)})
    assert frequencies(mixed, measured(train([0, 1], 1)), SHOTS)[0b01] == pytest.approx(0.4, 1e-5)


def test_level_2_ignores_pulses_and_decays_twice_as_fast():
    model = Lindbladian.from_device(2, t1={0: 50e-6})
    backend = LindbladianSimulator(model, exchanges={(0, 1): Exchange(leakage=0.25)})
    circuit = train([0, 1], 1)
    circuit.x(0)
    circuit.delay(30, unit="us")
    # Two decays in a row, at the rates 2 / T1 and 1 / T1.
    ground = (1 - np.exp(-30 / 50)) ** 2
    found = frequencies(backend, measured(circuit), SHOTS)
    assert found == pytest.approx([ground, 1 - ground, 0, 0], abs=1e-6)


@pytest.mark.parametrize("flaw", [{"pulse_time": 40e-9}, {"wander": 1e5}])
def test_a_vanishing_exchange_leaves_every_other_flaw_as_it_was(flaw):
    rng = np.random.default_rng(3)
    model = Lindbladian.from_device(3, t1=9e-6, t2=7e-6, zz={(1, 2): 9e4}, detuning={0: 2e5})
    model += Lindbladian({"X0Y1": 2e5})
    error = Lindbladian({"X1": 0.05, "Y0Z1": 0.04}, {("X0Y1", "X0Y1"): 0.01}, time_unit="layer")
    options = {
        "gate_errors": {("ecr", (1, 0)): error, "sx": 0.01},
        "gate_durations": {"ecr": 300e-9},
        **flaw,
        "over_rotation": 0.05,
        "tilt": {1: 0.1},
        "preparation_error": [0, 0.02, 0.05],
        "readout_error": [(0.01, 0.05), (0.1, 0.02), 0.03],
    }
    middle = QuantumCircuit(3)
    for _ in range(3):
        middle.ecr(1, 0), middle.sx(0), middle.rz(0.4, 1), middle.x(2), middle.barrier()
    middle.reset(2)
    circuit = sandwich(turns(3, rng), middle, turns(3, rng))
    plain = LindbladianSimulator(model, **options)
    leaky = LindbladianSimulator(model, exchanges={(1, 0): Exchange(leakage=1e-16)}, **options)
    expected = frequencies(plain, circuit, SHOTS)
    assert frequencies(leaky, circuit, SHOTS) == pytest.approx(expected, abs=2e-6)


def test_each_pair_of_a_wide_layer_has_its_own_swap():
    pairs = [(q, q + 1) for q in range(0, 30, 2)]
    angles = np.linspace(0, 0.14, len(pairs))
    exchanges = {p: Exchange(swap_angle=a, detuning=1 / GATE) for p, a in zip(pairs, angles)}
    circuit = measured(train(range(0, 30, 2), 10, n=30, pairs=pairs))
    counts = (
        device(exchanges, n=30).run(circuit, shots=4000, seed_simulator=1).result().get_counts()
    )
    moved = [sum(n for key, n in counts.items() if key[-1 - b] == "1") / 4000 for _, b in pairs]
    assert moved == pytest.approx(np.sin(10 * angles) ** 2, abs=0.03)


def test_what_cannot_be_simulated_is_refused():
    swap, circuit = {(0, 1): Exchange(swap_angle=0.03)}, measured(train([0], 2))
    chain = Lindbladian.from_device(5, zz={(q, q + 1): 1e3 for q in range(4)})
    with pytest.raises(ValueError, match=r"at most 24 states.*\[0, 1, 2, 3, 4\]"):
        device(swap, chain).run(circuit)
    with pytest.raises(ValueError, match=r"slow noise of \[1\]"):
        device(swap, Lindbladian(slow_noise=SlowNoise(spread={1: 1e3}))).run(circuit)
    with pytest.raises(ValueError, match="must name coupled pairs"):
        device(swap, n=3, coupling_map=[(0, 2), (1, 2)])
    with pytest.raises(ValueError, match="each pair once"):
        device({**swap, (1, 0): Exchange()})
    with pytest.raises(ValueError, match="must be an Exchange"):
        device({(0, 1): 0.03})
    for name, value in (("leakage", 0.3), ("coherent", 2), ("swap_angle", -1), ("detuning", "1")):
        with pytest.raises(ValueError, match=name):
            Exchange(**{name: value})
