import pytest

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.algebra.layout import place_of
from qiskit_lindblad_learning.inference.checks.probe import probe
from qiskit_lindblad_learning.inference.checks.structure import discovery_threshold
from qiskit_lindblad_learning.inference.regions.freedom import Freedom
from tests.devices import chain, exchange, transmons
from tests.reference import simulate

# Qubit 1 spends most of the time in 0, so its Z is nearly the identity.
APART = Lindbladian.from_device(2, t1=[100e-6, 10e-6], t2=[50e-6, 15e-6])


@pytest.mark.parametrize("zz", [0.0, 8e3])
def test_a_coefficient_that_is_a_little_off_ties_no_qubits_together(zz):
    device = APART + Lindbladian.from_device(2, zz={(0, 1): zz})
    model = learn(simulate(device, 0, span=12), locality=1)._model
    own = model.terms[0,].copy()
    own[place_of(1)[3, 0]] += 0.03
    z = probe(model.updated({(0,): own}).window((0, 1))).z
    assert (z > discovery_threshold(2)) == bool(zz), z


@pytest.mark.parametrize("triple", [0.0, 4e3])
def test_a_weak_exchange_beside_strong_zz_is_no_triple(triple):
    commuting = transmons(3, 0, zz=(40e3, 90e3))
    device = commuting + exchange(0, 1, 3e3) + Lindbladian({"Z0Z1Z2": triple})
    records = simulate(device, 0)
    model = learn(records, supports=chain(3), terms="idle")._model
    model.freedom = Freedom()
    z = probe(model.window((0, 1, 2))).z
    assert (z > discovery_threshold(3)) == bool(triple), z
