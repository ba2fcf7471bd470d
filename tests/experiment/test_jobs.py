import json

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder, SamplerV2

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, to_noise_model
from tests.devices import assert_recovered, transmons
from tests.experiment.running import experiment_on, rows_of

MODEL = transmons(2, 0)


def test_an_explicit_sampler():
    backend = LindbladianSimulator(MODEL, readout_error=0.02, seed_simulator=0)
    experiment = experiment_on([1, 0], backend, num_times=4, num_settings=162)
    assert_recovered(rows_of(experiment.run(sampler=SamplerV2(backend), shots=300)), MODEL)


def test_a_simulator_has_no_shot_limit():
    data = experiment_on([0], LindbladianSimulator(MODEL)).run(analysis=None, shots=10**10)
    assert len(data.block_for_results().jobs()) == 1


def test_split_jobs_on_aer_have_independent_streams():
    backend = AerSimulator(noise_model=to_noise_model(Lindbladian.from_device(1, t1=1e-4)))
    experiment = experiment_on([0], backend, max_time=1e-9, num_times=2, num_settings=180)
    experiment.set_experiment_options(max_circuits=1)
    data = experiment.run(analysis=None, shots=1000, seed_simulator=0).block_for_results()
    zeros = np.array([datum["counts"].get("0", 0) for datum in data.data()])
    assert np.std(zeros[np.abs(zeros - 500) < 200]) == pytest.approx(250**0.5, rel=0.2)


def test_metadata_passes_the_wire_encoder():
    experiment = experiment_on(np.arange(2), strength=np.float64(1e5), seed=np.int64(3))
    for circuit in experiment.circuits()[:12]:
        sent = json.loads(json.dumps(circuit.metadata, cls=RuntimeEncoder), cls=RuntimeDecoder)
        assert sent == circuit.metadata
        assert list(map(type, sent.values())) == list(map(type, circuit.metadata.values()))
