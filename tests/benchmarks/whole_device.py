"""One model of a simulated device: python -m tests.benchmarks.whole_device [CASE ...]

distance   How far its predictions are from the device, against Aer's model of the calibration.
heavy-hex  127 qubits: the forecast, and the analysis's time and memory against its parts'.
"""

import sys
import time

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.providers import QubitProperties
from qiskit.quantum_info import random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_lindblad_learning import (
    DeviceLearningAnalysis,
    DeviceLearningExperiment,
    Lindbladian,
    LindbladianSimulator,
    SlowNoise,
)
from qiskit_lindblad_learning.experiment.circuits.building import build_circuits
from qiskit_lindblad_learning.experiment.device.calibration import coupled_pairs
from tests.benchmarks.scale import measured
from tests.devices import chain
from tests.experiment.running import rows_of

N, PULSE, GATE, SHOTS = 4, 32e-9, 68e-9, 10**6
QUIETLY = {"plot": False, "progress": False, "executor": "serial"}


def small_device(seed):
    """A chain whose calibration has its true T1, T2, durations, gate errors and readout errors."""
    rng = np.random.default_rng(seed)
    t1 = rng.uniform(120e-6, 250e-6, N)
    t2, detuning = t1 * rng.uniform(0.6, 1.2, N), rng.uniform(-15e3, 15e3, N)
    zz = {pair: rng.uniform(2e3, 8e3) for pair in chain(N)}
    slow = SlowNoise(parity={0: 4e3})
    idle = Lindbladian.from_device(N, t1=t1, t2=t2, detuning=detuning, zz=zz, slow_noise=slow)

    def error(on, length, h, rate):
        at = list(on)
        lives = {"t1": t1[at] / length, "t2": t2[at] / length}
        idling = Lindbladian.from_device(
            on, **lives, detuning=detuning[at] * length, time_unit="layer"
        )
        return idling + Lindbladian(h, {(f"Z{q}", f"Z{q}"): rate for q in on}, time_unit="layer")

    errors = {}
    for q in range(N):
        turn = rng.normal(0, 2e-3)
        errors["sx", (q,)] = error((q,), PULSE, {f"X{q}": turn}, 5e-5)
        errors["x", (q,)] = error((q,), PULSE, {f"X{q}": 2 * turn}, 5e-5)
    for a, b in chain(N):
        h = {label: rng.normal(0, 6e-3) for label in (f"Z{a}", f"Z{b}", f"Z{a}Z{b}")}
        h |= {f"Z{b + 1}": 3e-3} if a == 0 else {}
        errors["cz", (a, b)] = error((a, b), GATE, h, rng.uniform(4e-4, 1e-3))
    device = LindbladianSimulator(
        idle,
        coupling_map=chain(N),
        readout_error=[(rng.uniform(0.005, 0.015), rng.uniform(0.01, 0.03)) for _ in range(N)],
        gate_durations={"sx": PULSE, "x": PULSE, "cz": GATE},
        gate_errors=errors,
        seed_simulator=seed,
    )
    device.target.qubit_properties = [QubitProperties(*times) for times in zip(t1, t2)]
    return device


def trotter(circuit, rng):
    """Ten steps of an Ising chain."""
    field, coupling = rng.uniform(0.2, 0.6, 2)
    for _ in range(10):
        circuit.rx(field, range(N))
        circuit.rzz(coupling, [0, 2, 1], [1, 3, 2])


def random_gates(circuit, rng):
    """Six brick layers of random two-qubit unitaries."""
    for a, b in [(0, 1), (2, 3), (1, 2)] * 6:
        circuit.unitary(random_unitary(4, rng), [a, b])


