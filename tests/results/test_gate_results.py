"""What a user reads of a gate: the summary, the budget, the curves and the map."""

import re

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, ECRGate, RZZGate

from qiskit_lindblad_learning import Exchange, LayerNoise, Lindbladian, LindbladianSimulator, learn
from qiskit_lindblad_learning.results.words.budget import budget_lines
from qiskit_lindblad_learning.visualization import plot_evolution
from tests.devices import rms, row
from tests.experiment.running import experiment_on
from tests.inference.test_layers import infidelity, layer_of, learned
from tests.tables import table_of
from tests.visualization.test_figures import drawn, parts

PAIRS = [f"{a}0{b}1" for a in "XYZ" for b in "XYZ"]
LOCAL = Lindbladian.from_device(2, t1=[1500, 2500], t2=[600, 900])
DEPOLARIZING = Lindbladian(gamma={(p, p): 2e-4 for p in [*PAIRS, *(p[:2] for p in PAIRS[::3])]})
ECR_ERROR = LOCAL + DEPOLARIZING
CZ_ERROR = LOCAL + Lindbladian({"Z0": 2e-3, "X1": -1e-3}, {("X0Y1", "X0Y1"): 5e-4})


@pytest.fixture(scope="module")
def ecr():
    return learned(layer_of(ECRGate(), (1, 0)), ECR_ERROR, depth=65)


@pytest.fixture(scope="module")
def cz():
    return learned(layer_of(CZGate()), CZ_ERROR)


def rates(model):
    return {b: value.real for (b, c), value in model.gamma.items() if b == c}


def test_equal_rates_stay_equal_though_the_gate_mixes_them(ecr):
    assert rates(ecr.lindbladian) == pytest.approx(rates(ECR_ERROR), abs=1e-4)
    assert np.ptp([rates(ecr.lindbladian)[label] for label in PAIRS]) < 1e-6


def test_a_rate_that_stands_out_stays_where_it_is(cz):
    found = {label: rate for label, rate in rates(cz.lindbladian).items() if rate > 1e-9}
    assert found == pytest.approx(rates(CZ_ERROR), abs=1e-4)


def test_the_measured_sums_do_not_depend_on_the_gauge(ecr):
    layer = layer_of(ECRGate(), (1, 0))
    truth = Lindbladian(gamma=ECR_ERROR.gamma, time_unit="layer")
    found, true = (LayerNoise(layer, model).measured_sums() for model in (ecr.lindbladian, truth))
    assert found == pytest.approx(true, abs=1e-4)
    assert len(true) == 11
    assert "choice of gauge" in str(ecr.summary)


def test_the_sums_of_a_layer_with_crosstalk_and_a_measurement():
    layer = QuantumCircuit(6, 1)
    layer.cz(0, 1), layer.append(RZZGate(0.3), [2, 3]), layer.measure(4, 0)
    own = {"X7": 1, "X7Z3": 2, "Z3": 3, "X5": 4, "Y5Z6": 5, "X3X9": 6, "X0": 7, "Y0": 8}
    model = Lindbladian(gamma={(p, p): 1e-4 * rate for p, rate in own.items()}, time_unit="layer")
    sums = {
        ("X7", "Z3X7"): 3e-4,
        ("Z3",): 3e-4,
        ("X5", "Y5Z6"): 9e-4,
        ("X3X9", "X3Z7X9"): 6e-4,
        ("X0", "Y0"): 15e-4,
    }
    assert LayerNoise(layer, model, [7, 3, 5, 6, 0, 9]).measured_sums() == pytest.approx(sums)


