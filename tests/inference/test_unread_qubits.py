"""Qubits that were prepared but not measured, and records of one qubit alone."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from qiskit_lindblad_learning import Lindbladian, learn, paper
from qiskit_lindblad_learning.data.dataset import Dataset
from qiskit_lindblad_learning.data.records import read_records
from qiskit_lindblad_learning.dynamics.program import Program
from qiskit_lindblad_learning.inference.forward.prediction import Prediction
from qiskit_lindblad_learning.inference.forward.residuals import Residuals
from qiskit_lindblad_learning.inference.regions.freedom import Freedom
from qiskit_lindblad_learning.inference.regions.working import WorkingModel
from tests.devices import row
from tests.reference import probabilities, with_counts

PAIR = Lindbladian.from_device(
    2, t1=[1.2e-4, 2e-4], t2=[9e-5, 1.5e-4], detuning=[-31e3, 18e3], zz={(0, 1): 12e3}
)


def measured(model, kinds, times, seed=0, shots=1000):
    """Measure every qubit, and then forget the bits of those with the basis I."""
    settings = [{"time": t, "prep": p, "basis": b} for t, (p, b) in product(times, kinds)]
    whole = [{**s, "basis": s["basis"].replace("I", "X")} for s in settings]
    chances = probabilities(model, whole, (0.01, 0.03))
    records = with_counts(whole, chances, shots, np.random.default_rng(seed))
    for setting, record in zip(settings, records):
        setting["counts"] = Counter()
        for outcome, count in record["counts"].items():
            kept = "".join(bit for bit, axis in zip(outcome, setting["basis"]) if axis != "I")
            setting["counts"][kept] += count
    return settings


def assert_right(table, name, qubits, truth, within):
    found = row(table, name, *qubits)
    assert found.quality == "good", found.reason
    assert abs(found.value.n - truth) < 4 * found.stderr < 4 * within


def test_a_window_weighs_only_what_was_read():
    kinds = [("+1", "IZ"), ("0r", "YI"), ("1+", "ZI")]
    data = Dataset(read_records(measured(PAIR, kinds, [0, 1e-7, 2e-7])), [0, 1])
    errors = {(f"readout_error_{bit}", (q,)): 0.01 + 0.02 * bit for bit in (0, 1) for q in (0, 1)}
    model = WorkingModel(data, Program(), Freedom()).updated({}, errors)
    pair, *singles = (Residuals(Prediction(model.window(on))) for on in [(0, 1), (0,), (1,)])
    assert pair.chi_square == pytest.approx(sum(each.chi_square for each in singles), rel=1e-4)
    assert pair.freedom == pytest.approx(9, rel=1e-4)
    assert not pair.variance[:, 2].any()


def test_each_qubits_own_counts_give_their_coupling():
    kinds = [(s + "+", "I" + b) for s in "01" for b in "XY"] + [("+0", "XI"), ("+0", "YI")]
    records = measured(PAIR, [*kinds, ("11", "IZ"), ("11", "ZI")], np.linspace(0, 1.8e-4, 25))
    table = learn(records, qubits=[7, 2], terms="idle").table
    assert_right(table, "zz", (2, 7), 12e3, 100)
    assert_right(table, "detuning", (2,), 18e3, 100)
    assert_right(table, "T1", (7,), 1.2e-4, 1e-5)
    assert 0.7 < row(table, "goodness_of_fit", 2, 7).value < 1.3


def test_a_qubit_that_is_never_read_shows_only_through_its_neighbour():
    kinds = [(s + "+", "I" + b) for s in "01" for b in "XY"] + [("01", "IZ")]
    table = learn(measured(PAIR, kinds, np.linspace(0, 1.8e-4, 25)), terms="idle").table
    assert_right(table, "zz", (0, 1), 12e3, 200)
    assert_right(table, "T1", (0,), 1.2e-4, 1e-5)
    assert row(table, "detuning", 1).quality == row(table, "T2", 1).quality == "bad"
    assert list(table.components[table.name == "readout_error"]) == [(0,)]


def test_records_of_one_qubit_each_agree_with_learning_them_apart():
    scans, kinds = {}, [("+", "X"), ("+", "Y"), ("1", "Z")]
    for qubit, t1 in ((5, 2e-4), (3, 1.5e-5)):
        model = Lindbladian.from_device(1, t1=t1, t2=t1, detuning=2 / t1)
        scans[qubit] = measured(model, kinds, np.linspace(0, 3 * t1, 30), seed=qubit)
    both = [{**record, "qubit": qubit} for qubit, own in scans.items() for record in own]
    table = learn(both, terms="idle").table
    assert set(table.components) == {(3,), (5,)}
    for qubit, own in scans.items():
        alone = learn(own, qubits=[qubit], terms="idle").table
        for name in ("T1", "T2", "detuning"):
            expected = row(alone, name, qubit)
            assert_right(table, name, (qubit,), expected.value.n, 1.2 * expected.stderr)


ONE = {"time": 1.0, "prep": "1", "basis": "Z", "counts": {"0": 5, "1": 7}}
TWO = {**ONE, "prep": "01", "basis": "IZ"}


@pytest.mark.parametrize(
    ("records", "options", "words"),
    [
        ([{**TWO, "counts": {"01": 3}}], {}, "measured qubits in 'IZ'.* width 1"),
        ([{**TWO, "basis": "II"}], {}, "at least one qubit"),
        ([TWO], {"method": "chebyshev"}, "method must be 'fit'"),
        ([{**TWO, "qubit": 3}], {}, r"\['prep'\] must have 1 letters"),
        ([{**ONE, "qubit": "left"}], {}, "index of one qubit"),
        ([{**ONE, "qubit": 3}], {"qubits": [4]}, r"one of qubits, \[4\], got 3"),
        ([{**ONE, "qubit": q} for q in (3, 4)], {"terms": ["h_Z3Z4"]}, "act on one qubit"),
    ],
)
def test_what_cannot_be_read_is_refused(records, options, words):
    with pytest.raises(ValueError, match=words):
        learn(records, **options)


def test_the_papers_stages_need_every_qubit():
    with pytest.raises(ValueError, match="must measure every qubit"):
        paper.transfer_entries([TWO], 1)
