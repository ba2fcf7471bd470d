"""Delays that are swept, or counted in another device's samples."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, to_noise_model

MODEL, WAIT = Lindbladian.from_device(1, t1=50e-6), Parameter("t")
TIMES = np.array([0, 25, 50])


def decay(length, unit="us", branches=False):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    if branches:
        with circuit.if_test((0, 1)):
            circuit.x(0)
    circuit.delay(length, 0, unit)
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize("on_aer", [False, True])
def test_swept_delays_come_back_in_order(on_aer):
    circuits = [decay(WAIT, branches=on_aer), decay(10), decay(1000 * WAIT, "dt")]
    binds = [{WAIT: TIMES}, {}, {WAIT: [100]}]
    job = LindbladianSimulator(MODEL).run(circuits, binds, shots=10_000, seed_simulator=1)
    found = [counts.get("1", 0) / 10_000 for counts in job.result().get_counts()]
    np.testing.assert_allclose(found, np.exp(-np.array([*TIMES, 10, 100]) / 50), atol=0.02)


@pytest.mark.parametrize("make", [SamplerV2, lambda backend: BackendSamplerV2(backend=backend)])
def test_a_sampler_sweeps_a_delay(make):
    sampler = make(LindbladianSimulator(MODEL, seed_simulator=1))
    (result,) = sampler.run([(decay(WAIT), TIMES[:, None])], shots=4000).result()
    np.testing.assert_allclose(
        result.data.c.array.mean(axis=(1, 2)), np.exp(-TIMES / 50), atol=0.03
    )


@pytest.mark.parametrize("binds", [None, [{}], {WAIT: [1]}, [{WAIT: [-1]}], [{WAIT: ["a"]}]])
def test_bad_binds_are_named(binds):
    with pytest.raises(ValueError, match="parameter_binds"):
        LindbladianSimulator(MODEL).run(decay(WAIT), binds)


def test_the_noise_model_refuses_a_swept_delay_but_not_a_swept_gate():
    backend = AerSimulator(noise_model=to_noise_model(MODEL), seed_simulator=1)
    with pytest.raises(ValueError, match="fixed length"):
        backend.run(decay(WAIT), [{WAIT: [1, 2]}]).result()
    circuit = QuantumCircuit(1, 1)
    circuit.rx(WAIT, 0)
    counts = backend.run(circuit.compose(decay(50)), [{WAIT: [0, np.pi]}]).result().get_counts()
    assert [each.get("1", 0) / 1024 for each in counts] == pytest.approx([np.exp(-1), 0], abs=0.05)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_schedule_for_another_device_warns():
    device, model = FakeManilaV2(), Lindbladian.from_device(5, t1=50e-6)
    circuit = transpile(decay(50), device, scheduling_method="alap", optimization_level=0)
    for wrong in (LindbladianSimulator(model), LindbladianSimulator.from_backend(device, dt=5e-10)):
        with pytest.warns(UserWarning, match="scheduled for another device: its x takes 160"):
            wrong.run(circuit)
    right = LindbladianSimulator(model, dt=device.dt, seed_simulator=1)
    assert right.run(circuit).result().get_counts()["1"] / 1024 == pytest.approx(0.368, abs=0.05)
    for gates in (False, True):
        LindbladianSimulator.from_backend(device, gates=gates).run(circuit)
    for own in (LindbladianSimulator(model), LindbladianSimulator(model, pulse_time=36e-9)):
        own.run(transpile(decay(50), own, scheduling_method="alap", optimization_level=0))
