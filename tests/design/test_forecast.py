"""A forecast gives the error bars of a run, whatever the slow noise meets on its way."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, SlowNoise
from tests.devices import row
from tests.experiment.running import experiment_on, rows_of

SPREAD, PARITY = 3e3, 8e3


def device(unit="s", length=1.0):
    """The same qubit, in a unit of this length in s. An echo leaves its Pauli noise as it is."""
    noise = SlowNoise({0: SPREAD * length}, {0: PARITY * length})
    gamma = {(p, p): rate * length for p, rate in (("X0", 1.2e3), ("Y0", 1.2e3), ("Z0", 2e3))}
    return Lindbladian(gamma=gamma, time_unit=unit, slow_noise=noise)


def echo(*waits):
    block = QuantumCircuit(1)
    for wait in waits:
        block.delay(wait, unit="ns")
        block.x(0)
    return block


def waiting():
    layer = QuantumCircuit(1)
    layer.delay(1000, unit="ns")
    layer.z(0)
    return layer


@pytest.mark.parametrize(
    ("options", "assumed", "noisy"),
    [
        ({"max_time": 8e-5}, device("us", 1e-6), True),
        ({"max_time": 1.6e-4, "evolution": echo(250, 750)}, device("ms", 1e-3), True),
        ({"max_time": 1.6e-4, "evolution": echo(500, 500)}, device(), False),
        ({"max_time": 65, "layer": waiting()}, device("layer", 1e-6), True),
    ],
    ids=["idle, in us", "half an echo, in ms", "a whole echo", "a layer"],
)
def test_the_forecast_of_a_qubit_with_slow_noise(options, assumed, noisy):
    backend = LindbladianSimulator(device(), readout_error=0.02)
    experiment = experiment_on([0], backend, num_settings=18, **options)
    forecast = experiment.forecast(100_000, assumed).table
    tables = [rows_of(experiment.run(shots=100_000, seed_simulator=seed)) for seed in range(3)]
    names = ["T1", "T2", "T2_echo", "detuning", *["frequency_noise", "parity_splitting"] * noisy]
    for name in [*names, "h_X0", "gamma_Z0_Z0"]:
        # Noise that happens to look like a misfit widens a run's errors, and never narrows them.
        found = min((row(table, name) for table in tables), key=lambda each: each.stderr)
        expected = row(forecast, name)
        assert (found.quality, found.unit) == ("good", expected.unit), name
        assert expected.stderr == pytest.approx(found.stderr, rel=0.2), name
    assert ("frequency_noise" in set(forecast.name)) == noisy
    if noisy:
        found, truth = row(tables[0], "frequency_noise"), np.hypot(SPREAD, PARITY)
        truth *= 1e-6 if "layer" in options else 1
        assert abs(found.value.n - truth) < 4 * found.stderr < 0.05 * truth
