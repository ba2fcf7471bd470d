import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from qiskit_lindblad_learning import (
    Lindbladian,
    LindbladianLearningExperiment,
    LindbladianSimulator,
    compare,
    learn,
)
from tests import devices
from tests.devices import transmons
from tests.reference import simulate
from tests.tables import noisy_table, table_of

MODEL = devices.transmons(2, 0)


def one(name, value, error, unit=""):
    return table_of([(name, value, error, 0.0, False, unit, (0,))])


@pytest.mark.parametrize(
    ("name", "step", "limit"),
    [("h_X0", 1, 0.002 / 240), ("gamma_X0_Y0", 1j, 0.002 / 240), ("detuning", 1, 0.004 / 5)],
)
def test_the_threshold_counts_each_real_number_once(name, step, limit):
    """Two qubits have 240 real coefficients, and here 5 other rows."""
    before = pd.concat([noisy_table(MODEL, [(0, 1)], 0), one("detuning", 0.0, 20.0)])
    for share in (0.995, 1.005):
        z = share * norm.isf(limit / 2)
        shifts = {name: step} | ({"gamma_Y0_X0": -step} if step == 1j else {})
        values = [x + z * 20 * 2**0.5 * shifts.get(n, 0) for n, x in zip(before.name, before.value)]
        found = compare(before, before.assign(value=values))
        assert set(found.name[found.changed]) == (set(shifts) if share > 1 else set())
        assert found.set_index("name").z[name] == pytest.approx(z)
    assert name in str(found.summary)
    assert "gamma_Y0_X0" not in str(found.summary)


def test_lifetimes_are_compared_as_rates():
    """Rates of 4 and 20, each within 1. As times, they would be only 3.2 errors apart."""
    found = compare(one("T1", 1 / 4, 1 / 16, "s"), one("T1", 1 / 20, 1 / 400, "s"))
    assert found.z[0] == pytest.approx(-16 / 2**0.5)
    assert "qubit 0: T1 from 0.25 to 0.05 s" in str(found.summary)


def test_an_unresolved_spread_raises_no_alarm_and_a_resolved_one_does():
    def spreads(variances):
        roots = np.sqrt(variances.clip(min=0))
        errors = np.sqrt(roots**2 + 1) - roots
        return table_of(
            [
                ("parity_splitting", x, e, 0.0, False, "Hz", (q,))
                for q, (x, e) in enumerate(zip(roots, errors))
            ]
        )

    variances = np.random.default_rng(0).normal(np.linspace(0, 4, 2000), size=(2, 2000))
    variances[1, 0] = 25
    found = compare(*map(spreads, variances))
    assert list(found.components[found.changed]) == [(0,)]
    assert np.mean(found.z.abs() > 2.58) < 0.01 + 3 * (0.01 / 2000) ** 0.5


@pytest.mark.parametrize(("unit", "size"), [("us", 1e-6), ("nanoseconds", 1e-9)])
def test_every_row_of_a_pair_is_converted(unit, size):
    records = simulate(transmons(2, 0), 0, num_settings=108)
    scaled = [{**record, "time": record["time"] / size} for record in records]
    both = learn(records), learn(scaled, time_unit=unit)
    for found in (compare(*both), compare(*reversed(both))):
        assert "shared_frequency_noise" in set(found.name)
        assert found.z.abs().max() < 0.05


def test_units_are_converted_or_refused():
    records = simulate(devices.transmons(1, 0), 0, num_settings=18)
    seconds = learn(records)
    micro = learn([{**record, "time": 1e6 * record["time"]} for record in records], time_unit="us")
    found = compare(seconds, micro)
    assert {"T1", "detuning", "h_Z0", "gamma_X0_Y0"} <= set(found.name)
    assert found.z.abs().max() < 0.01
    assert devices.row(found, "T1").after.s == pytest.approx(
        devices.row(seconds.table, "T1").stderr, rel=0.01
    )
    with pytest.raises(ValueError, match=r"same time unit.*'1/s' and '1/layer'"):
        compare(one("gamma_Z0_Z0", 1.0, 1.0, "1/s"), one("gamma_Z0_Z0", 1.0, 1.0, "1/layer"))


def test_runs_of_different_designs_show_what_changed():
    def run(model, seed, **options):
        backend = LindbladianSimulator(model, readout_error=0.02, seed_simulator=seed)
        experiment = LindbladianLearningExperiment(
            [0, 1], backend, seed=seed, locality=1, **options
        )
        experiment.analysis.set_options(plot=False)
        return experiment.run().block_for_results()

    model = devices.transmons(2, 0, edges=[])
    before = run(model, 0, num_settings=54)
    after = run(model + Lindbladian.from_device([1], t1=5e-4), 1, num_settings=36, num_times=5)
    found = pickle.loads(pickle.dumps(compare(before, after)))
    assert {devices.indices(on) for on in found.components[found.changed]} == {(1,)}
    assert devices.row(found, "T1", 1).changed
    assert found.summary.findings[0].startswith("qubit 1: T")


def test_what_could_not_be_compared_is_told():
    before, after = noisy_table(MODEL, [(0, 1)], 0), noisy_table(MODEL, [], 1)
    after.loc[after.components == (1,), ["quality", "reason"]] = "bad", "unreadable"
    found = compare(before, after)
    assert set(found.components) == {(0,)}
    assert found.summary.title == "No change beyond the error bars in 14 rows"
    assert found.summary.warnings == (
        "14 rows turned bad, on qubit 1. Most often: unreadable",
        "only the first run has 216 rows, with significant terms on qubits 0, 1",
    )
    assert "Nothing could be" in compare(before, after.assign(quality="bad")).summary.title


def test_bad_input_is_named():
    table = one("T1", 1.0, 0.1)
    for after, message in [
        (MODEL, "after must be a result table"),
        (pd.concat([table, table]), "after must hold one run"),
        (table.assign(components=[(5,)]), "must share a qubit"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(table, after)
