import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qiskit_lindblad_learning import LindbladianSimulator, to_noise_model
from tests.devices import correlated_dephasing, transmons
from tests.experiment.running import experiment_on


def bell_survival(backend, odd):
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    if odd:
        bell.x(1)
    circuit = bell.copy()
    circuit.barrier()
    circuit.delay(40, unit="us")
    circuit.compose(bell.inverse(), inplace=True)
    circuit.measure_all()
    return backend.run(circuit, shots=40_000).result().get_counts()["00"] / 40_000


def test_the_exported_model_predicts_circuits_that_were_not_fitted():
    device = LindbladianSimulator(
        transmons(2, 0) + correlated_dephasing(0, 1, 3e3), seed_simulator=0
    )
    learned = experiment_on([0, 1], device).run().block_for_results().artifacts("lindbladian").data
    twin = AerSimulator(noise_model=to_noise_model(learned), seed_simulator=0)
    measured, predicted = ([bell_survival(b, odd) for odd in (0, 1)] for b in (device, twin))
    np.testing.assert_allclose(predicted, measured, atol=0.015)
    assert abs(measured[0] - measured[1]) > 0.05