def stored_ghz(circuit, rng):
    """A GHZ state that waits 4 to 12 us, with an echo on two of its qubits, and is undone."""
    ghz, wait = QuantumCircuit(N), int(rng.integers(2000, 6000))
    ghz.h(0)
    ghz.cx(range(N - 1), range(1, N))
    circuit.compose(ghz, inplace=True)
    for _ in range(2):
        circuit.barrier()
        circuit.delay(wait, range(N))
        circuit.x([1, 2])
    circuit.barrier()
    circuit.compose(ghz.inverse(), inplace=True)


def chances(backend, circuits):
    result = backend.run(circuits, shots=SHOTS).result()
    found = [result.get_counts(i).int_outcomes() for i in range(len(circuits))]
    return np.array([[counts.get(k, 0) for k in range(2**N)] for counts in found]) / SHOTS


def distance(seeds=(0,)):
    for seed in seeds:
        device, rng = small_device(seed), np.random.default_rng(seed)
        experiment = DeviceLearningExperiment(range(N), device, seed=seed)
        experiment.analysis.set_options(**QUIETLY, supports="coupling")
        table = rows_of(data := experiment.run())
        print(f"  seed {seed}: {(table.quality == 'good').mean():.1%} of {len(table):,} rows good")
        twin = data.artifacts("device_noise").data.to_simulator(seed_simulator=seed)
        aer = AerSimulator(noise_model=NoiseModel.from_backend(device), method="density_matrix")
        for kind in (trotter, random_gates, stored_ghz):
            circuits = [QuantumCircuit(N) for _ in range(6)]
            for circuit in circuits:
                kind(circuit, rng)
                circuit.measure_all()
            options = {"initial_layout": range(N), "optimization_level": 1}
            circuits = transpile(circuits, twin, scheduling_method="alap", **options)
            true = chances(device, circuits)
            ours, stock = (abs(chances(b, circuits) - true).sum(1).mean() / 2 for b in (twin, aer))
            print(f"    {kind.__name__}: {ours:.4f}, Aer {stock:.4f}, {stock / ours:.0f} times")


def heavy_hex_run(qubits=range(127)):
    """A snapshot's decay, readout and gate errors, with a few kHz of ZZ on every coupler.

    The simulator cannot play sx on so many coupled qubits, so that part has no ZZ.
    """
    reported, rng = FakeFez(), np.random.default_rng(0)
    experiment = DeviceLearningExperiment(qubits, reported, seed=0)
    zz = {pair: rng.uniform(2e3, 8e3) for pair in coupled_pairs(reported, qubits)}
    data = experiment._initialize_experiment_data()
    for name, part in experiment._named_parts().items():
        extra = None if name == "sx" else Lindbladian.from_device(qubits, zz=zz)
        device = LindbladianSimulator.from_backend(reported, extra, gates=True, seed_simulator=0)
        evolution, labels = part._to_run()
        for start in range(0, len(labels), 108):
            job = build_circuits(evolution, labels[start : start + 108], native=True)
            found = device.run(job, shots=part.run_options.shots).result().get_counts()
            data.add_data([{"counts": c, "metadata": m} for c, m in zip(found, labels[start:])])
        print(f"  simulated {name}", flush=True)
    return experiment, data


class Timed(DeviceLearningAnalysis):
    """Apart, each part would go through just the step that is timed here, and store its rows."""

    def _analysed(self, data, number):
        start = time.process_time()
        part = super()._analysed(data, number)
        print(f"    {part.design['name']}: {time.process_time() - start:.0f} s", flush=True)
        return part


def analyse(data):
    start = time.process_time()
    with measured("the analysis"):
        table = rows_of(Timed().run(data, **QUIETLY))
    print(f"    {time.process_time() - start:.0f} s of processor time in all")
    print(f"    {(table.quality == 'good').mean():.1%} of {len(table):,} rows good")
    print(data.artifacts("summary").data, flush=True)


def heavy_hex():
    experiment, data = heavy_hex_run()
    analyse(data)
    print(f"  {experiment.forecast()}")


CASES = {"distance": distance, "heavy-hex": heavy_hex}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(name, flush=True)
        CASES[name]()
