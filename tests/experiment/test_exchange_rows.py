"""A simulated gate's swap and leakage, from the circuits to the rows and the exports."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_lindblad_learning import Exchange, Lindbladian
from tests.devices import row
from tests.exchanging import ERROR, gate_run, true_rows
from tests.experiment.running import experiment_on, rows_of

SMALL = {"num_settings": 144}


def assert_right(table, true):
    assert (table.quality == "good").mean() > 0.95
    for name, value in true.items():
        found = row(table, name)
        assert found.quality == "good"
        assert abs(found.value.n - value) < 4 * found.stderr, name


@pytest.mark.filterwarnings("ignore:the fit was bad")
def test_a_swap_that_adds_up_by_itself_beside_leakage_on_qubits_out_of_order():
    # The detuning makes four whole turns in one gate.
    exchange = Exchange(swap_angle=0.03, leakage=6e-4, coherent=0.5, detuning=4 / 60e-9)
    data = gate_run(exchange, 0, pair=(1, 0), qubits=(1, 0), **SMALL).run()
    table, true = rows_of(data), true_rows(exchange)
    assert_right(table, true)
    # The swap and the leak are each worked out alone, which leaves a small misfit.
    assert row(table, "goodness_of_fit").value < 1.2
    assert row(table, "swap_angle").stderr < 3e-3
    assert row(table, "leakage").stderr < 1e-4
    assert row(table, "infidelity").stderr < 2e-4

    saved = json.dumps(data.artifacts("layer_noise").data, cls=ExperimentEncoder)
    noise = json.loads(saved, cls=ExperimentDecoder)
    assert noise.exchanges.gamma["X0X1", "X0X1"] == pytest.approx(0.03**2 / 8, rel=0.6)
    total = np.sum(noise.to_pauli_lindblad_map("after", qubits=[0, 1]).rates)
    assert total == pytest.approx(true["infidelity"], rel=0.1)


def test_a_swap_that_follows_the_frames_is_counted_once():
    error = ERROR + Lindbladian({"X0X1": 0.01, "Y0Y1": 0.01}, time_unit="layer")
    table = rows_of(gate_run(Exchange(), 0, error=error, **SMALL).run())
    infidelity = true_rows(Exchange())["infidelity"] + 0.02**2 / 2
    assert_right(table, {"swap_angle": 0.02, "h_X0X1": 0.01, "infidelity": infidelity})
    assert row(table, "swap_angle").stderr < 3e-3
    assert row(table, "leakage").value.n == 0


def test_a_user_who_opts_out_is_told_what_was_not_looked_for():
    experiment = gate_run(Exchange(), 0, exchanges=False, **SMALL)
    assert not any("wait" in circuit.metadata for circuit in experiment.circuits())
    result = experiment.analysis.learn(experiment.run(analysis=None).block_for_results())
    assert "swap_angle" not in set(result.table.name)
    assert "were not looked for" in str(result.summary)


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("delays", [True, False])
def test_the_scan_costs_the_same_at_any_width_and_needs_delays(width, delays):
    whole, target = GenericBackendV2(width, ["rz", "sx", "x", "cz"], seed=0).target, Target(dt=1e-9)
    for name in set(whole.operation_names) - (set() if delays else {"delay"}):
        target.add_instruction(whole.operation_from_name(name), dict(whole[name]))
    layer = QuantumCircuit(width)
    layer.cz(range(0, width, 2), range(1, width, 2))
    options = {"layer": layer, "supports": [(q, q + 1) for q in range(0, width, 2)]}
    forecast = experiment_on(range(width), AerSimulator(target=target), **options).forecast()
    assert forecast.shots == pytest.approx(1.22e6 if delays else 1e6, rel=0.02)
