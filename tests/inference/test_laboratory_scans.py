"""Dense scans of few settings, as laboratories take them: late clocks and exchanged outcomes."""

import re
from itertools import product

import numpy as np
import pytest

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.inference.fit import fourier
from tests.devices import row
from tests.inference.test_unread_qubits import assert_right, measured

RAMSEY = [("+", "X"), ("+", "Y")]


def late(model, kinds, times, offset):
    """The evolution lasts longer than the records say."""
    return [{**r, "time": r["time"] - offset} for r in measured(model, kinds, times + offset)]


def ramsey(detuning, offset, first=16e-9):
    model = Lindbladian.from_device(1, t1=2e-5, t2=5e-6, detuning=detuning)
    fringes = late(model, RAMSEY, first + 4e-8 * np.arange(100), offset)
    return fringes + late(model, [("1", "Z")], np.linspace(first, 8e-5, 30), offset)


def stated_offset(result):
    found = re.search(r"offset of (\S+) ns", str(result.summary))
    return found and float(found[1]) * 1e-9


@pytest.mark.parametrize(
    ("detuning", "offset", "first"), [(3e6, 5e-8, 16e-9), (-2e6, 9e-8, 0.0), (3e6, 0.0, 16e-9)]
)
def test_fringes_may_start_at_a_phase_of_their_own(detuning, offset, first):
    result = learn(ramsey(detuning, offset, first), terms="idle")
    assert_right(result.table, "detuning", [0], detuning, 1e3)
    assert_right(result.table, "T2", [0], 5e-6, 2e-7)
    assert_right(result.table, "T1", [0], 2e-5, 6e-7)
    assert stated_offset(result) == (pytest.approx(offset, rel=0.1) if offset else None)


def test_a_drives_edges_add_to_every_time():
    truth = {"X0": -4e6, "Y0": -1.5e6, "X0Z1": 6e6, "Y0Z1": 1e6, "Z0Z1": 4e5}
    model, kinds = Lindbladian(truth), list(product(["00", "10"], ["IX", "IY", "IZ"]))
    records = measured(model, [("00", "IZ"), ("01", "IZ")], [0.0])
    records += late(model, kinds, np.linspace(1e-7, 6e-7, 30), 4e-8)
    result = learn(records, terms=[f"h_{label}" for label in truth], slow_noise=False)
    for label, value in truth.items():
        assert_right(result.table, f"h_{label}", [], value, 4e5)
    assert stated_offset(result) == pytest.approx(4e-8, rel=0.15)


def test_a_steep_drive_is_not_a_beat():
    model = Lindbladian.from_device(1, t1=3e-4, t2=2e-4) + Lindbladian({"X0": 1.6e5, "Z0": 1.6e5})
    result = learn(measured(model, RAMSEY, np.linspace(0, 7.5e-5, 24)))
    assert row(result.table, "goodness_of_fit").value < 1.5
    assert "beats" not in str(result.summary)


def test_zz_with_a_neighbour_on_the_equator_is_not_slow_noise():
    model = Lindbladian.from_device(2, t1=6e-5, t2=3e-5, detuning=[0, 1.3e5], zz={(0, 1): 1e4})
    kinds = [("++", "XX"), ("++", "YY"), ("11", "ZZ"), ("00", "ZZ")]
    table = learn(measured(model, kinds, np.linspace(0, 2.4e-5, 60)), terms="idle").table
    for qubit in (0, 1):
        assert_right(table, "T2", [qubit], 3e-5, 3e-6)


@pytest.mark.parametrize(("first", "chosen"), [(0.0, slice(None)), (2e-8, slice(-30, None))])
def test_exchanged_outcomes_are_named(first, chosen):
    records = ramsey(2e5, 0.0, first)[chosen]
    other = [{**r, "counts": {"0": r["counts"]["1"], "1": r["counts"]["0"]}} for r in records]
    result = learn(other, terms="idle")
    assert "0 and 1 of qubit 0 seem to be exchanged" in row(result.table, "T1").reason
    assert not re.search("Recalibrate|departs", str(result.summary))


def test_a_stuck_readout_is_not_an_exchange():
    records = [{**r, "counts": {"0": 990, "1": 10}} for r in ramsey(2e5, 0.0, 0.0)[-30:]]
    result = learn(records, terms="idle")
    assert row(result.table, "T1").quality == "bad" and "exchanged" not in str(result.summary)


def test_fourier_sums_are_the_same_in_pieces(monkeypatch):
    monkeypatch.setattr(fourier, "_CHUNK_SIZE", 100)
    rng = np.random.default_rng(0)
    table, times, reach = rng.normal(size=(3, 50, 2)) @ [1, 1j], rng.random(50), np.arange(30.0)
    expected = (table @ np.exp(1j * np.outer(times, fourier.signed(reach)))).real
    np.testing.assert_allclose(fourier.both_ways(table, times, reach), expected, atol=1e-4)
