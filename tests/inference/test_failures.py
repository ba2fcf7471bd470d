"""A calculation that breaks down marks its own rows, and a bug is raised."""

import numpy as np
import pytest

from qiskit_lindblad_learning import learn
from qiskit_lindblad_learning.inference import fitting
from qiskit_lindblad_learning.inference.checks import structure
from qiskit_lindblad_learning.inference.regions.verdicts import NumericalError
from qiskit_lindblad_learning.results.result import failed_result, failure
from tests.devices import compare, row, transmons
from tests.reference import simulate

MODEL = transmons(3, 0, edges=[])


@pytest.fixture(scope="module")
def records():
    return simulate(MODEL, 0, locality=1, num_times=4, num_settings=54, shots=2000)


def breaking(monkeypatch, module, name, qubits, error):
    original = getattr(module, name)

    def broken(window):
        if window.qubits == qubits:
            raise error
        return original(window)

    monkeypatch.setattr(module, name, broken)


@pytest.mark.parametrize("error", [np.linalg.LinAlgError("Singular"), NumericalError("Singular")])
def test_a_probe_that_breaks_down_is_not_passed(records, monkeypatch, error):
    breaking(monkeypatch, structure, "probe", (0, 1), error)
    table = learn(records, 1, executor="serial").table
    for name in ("h_Z0", "gamma_Z1_Z1"):
        assert "the calculation broke down" in row(table, name).reason
    assert not table.reason.str.contains("Singular").any()
    found = compare(table, MODEL)
    assert list(found.good) == list(found.name.str.contains("2"))


def test_a_region_that_breaks_down_spares_the_others(records, monkeypatch):
    breaking(monkeypatch, fitting, "fit_window", (1,), np.linalg.LinAlgError())
    table = learn(records, 1, executor="serial").table
    assert "the calculation broke down" in row(table, "h_Z1").reason
    found = compare(table, MODEL)
    assert list(found.good) == list(~found.name.str.contains("1"))


@pytest.mark.parametrize(
    ("module", "name", "qubits"), [(structure, "probe", (0, 1)), (fitting, "fit_window", (1,))]
)
@pytest.mark.parametrize("kind", [IndexError, ValueError])
def test_any_other_exception_is_raised(records, monkeypatch, module, name, qubits, kind):
    breaking(monkeypatch, module, name, qubits, kind("a bug"))
    with pytest.raises(kind, match="a bug"):
        learn(records, 1, executor="serial")


def test_an_analysis_that_raised_has_only_bad_rows():
    table = failed_result([(0,), (1,), (0, 1)], failure(KeyError("x")), "s").table
    assert len(compare(table, transmons(2, 0))) == 240
    assert set(table.reason) == {"the data could not be analysed (KeyError: 'x')."}
