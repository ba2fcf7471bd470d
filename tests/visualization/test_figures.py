import io

import numpy as np
import pytest

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.visualization import (
    plot_device,
    plot_evolution,
    plot_gamma,
    plot_terms,
)
from qiskit_lindblad_learning.visualization.placement import positions
from tests import devices
from tests.reference import simulate

MODEL = devices.transmons(3, 0, edges=[(0, 1)]) + devices.correlated_dephasing(0, 1, 2e3)


@pytest.fixture(scope="module")
def result():
    """Qubit 2 is unreadable."""
    records = simulate(MODEL, 0, readout=[(0.01, 0.02), (0.01, 0.02), (0.5, 0.45)])
    return learn(records, supports=devices.chain(3))


def labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def test_each_significant_term_stands_at_its_size(result):
    (axes,) = plot_terms(result.table).axes
    points = [c.get_offsets()[0, 0] for c in axes.collections[1::2]]
    shown = dict(zip(labels(axes.yaxis), points, strict=True))
    assert shown["h_Z0Z1"] == pytest.approx(MODEL.h["Z0Z1"], rel=0.05)
    assert shown["Re gamma_Z0_Z1"] == pytest.approx(2e3, rel=0.15)
    assert "Re gamma_Z1_Z0" not in shown


def test_the_heat_map_finds_the_correlated_region(result):
    figure = plot_gamma(result.table)
    real, imaginary = (axes.images[0].get_array() for axes in figure.axes[:2])
    at = labels(figure.axes[0].xaxis).index
    assert real[at("Z0"), at("Z1")] == pytest.approx(2e3, rel=0.15)
    assert imaginary[at("X0"), at("Y0")] == pytest.approx(MODEL.gamma["X0", "Y0"].imag, rel=0.15)
    assert "bad" in plot_gamma(result.table, [2, 1]).get_suptitle()


def test_the_map_marks_what_is_bad(result):
    _, bad_pairs, found, bad_qubits, good_qubits = plot_device(result.table).axes[0].collections
    assert (len(bad_pairs.get_segments()), len(bad_qubits.get_offsets())) == (1, 1)
    assert found.get_array()[0] == pytest.approx(MODEL.h["Z0Z1"], rel=0.05)
    t1 = [1e6 / 4 / MODEL.gamma[(f"X{qubit}",) * 2].real for qubit in (0, 1)]
    np.testing.assert_allclose(good_qubits.get_array(), t1, rtol=0.06)


def test_the_curves_follow_the_data_and_the_truth(result):
    axes = plot_evolution(result, [1]).axes[0]
    for bars, line in zip(axes.containers, axes.get_legend_handles_labels()[0], strict=True):
        times, values = bars.lines[0].get_data()
        np.testing.assert_allclose(values, np.interp(times, *line.get_data()), atol=0.04)
    times, values = axes.get_legend_handles_labels()[0][2].get_data()
    rate = 4 * MODEL.gamma["X1", "X1"].real
    np.testing.assert_allclose(values, np.exp(-rate * 1e-6 * times), atol=0.02)


def test_a_device_with_nothing_to_show_still_draws():
    result = learn(simulate(Lindbladian({"Z0": 1.0}), 0, span=1e-6, num_settings=18))
    for plot in (plot_terms, plot_gamma, plot_device):
        plot(result.table).savefig(image := io.BytesIO(), format="svg")
        assert image.getvalue().startswith(b"<?xml")
    assert plot_terms(result.table).axes[0].texts[0].get_text() == "No term is significant"


@pytest.mark.parametrize("edges", [devices.chain(40), devices.square(6, 7)])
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
