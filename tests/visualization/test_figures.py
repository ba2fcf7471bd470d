import io

import numpy as np
import pytest
from matplotlib.text import Text
from qiskit_ibm_runtime import fake_provider

from qiskit_lindblad_learning import Lindbladian, compare, learn
from qiskit_lindblad_learning.results.curves import qubit_curves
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
from tests.tables import noisy_table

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


def test_the_curves_follow_the_data_and_the_truth(result):
    upper, lower = plot_evolution(result, [1]).axes
    lines = zip(*(upper.lines[i::3] for i in range(3)), lower.lines, strict=True)
    (curves,) = qubit_curves(result, [1])
    for curve, points, bars, residuals in lines:
        w, v = ("mXYZ".index(word[0]) for word in curve.get_label().split(" to "))
        times, values = points.get_data()
        gaps = values - np.interp(times, *curve.get_data())
        errors = bars.get_ydata()[1::3] - values
        np.testing.assert_allclose(gaps, 0, atol=0.04)
        np.testing.assert_allclose(residuals.get_ydata() * errors, values - curves.fitted[:, v, w])
    times, values = upper.get_legend_handles_labels()[0][2].get_data()
    rate = 4 * MODEL.gamma["X1", "X1"].real
    np.testing.assert_allclose(values, np.exp(-rate * 1e-6 * times), atol=0.02)


def test_a_layers_budget_and_gates():
    gamma = {("X0", "X0"): 2e-4, ("Z1", "Z1"): 3e-4, ("Z0Z1", "Z0Z1"): 5e-4, ("X2", "X2"): 1e-4}
    model = Lindbladian({"X0": 0.01, "Z0Z1": 0.03, "Z1Z2": 0.1}, gamma | {("X1", "X1"): 2e-4})
    table = noisy_table(model, devices.chain(3), 0, 1e-7, "layer", gates=[(0, 1)])
    table.loc[table.name.str.startswith("gamma_"), "significant"] = False
    (axes,) = plot_budget(table).axes
    assert labels(axes.yaxis) == ["gate on 0-1", "qubit 2"]
    widths = [bars[0].get_width() for bars in axes.containers[:7]]
    assert widths == pytest.approx([1e-4, 9e-4, 0, 4e-4, 3e-4, 5e-4, 0], abs=1e-6)
    (axes,) = plot_budget(table.assign(stderr=1e-3, significant=False)).axes
    widths = [bars[0].get_width() for bars in axes.containers[:7]]
    assert widths == pytest.approx([0, 0, 1e-3, 0, 0, 0, 1.2e-3], abs=1e-6)
    clear = table.name.isin(["gamma_Z0Z1_Z0Z1", "h_X0", "h_Z0Z1"])
    (axes,) = plot_budget(table.assign(stderr=np.where(clear, 1e-5, 1e-3), significant=clear)).axes
    widths = [bars[0].get_width() for bars in axes.containers[:7]]
    assert widths == pytest.approx([1e-4, 9e-4, 0, 0, 0, 5e-4, 7e-4], abs=1e-6)
    axes = plot_device(table).axes[0]
    assert len(axes.collections[0].get_segments()) == 1
    np.testing.assert_allclose(marks(axes, "qubits").get_array(), [2.2e-3, 2.2e-3, 1e-4], rtol=0.01)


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
