"""Simulated gates that swap and leak, and what their rows should say."""

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator
from tests.experiment.running import experiment_on
from tests.reference import transfer_generator

ERROR = Lindbladian(
    {"Z0": 5e-3, "Z1": -4e-3, "Z0Z1": 1e-2}, {("Z0", "Z0"): 1e-3}, time_unit="layer"
) + Lindbladian.from_device(2, t1=[1400, 1000], t2=[900, 700], time_unit="layer")


def gate_run(
    exchange, seed, pair=(0, 1), gate="cz", duration=60e-9, qubits=(0, 1), error=ERROR, **options
):
    """Return the experiment on a gate whose ``pair[0]`` leaks."""
    idle = Lindbladian.from_device(2, t1=[80e-6, 60e-6], t2=[55e-6, 40e-6], zz={(0, 1): 5e3})
    backend = LindbladianSimulator(
        idle,
        readout_error=(0.01, 0.025),
        gate_durations={gate: duration},
        gate_errors={(gate, (0, 1)): error},
        exchanges={pair: exchange},
        seed_simulator=seed,
    )
    layer = QuantumCircuit(2)
    getattr(layer, gate)(*qubits)
    return experiment_on(qubits, backend, layer=layer, seed=seed, **options)


def true_rows(exchange):
    """A swap takes sin² / 2 from the process fidelity, and a leak its own chance."""
    own = 1 - np.trace(expm(transfer_generator(ERROR))) / 16
    return {
        "swap_angle": exchange.swap_angle,
        "leakage": exchange.leakage,
        "infidelity": own + np.sin(exchange.swap_angle) ** 2 / 2 + exchange.leakage,
        "h_Z0Z1": ERROR.h["Z0Z1"],
    }
