import io
from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from qiskit_ibm_runtime import fake_provider

from qiskit_lindblad_learning import Lindbladian, compare, learn
from qiskit_lindblad_learning.visualization import (
    plot_budget,
    plot_changes,
    plot_device,
    plot_evolution,
    plot_gamma,
    plot_terms,
)
from qiskit_lindblad_learning.visualization.placement import positions
from tests import devices
from tests.reference import simulate
from tests.tables import noisy_table, table_of

MODEL = devices.transmons(3, 0, edges=[(0, 1)]) + devices.correlated_dephasing(0, 1, 2e3)


@pytest.fixture(scope="module")
def result():
    """Qubit 2 is unreadable."""
    records = simulate(MODEL, 0, readout=[(0.01, 0.02), (0.01, 0.02), (0.5, 0.45)])
    return learn(records, supports=devices.chain(3))


def labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def marks(axes, name):
    (found,) = [each for each in axes.collections if each.get_gid() == name]
    return found


def words(figure):
    figure.savefig(io.BytesIO(), format="svg")
    return [text.get_text() for text in figure.findobj(Text)]


def test_each_significant_term_stands_at_its_size(result):
    coherent, dissipative = panels = plot_terms(result.table).axes
    shown = {}
    for axes in panels:
        shown |= zip(labels(axes.yaxis), axes.collections[1].get_offsets()[:, 0], strict=True)
    assert shown["h_Z0Z1"] == pytest.approx(MODEL.h["Z0Z1"], rel=0.05)
    assert shown["Re gamma_Z0_Z1"] == pytest.approx(2e3, rel=0.15)
    assert "Re gamma_Z1_Z0" not in shown
    assert ("rad/s" in coherent.get_xlabel(), "1/s" in dissipative.get_xlabel()) == (True, True)


def test_outliers_are_named():
    model = devices.transmons(12, 0, zz=(4e3, 5e3)) + Lindbladian({"Z9Z10": 3e4})
    axes = plot_terms(noisy_table(model, devices.chain(12), 0)).axes[0]
    named = {labels(axes.yaxis)[text.get_position()[1]]: text.get_text() for text in axes.texts}
    assert named["h_ZᵢZⱼ (11)"] == "◆ 9-10"


def test_the_heat_map_finds_the_correlated_region(result):
    figure = plot_gamma(result.table)
    real, imaginary = (axes.collections[0].get_array() for axes in figure.axes[:2])
    at = labels(figure.axes[0].xaxis).index
    assert real[at("Z0"), at("Z1")] == pytest.approx(2e3, rel=0.15)
    assert imaginary[at("X0"), at("Y0")] == pytest.approx(MODEL.gamma["X0", "Y0"].imag, rel=0.15)
    assert (real.count(), imaginary.count()) == (8, 4)
    assert "bad" in plot_gamma(result.table, [2, 1]).get_suptitle()


def test_the_map_keeps_h_and_gamma_apart_and_marks_what_is_bad(result):
    panels = [axes for axes in plot_device(result.table).axes if axes.get_title()]
    strongest = [marks(axes, "pairs").get_array()[0] for axes in panels]
    assert strongest == pytest.approx([MODEL.h["Z0Z1"], 2e3], rel=0.15)
    assert len(marks(panels[0], "bad pairs").get_segments()) == 1
    assert len(marks(panels[0], "bad qubits").get_offsets()) == 1
    t1 = [1e6 / 4 / MODEL.gamma[(f"X{qubit}",) * 2].real for qubit in (0, 1)]
    np.testing.assert_allclose(marks(panels[0], "qubits").get_array(), t1, rtol=0.06)


def drawn(upper, lower):
    """By label: the curve, the points, their errors and their residuals."""
    lines = zip(*(upper.lines[i::3] for i in range(3)), lower.lines, strict=True)
    return {
        curve.get_label(): (
            curve.get_data(),
            points.get_data(),
            bars.get_ydata()[1::3] - points.get_ydata(),
            residuals.get_ydata(),
        )
        for curve, points, bars, residuals in lines
    }


