"""A whole device's run, as release 0.3.0 saved it. Later releases must open it whole."""

import gzip
import json
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit_experiments.framework import ExperimentDecoder

from tests.devices import row

# Simulated, with a short design: a pair whose CZ has an h_Z0Z1 of 0.02 and a swap of 0.05 rad.
FIXTURE = Path(__file__).parents[1] / "data" / "device_3.json.gz"


def test_a_device_of_format_3_opens_whole():
    data = json.loads(gzip.decompress(FIXTURE.read_bytes()), cls=ExperimentDecoder)
    table = data.analysis_results(dataframe=True)
    stored = row(table[table.part == "layer 1"], "swap_angle")
    assert abs(stored.value.n - 0.05) < 4 * stored.stderr < 0.02
    assert data.artifacts("layer 1: layer_noise").data.exchanges.gamma
    assert "Model of 2 qubits" in str(data.artifacts("summary").data)

    noise = data.artifacts("device_noise").data
    assert noise.gate_errors["cz", (0, 1)].h["Z0Z1"] == pytest.approx(0.02, abs=1e-3)
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cz(0, 1)
    job = noise.to_simulator(seed_simulator=0).run(circuit.measure_all(inplace=False), shots=10**6)
    assert job.result().get_counts()["01"] / 1e6 == pytest.approx(0.98**2, abs=0.01)

    again = data.experiment.analysis.learn(data, "layer 1").table
    assert abs(row(again, "swap_angle").value.n - stored.value.n) < stored.stderr
