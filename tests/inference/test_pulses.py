"""Imperfect preparation and measurement."""

from dataclasses import replace

import numpy as np
import pytest

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.dynamics.program import Program
from qiskit_lindblad_learning.inference.options import Options
from qiskit_lindblad_learning.learning import analyse
from tests.devices import assert_recovered, compare, row, transmons
from tests.flaws import Flaws, assert_derived
from tests.reference import design, flawed_probabilities, probabilities, simulate_flawed

PAIR, STRONG = transmons(2, 0), transmons(2, 1, zz=(60e3, 90e3))
ORDINARY = Flaws(
    spread=[2e3, 1e3],
    parity=[3e3, 0],
    readout=[(0.01, 0.03), (0.02, 0.015)],
    crosstalk={(0, 1): 0.006, (1, 0): 0.002},
    preparation=[0.012, 0.005],
    overrotation=[0.015, -0.008],
    tilt=[-0.01, 0.02],
)


def test_the_references_pulses_are_ideal_without_flaws():
    model = PAIR + Lindbladian({"X0": 2e4, "Y0Z1": 1e4})
    settings = design(2, [0, 5e-5], np.random.default_rng(0))
    np.testing.assert_allclose(
        flawed_probabilities(model, settings, Flaws(preparation=0.02)),
        probabilities(model, settings, (0.01, 0.02), 0.02),
        atol=1e-12,
    )


@pytest.mark.parametrize("model", [PAIR, STRONG], ids=["weak ZZ", "strong ZZ"])
@pytest.mark.parametrize("shots", [500, 50_000])
def test_an_ordinary_device_keeps_its_rows_at_any_number_of_shots(model, shots):
    table = learn(simulate_flawed(model, ORDINARY, 0, shots=shots)).table
    terms = compare(table, model)
    assert terms.good.all(), set(table.reason)
    assert terms.z.abs().max() < 4.8, terms.loc[terms.z.abs().idxmax()]
    assert not (terms.significant & terms.absent).any()
    found = assert_derived(table, model, ORDINARY, spare=["T2_echo"] * (model is STRONG))
    assert found.stderr["readout_crosstalk"].max() < 0.025 / shots**0.5
    assert found.stderr["pulse_overrotation"].max() < 0.006
    assert found.stderr["pulse_tilt"].max() < 0.006


def test_pulses_that_take_time_under_strong_zz():
    flaws = replace(ORDINARY, pulse_time=60e-9, preparation=0.0)
    records = simulate_flawed(STRONG, flaws, 0, shots=20_000)
    program = Program(from_experiment=True, pulse_time=60e-9)
    table = analyse(records, 2, "auto", None, None, program, Options(preparation_error=0)).table
    assert_recovered(table, STRONG)
    assert_derived(table, STRONG, flaws)


def test_pulses_of_unstated_length_give_no_wrong_row():
    table = learn(simulate_flawed(STRONG, Flaws(pulse_time=60e-9), 0, shots=2000)).table
    found = compare(table, STRONG)
    assert not (found.good & (found.z.abs() > 4.8)).any(), found.loc[found.z.abs().idxmax()]
    assert row(table, "T1", 0).quality == "good"


def test_the_readout_errors_have_the_error_bars_of_their_shots():
    """With no decay to speak of, every circuit along its own axis measures the readout alone."""
    model, errors, shots = Lindbladian.from_device(1, t1=1.0), (0.02, 0.05), 10_000
    records = simulate_flawed(
        model, Flaws(readout=errors), 0, 1e-5, shots, num_times=3, num_settings=18
    )
    table = learn(records, preparation_error=0).table
    for bit, p in enumerate(errors):
        # Between all the shots at time 0, and the three circuits that prepare this very outcome.
        most = (p * (1 - p) / (3 * shots)) ** 0.5
        assert 0.8 * most < row(table, f"readout_error_{bit}").stderr < 1.1 * most