def test_the_curves_follow_the_data_and_the_truth(result):
    axes, scores = plot_evolution(result, [1]).axes, []
    for basis, upper, lower in zip("XYZ", axes[::2], axes[1::2], strict=True):
        assert upper.get_title() == f"qubit 1, along {basis}"
        series = drawn(upper, lower)
        assert len(series) == 6
        for label, (curve, (times, values), errors, residuals) in series.items():
            gaps = values - np.interp(times, *curve)
            np.testing.assert_allclose(residuals * errors, gaps, atol=1e-9)
            at = curve[0][::40]
            truth = [MODEL.expectation(f"{basis}1", f"0{label[-1]}{s}", 1e-6 * at) for s in "01"]
            np.testing.assert_allclose(curve[1][::40], 0.01 + 0.97 * np.mean(truth, 0), atol=0.025)
            scores += list(residuals)
    assert devices.rms(np.array(scores)) == pytest.approx(1, abs=0.25)
    assert "(bad fit)" in plot_evolution(result, [2]).axes[0].get_title()


def test_a_partial_design_shows_its_own_counts_for_each_state_of_the_neighbour():
    rng, times = np.random.default_rng(0), np.linspace(0, 20, 30)
    speeds, records = {"0": 1.3, "1": 0.7}, []
    for time, state, basis in product(times, speeds, "XY"):
        value = np.exp(1j * speeds[state] * time - time / 30)
        ones = rng.binomial(1000, 0.5 - 0.48 * (value.real if basis == "X" else value.imag))
        setting = {"time": 1e3 * time, "prep": f"+{state}", "basis": f"{basis}I"}
        records.append({**setting, "counts": {"0": 1000 - int(ones), "1": int(ones)}})
    terms = ["h_Z4", "h_Z4Z7", "gamma_Z4_Z4"]
    found = learn(records, qubits=[7, 4], time_unit="ns", terms=terms, slow_noise=False)
    axes = plot_evolution(found).axes
    assert [each.get_title() for each in axes[::2]] == ["qubit 4, along X", "qubit 4, along Y"]
    assert axes[1].get_xlabel() == "time (µs)"
    curve, points, _, _ = drawn(*axes[2:])["from +, q7 in 1"]
    np.testing.assert_allclose(points, [times, [1 - r["counts"]["1"] / 500 for r in records[3::4]]])
    truth = 0.96 * np.sin(0.7 * curve[0]) * np.exp(-curve[0] / 30)
    np.testing.assert_allclose(curve[1], truth, atol=0.03)


def parts(table):
    (axes,) = plot_budget(table).axes
    return {bars.get_label(): bars[0].get_width() for bars in axes.containers[:-1]}


def test_a_layers_budget_and_gates():
    gamma = {("X0", "X0"): 2e-4, ("Z1", "Z1"): 3e-4, ("Z0Z1", "Z0Z1"): 5e-4, ("X2", "X2"): 1e-4}
    model = Lindbladian({"X0": 0.01, "Z0Z1": 0.03, "Z1Z2": 0.1}, gamma | {("X1", "X1"): 2e-4})
    table = noisy_table(model, devices.chain(3), 0, 1e-7, "layer", gates=[(0, 1)])
    assert labels(plot_budget(table).axes[0].yaxis) == ["gate on 0-1", "qubit 2"]
    turns = {"one-qubit rotations": 1e-4, "two-qubit rotations": 9e-4}
    noise = {"relaxation and bit flips": 4e-4, "dephasing": 8e-4}
    assert parts(table) == pytest.approx(turns | noise, abs=1e-6)
    assert parts(table.assign(significant=False)) == pytest.approx(
        {"unresolved rotations": 1e-3, "noise of unresolved kind": 1.2e-3}, abs=1e-6
    )
    clear = table.assign(significant=table.name.isin(["gamma_Z0Z1_Z0Z1", "h_X0", "h_Z0Z1"]))
    sums = [("flip_infidelity", 4e-4, 1e-5), ("dephasing_infidelity", 8e-4, 6e-4)]
    sums = table_of([(*row, 0.0, False, "", (0, 1)) for row in sums])
    assert parts(pd.concat([clear, sums])) == pytest.approx(
        turns | noise | {"dephasing": 5e-4, "noise of unresolved kind": 3e-4}, abs=1e-6
    )
    left, right = (axes for axes in plot_device(table).axes if axes.get_title())
    assert len(left.collections[0].get_segments()) == 1
    np.testing.assert_allclose(marks(left, "qubits").get_array(), [2.2e-3, 2.2e-3, 1e-4], rtol=0.01)
    np.testing.assert_allclose(marks(right, "qubits").get_array(), [1e-3, 1e-3], rtol=0.01)
    assert len(marks(right, "zero").get_offsets()) == 1


