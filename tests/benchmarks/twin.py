"""CPU time of the simulator on whole devices: python -m tests.benchmarks.twin [case ...]."""

import sys
import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_lindblad_learning import (
    Lindbladian,
    LindbladianLearningExperiment,
    LindbladianSimulator,
    SlowNoise,
)

CASES = ("idle", "flawed", "square", "cz", "ecr")
FLAWS = {"over_rotation": 0.008, "tilt": 0.008, "readout_crosstalk": 0.002, "wander": 800.0}

# Circuits are run in jobs of this many, and then dropped.
JOB = 243


def experiment_for(case):
    rng, n = np.random.default_rng(0), 120 if case == "square" else 156
    if case == "square":
        edges = [(q, q + 1) for q in range(n) if q % 12 < 11] + [(q, q + 12) for q in range(n - 12)]
    else:
        edges = sorted({tuple(sorted(edge)) for edge in FakeFez().coupling_map})
    zz = None if case == "ecr" else dict(zip(edges, rng.uniform(3e3, 8e3, len(edges))))
    noise = SlowNoise(dict.fromkeys(range(n), 2e3), dict.fromkeys(range(n), 3e3))
    model = Lindbladian.from_device(
        n, t1=150e-6, t2=110e-6, zz=zz, slow_noise=noise if case in ("flawed", "cz") else None
    )
    options, design = {**FLAWS, "pulse_time": 3.2e-8} if case == "flawed" else {}, {}
    if case in ("cz", "ecr"):
        options = {"gate_errors": {case: 3e-3}, "gate_durations": {case: 6.8e-8}}
        layer, used = QuantumCircuit(n), set()
        for edge in edges:
            if used.isdisjoint(edge):
                getattr(layer, case)(*edge)
                used.update(edge)
        design = {"layer": layer, "max_time": 129}
    backend = LindbladianSimulator(model, coupling_map=edges, readout_error=0.01, **options)
    return LindbladianLearningExperiment(range(n), backend, seed=0, **design)


def main(cases):
    for case in cases:
        experiment = experiment_for(case)
        circuits, start = experiment._transpiled_circuits(), time.process_time()
        for first in range(0, len(circuits), JOB):
            experiment.backend.run(circuits[first : first + JOB], shots=515).result()
        print(f"{case}: {len(circuits)} circuits in {time.process_time() - start:.0f} s of CPU")


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
