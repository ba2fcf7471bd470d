"""Devices that turn far by the first time after 0."""

import pytest

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.algebra.nodes import lobatto_nodes
from tests.devices import assert_recovered, compare, exchange, row, transmons
from tests.reference import simulate

LAST = 1e-4
FIRST = lobatto_nodes(LAST, 6)[1]


def turning(kind, angle):
    """Terms that turn some state by ``angle`` by the first time."""
    h = angle / FIRST / 2
    return {
        "detuning": Lindbladian({"Z0": h, "Z1": -0.7 * h}),
        "ZZ": Lindbladian({"Z0Z1": h}),
        "drive": Lindbladian({"X0": h}),
        "tilted drive": Lindbladian({"Y0": 0.6 * h, "Z0": 0.8 * h, "X1": 0.5 * h}),
        "exchange": exchange(0, 1, h / 2),
        "detuned exchange": exchange(0, 1, 0.3 * h) + Lindbladian({"Z0": 0.8 * h}),
    }[kind]


@pytest.mark.parametrize(
    ("kind", "angle"),
    [
        ("detuning", 4.0),
        ("ZZ", 4.0),
        ("drive", 4.0),
        ("tilted drive", 2.6),
        ("exchange", 4.0),
        ("detuned exchange", 2.6),
    ],
)
def test_complete_data_finds_the_solution(kind, angle):
    model = transmons(2, 0) + turning(kind, angle)
    assert_recovered(learn(simulate(model, 0, span=LAST * model.strength)).table, model)


@pytest.mark.parametrize(("kind", "angle"), [("detuning", 6.3), ("drive", 6.3), ("exchange", 2.6)])
def test_the_endpoint_rule_flags_a_device_that_is_too_fast(kind, angle):
    model = transmons(2, 0) + turning(kind, angle)
    table = learn(simulate(model, 0, span=LAST * model.strength), method="chebyshev").table
    found = compare(table, model)
    assert not (found.good & (found.z.abs() > 5)).any(), found[found.good & (found.z.abs() > 5)]
    assert not found.good[found.truth.abs().idxmax()]


def test_the_endpoint_rule_has_a_goodness_of_fit():
    model = transmons(2, 0)
    table = learn(simulate(model, 0, span=1, num_times=4), method="chebyshev").table
    fit = row(table, "goodness_of_fit")
    # A reduced chi-square over three parities of 1,296 circuits.
    assert (fit.quality, fit.value) == ("good", pytest.approx(1, abs=4 * (2 / 3888) ** 0.5))