def test_changes_are_named():
    model = Lindbladian.from_device(2, t1=1e-4, t2=1e-4)
    before = noisy_table(model, [], 0)
    changes = compare(before, noisy_table(model + Lindbladian({"X1": 5e3}), [], 1))
    (axes,) = (figure := plot_changes(changes)).axes
    assert axes.collections[0].get_offsets()[:, 0].tolist() == list(changes.z[changes.changed])
    assert (
        sum(word.startswith("a  h_X1: ") and word.endswith("k rad/s") for word in words(figure))
        == 1
    )
    assert "No change beyond the error bars" in words(plot_changes(compare(before, before)))


def test_results_with_few_rows_still_draw(result):
    table = result.table
    no_gamma = table[~table.name.str.startswith("gamma_")]
    assert words(plot_gamma(no_gamma)) == ["No entry of gamma was fitted"]
    assert "size of gamma (1/s)" not in words(plot_terms(no_gamma))
    assert words(plot_terms(table.assign(significant=False))) == ["No term is significant"]
    assert "not fitted" in words(plot_gamma(table[table.significant | (table.name == "T1")]))
    derived = table[table.name.isin(["T1", "T2"])]
    assert "circles: T1 (µs)" in words(plot_device(derived))
    assert "circles: T1 (µs)" not in words(plot_device(derived.assign(quality="bad")))


@pytest.mark.parametrize("device", ["FakeFez", "FakeSherbrooke", "FakeTorino"])
def test_ibm_devices_get_their_published_layout(device):
    configuration = getattr(fake_provider, device)().configuration()
    qubits, published = range(configuration.n_qubits), np.multiply(configuration.coords, [1, -1])
    edges = [edge for edge in configuration.coupling_map if 6 not in edge]
    for known in (configuration.coupling_map, edges):
        assert np.ptp(positions(qubits, known) - published, axis=0).max() == 0


@pytest.mark.parametrize(
    "edges",
    [
        devices.chain(40),
        devices.square(6, 7),
        [(5 * a % 42, 5 * b % 42) for a, b in devices.square(6, 7)],
    ],
)
def test_qubits_are_placed_apart_and_next_to_their_neighbours(edges):
    points = positions(range(1 + max(map(max, edges))), edges)
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    assert distance[np.triu_indices(len(points), 1)].min() > 0.7
    assert max(distance[edge] for edge in edges) < 1.5


def test_bad_arguments_are_named(result):
    with pytest.raises(ValueError, match="table must be"):
        plot_terms(result)
    with pytest.raises(ValueError, match="qubits must be a region"):
        plot_gamma(result.table, [0, 2])
    with pytest.raises(ValueError, match="qubits must be among"):
        plot_evolution(result, [7])
    with pytest.raises(ValueError, match="table must be the result of a layer"):
        plot_budget(result.table)
    with pytest.raises(ValueError, match="comparison must come from compare"):
        plot_changes(result.table)


def test_the_map_joins_uncoupled_qubits_only_if_they_share_a_term():
    model = Lindbladian.from_device(4, t1=1e-4, t2=1e-4) + Lindbladian({"Z0Z2": 5e3})
    table = noisy_table(model, [(0, 1), (1, 2), (2, 3), (0, 2), (0, 3)], 0)
    axes = plot_device(table, devices.chain(4)).axes[0]
    assert len(axes.collections[0].get_segments()) == 3
    assert len(marks(axes, "pairs").get_segments()) == 1