def test_a_swap_and_a_leak_are_each_counted_once():
    exchange = Exchange(swap_angle=0.04, leakage=8e-4, coherent=0.0)
    error = Lindbladian.from_device(2, t1=2000, t2=1000, time_unit="layer")
    backend = LindbladianSimulator(
        Lindbladian(qubits=[0, 1]),
        gate_errors={("cz", (0, 1)): error},
        gate_durations={"cz": 60e-9},
        exchanges={(0, 1): exchange},
        seed_simulator=0,
    )
    experiment = experiment_on([0, 1], backend, layer=layer_of(CZGate()), num_settings=108)
    result = learn(experiment.run(analysis=None).block_for_results())
    truth = {"swap between detuned qubits": 8e-4, "leakage": 8e-4, "dephasing": 7.5e-4}
    assert parts(result.table) == pytest.approx(
        truth | {"relaxation and bit flips": 5e-4}, abs=2e-4
    )
    assert re.search(r"swap: 0\.0[34].* rad; leakage: \([78]", result.summary.findings[0])
    assert result.summary.findings[0].endswith("is the swap")
    assert "not looked for" not in str(result.summary)


def test_what_was_not_seen_has_a_limit_and_no_bar(cz):
    rows = [("swap_angle", 0.0, 2e-3, 0.0, False, "rad"), ("leakage", 0.0, 3e-5, 0.0, False, "")]
    table = pd.concat([cz.table, table_of([(*each, (0, 1)) for each in rows])])
    line = next(budget_lines(table, cz._recovery.program.gates))
    assert "swap: none seen above 0.004 rad; leakage: none seen above 6.0e-5" in line
    assert parts(table) == parts(cz.table)
    assert "swap" not in cz.summary.findings[0]
    assert "leakage were not looked for" in str(cz.summary)


def test_a_cause_whose_sum_is_open_is_a_lower_bound_without_a_source(cz):
    line = next(budget_lines(cz.table[cz.table.name != "flip_infidelity"], cz._model.program.gates))
    assert re.search(r"bit flips at least [0-9.]+e-\d(,|\n)", line)
    assert "dephasing (" in line


def test_the_summary_gives_both_infidelities_with_their_errors(ecr):
    line, total = ecr.summary.findings[0], row(ecr.table, "infidelity")
    process, average = (
        1e-3 * np.array(re.search(rf"{name}.*?\(([0-9.]+) \+/- ([0-9.]+)\)e-3", line).groups(), "f")
        for name in ("process infidelity", "average gate infidelity")
    )
    assert process == pytest.approx([total.value.n, total.stderr], rel=0.05)
    assert average == pytest.approx(0.8 * process, rel=0.05)
    assert abs(process[0] - infidelity(ECR_ERROR)) < 4 * process[1]
    assert "rotations: none seen above" in line


def test_the_summary_and_the_figure_have_one_split(cz):
    told = re.findall(r"(?:: |, )([a-z -]+) \(?([0-9.]+)[^e]*(e-\d)", cz.summary.findings[0])
    told = {name: float(size + power) for name, size, power in told}
    found, own = parts(cz.table), rates(CZ_ERROR)
    assert {name: told[name] for name in found} == pytest.approx(found, rel=0.05)
    dephasing = own["Z0"] + own["Z1"]
    truth = {"dephasing": dephasing, "relaxation and bit flips": sum(own.values()) - dephasing}
    assert found == pytest.approx(truth | {"one-qubit rotations": 5e-6}, rel=0.15)
    for name, size in zip(("dephasing_infidelity", "flip_infidelity"), truth.values()):
        assert abs(row(cz.table, name).value.n - size) < 4 * row(cz.table, name).stderr < size / 2


def test_the_curves_of_a_gate_decay_and_turn_slowly(cz, ecr):
    axes = plot_evolution(cz).axes
    decay, turns = drawn(*axes[:2]), drawn(*axes[2:])
    depths, values = decay["Z0"][1]
    np.testing.assert_allclose(values, np.exp(-depths * (1 / 1500 + 1e-3)), atol=0.03)
    for name, h in (("about Z0", 2e-3), ("about X1", -1e-3)):
        depths, values = turns[name][1]
        np.testing.assert_allclose(values[:3], 2 * h * depths[:3], rtol=0.2, atol=0.025)
    series = drawn(*plot_evolution(ecr).axes[:2]).values()
    assert all(np.diff(curve[1]).max() < 0 < curve[1][-1] for curve, *_ in series)
    assert rms(np.concatenate([each[-1] for each in series])) == pytest.approx(1, abs=0.4)
