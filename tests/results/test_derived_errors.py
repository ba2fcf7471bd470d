"""The error bar of each kind of derived row is the scatter of its value: no less, and no more."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from qiskit_lindblad_learning import Lindbladian, learn
from tests.devices import row, transmons
from tests.flaws import Flaws, derived
from tests.reference import design, flawed_probabilities, with_counts

QUBIT = Lindbladian.from_device(1, t1=1.5e-4, t2=1.2e-4, detuning=4e3)
FLAWS = Flaws(overrotation=0.01, tilt=-0.01)
ROWS = {"T1", "T2", "T2_echo", "detuning", "pulse_overrotation", "pulse_tilt"}
ROWS |= {"readout_error_0", "readout_error_1"}


def assert_standard(z, name):
    """Right error bars fail this once in a thousand, and 32 scores tell a factor of 2."""
    low, high = chi2.ppf([5e-4, 1 - 5e-4], len(z))
    assert low < np.sum(np.square(z)) < high, name


@pytest.mark.parametrize("noisy", [True, False], ids=["slow noise", "none fitted"])
def test_the_rows_of_a_qubit(noisy):
    flaws = replace(FLAWS, spread=2e3, parity=5e3) if noisy else FLAWS
    settings = design(1, 1.2e-4, rng := np.random.default_rng(0), num_settings=18)
    chances = flawed_probabilities(QUBIT, settings, flaws)
    runs = (with_counts(settings, chances, 50_000, rng) for _ in range(32))
    tables = [learn(run, slow_noise=noisy, preparation_error=0).table for run in runs]
    found = pd.concat(derived(table, QUBIT, flaws) for table in tables)
    assert found.good.all()
    assert set(found.name) == ROWS | ({"frequency_noise", "parity_splitting"} if noisy else set())
    for name, rows in found.groupby("name"):
        assert_standard(rows.z, name)
    means = [row(table, "readout_error") for table in tables]
    assert_standard([(each.value.n - 0.015) / each.stderr for each in means], "readout_error")


def test_the_rows_of_a_pair_have_about_the_errors_of_the_fisher_information():
    model, shots, spreads = transmons(2, 0), 20_000, np.array([2e3, 2.5e3])
    settings = design(2, 6e-5, np.random.default_rng(0))

    def chances(zz=0.0, readout_crosstalk=0.0, shared_frequency_noise=0.0, dephasing=0.0):
        flaws = Flaws(
            spread=spreads,
            correlation={(0, 1): 0.5 + shared_frequency_noise / spreads.prod()},
            crosstalk=dict.fromkeys([(0, 1), (1, 0)], 0.004 + readout_crosstalk),
        )
        change = Lindbladian({"Z0Z1": np.pi / 2 * zz}, {("Z0", "Z1"): dephasing})
        return flawed_probabilities(model + change, settings, flaws)

    # Correlated dephasing is the one other term that is much like any of the three.
    steps = {"zz": 1, "readout_crosstalk": 1e-5, "shared_frequency_noise": 1e4, "dephasing": 1}
    centre = chances()
    slopes = np.array(
        [((chances(**{k: v}) - centre) / centre**0.5).ravel() for k, v in steps.items()]
    )
    least = np.linalg.inv(shots * slopes @ slopes.T).diagonal() ** 0.5 * list(steps.values())
    table = learn(with_counts(settings, centre, shots), preparation_error=0).table
    for name, bound in zip(list(steps)[:3], least):
        # The bound takes every other number as known.
        assert 0.97 < row(table, name).stderr / bound < 1.6, name
