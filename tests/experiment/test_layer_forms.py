"""Layers as people write them."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CXGate, PauliEvolutionGate
from qiskit.quantum_info import Clifford, Operator, SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.experiment.running import experiment_on

BACKEND, QUBITS = FakeManilaV2(), [4, 3, 1, 2]


def plain():
    layer = QuantumCircuit(4)
    layer.cx(0, 1)
    layer.cx(3, 2)
    return layer


def holding(operation):
    layer = QuantumCircuit(4)
    layer.append(operation, range(4))
    return layer


def boxed():
    layer = QuantumCircuit(4)
    with layer.box():
        layer.compose(plain(), inplace=True)
    return layer


def gates_of(layer, qubits=QUBITS):
    experiment = experiment_on(qubits, BACKEND, layer=layer, max_time=2, num_settings=1)
    return {gate.qubits: Operator(gate.unitary) for gate in experiment._nodes()[0].blocks}


FORMS = {
    "transpiled": lambda: transpile(plain(), BACKEND, initial_layout=QUBITS),
    "scheduled": lambda: transpile(
        plain(), BACKEND, initial_layout=QUBITS, scheduling_method="asap"
    ),
    "Clifford": lambda: Clifford(plain()),
    "Clifford in a circuit": lambda: holding(Clifford(plain())),
    "box": boxed,
    "gate": lambda: holding(plain().to_gate()),
    "nested": lambda: holding(holding(plain().to_instruction()).to_instruction()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_the_same_layer(form):
    found, expected = gates_of(FORMS[form]()), gates_of(plain())
    assert list(found) == [(1, 2), (3, 4)]
    assert all(found[pair].equiv(expected[pair]) for pair in expected)


def test_a_wrapped_echo_keeps_its_delays():
    echo, layer = QuantumCircuit(1), QuantumCircuit(3)
    for wait in (3200, 9600):
        echo.delay(wait, 0)
        echo.x(0)
    layer.cx(0, 1)
    layer.compose(echo, [2], inplace=True, wrap=True)
    evolution = experiment_on([0, 1, 2], BACKEND, layer=layer, max_time=2)._nodes()[0]
    assert evolution.exposure()[2] == pytest.approx(-0.5, abs=0.02)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_the_ideal_layer_is_the_trotter_step_that_runs():
    layer, step = QuantumCircuit(2), QuantumCircuit(2)
    layer.append(PauliEvolutionGate(SparsePauliOp(["ZZ", "IX"]), 0.15), [0, 1])
    step.rzz(0.3, 0, 1)
    step.rx(0.3, 0)
    (found,) = gates_of(layer, [0, 1]).values()
    assert found.equiv(step) and not found.equiv(layer.data[0].operation)


def test_what_cannot_be_placed_is_refused():
    with pytest.raises(ValueError, match=r"keep to physical_qubits \[4, 3\], got 'cx'"):
        gates_of(FORMS["transpiled"](), [4, 3])
    deep = CXGate()
    for _ in range(120):
        inner = QuantumCircuit(2)
        inner.append(deep, [0, 1], copy=False)
        deep = inner.to_instruction()
    with pytest.raises(ValueError, match=r"layer must.*nest"):
        gates_of(deep.definition, [0, 1])
