"""The propagators of wide layers, against the whole state's evolution and against the engine."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit.circuit.library import CXGate, CZGate, ECRGate, iSwapGate

from qiskit_lindblad_learning.algebra.layout import Layout
from qiskit_lindblad_learning.algebra.supports import resolve
from qiskit_lindblad_learning.data.dataset import Dataset
from qiskit_lindblad_learning.data.records import read_records
from qiskit_lindblad_learning.design.frames import draw_frames
from qiskit_lindblad_learning.dynamics.program import Frames, Gate, Program
from qiskit_lindblad_learning.dynamics.sums import over_repeats
from qiskit_lindblad_learning.inference.forward.flaws.pulses import PREPARATION, moves_of
from qiskit_lindblad_learning.inference.forward.flaws.surroundings import (
    COUPLING,
    RELAXATION,
    direction,
)
from qiskit_lindblad_learning.inference.forward.prediction import Prediction, trusted
from qiskit_lindblad_learning.inference.forward.propagators.base import directions
from qiskit_lindblad_learning.inference.forward.propagators.bridged import Bridged
from qiskit_lindblad_learning.inference.forward.propagators.corrected import Corrected
from qiskit_lindblad_learning.inference.forward.propagators.mixture import Mixture
from qiskit_lindblad_learning.inference.forward.propagators.sectors import Sectors
from qiskit_lindblad_learning.inference.forward.residuals import Residuals
from qiskit_lindblad_learning.inference.regions.freedom import Freedom
from qiskit_lindblad_learning.inference.regions.working import WorkingModel
from tests import reference
from tests.inference.test_dealias import planted
from tests.inference.test_propagators import assert_close
from tests.rough_layers import RoughLayer, drawn_errors

GATES = {"CZ": CZGate(), "CX": CXGate(), "ECR": ECRGate(), "iSWAP": iSwapGate()}

# Gates and idle qubits, and the pairs with ZZ. The first is the chain 3-0-5-1-4-2.
MIXED = ((0, 3), (5,), (1, 4), (2,)), ((0, 5), (1, 5), (2, 4))
CHAIN = ((0, 1), (2, 3), (4, 5)), ((1, 2), (3, 4))
SMALL = ((0, 2), (1,), (3,)), ((1, 2), (1, 3))


def true_model(name, device, zz=2e-3, depths=(0, 1, 44, 129), rough=True):
    return _true_model(name, device, zz, depths, rough)


@cache
def _true_model(name, device, zz, depths, rough):
    """The model of a rough layer, with its exact probabilities as the counts of 500 shots."""
    (units, ties), rng, gate = device, np.random.default_rng(0), GATES[name]
    truth = RoughLayer(gate, drawn_errors(units, rng, rough), dict.fromkeys(ties, zz))
    qubits, pairs = range(sum(map(len, units))), [unit for unit in units if len(unit) == 2]
    gates, edges = [Gate(name, pair, gate.to_matrix()) for pair in pairs], [*pairs, *ties]
    frames = draw_frames(qubits, gates, edges, edges, rng)
    settings = reference.design(len(qubits), depths, rng, num_settings=32, balanced=False)
    settings = [{**setting, "frame": int(rng.integers(16))} for setting in settings]
    chances = truth.chances(list(qubits), settings, frames)
    data = Dataset(read_records(reference.with_counts(settings, chances, 500)), qubits)
    layout = Layout(resolve("coupling", qubits, 2, edges))
    theta = planted(truth.model, layout) * data.time_scale
    model = WorkingModel(data, Program.of_layer(gates, then=[Frames(frames)]), Freedom())
    readout = {(f"readout_error_{bit}", (qubit,)): 0.0 for bit in (0, 1) for qubit in qubits}
    return model.updated({support: theta[span] for support, span in layout.span.items()}, readout)


def last_error(prediction):
    gap = (prediction.parities - prediction.observed)[prediction.window.times == 1]
    return np.sqrt(np.mean(gap**2))


@pytest.mark.parametrize(
    ("name", "device"), [*((name, MIXED) for name in GATES), ("CZ", CHAIN), ("ECR", CHAIN)]
)
def test_values_hold_to_the_last_depth(name, device):
    """A gate, pairs across two units, a pair with a common neighbour, and triples."""
    windows = {
        MIXED: [(5,), (1, 4), (0, 5), (0, 1), (0, 3, 5), (0, 1, 5), (2, 4, 5), (1, 2, 3)],
        CHAIN: [(2, 3), (1, 2), (1, 2, 3), (1, 3, 4)],
    }
    for qubits in windows[device]:
        prediction = Prediction(true_model(name, device).window(qubits), slopes=False)
        assert isinstance(prediction.exact, Corrected | Bridged)
        assert prediction.exact.trusted_until == 1
        # A tenth of a circuit's shot noise.
        assert last_error(prediction) < 4e-3, qubits


@pytest.mark.parametrize("qubits", [(2, 3), (1, 2)])
def test_the_error_under_strong_zz_is_known_and_counts_as_noise(qubits):
    prediction = Prediction(true_model("CZ", CHAIN, 1e-2).window(qubits), slopes=False)
    assert prediction.exact.trusted_until == 1
    said = prediction.exact.error[-1] ** 0.5
    assert said / 2 < last_error(prediction) < 2 * said
    residuals = Residuals(prediction)
    of_shots = np.sum(np.linalg.inv(residuals.of_shots[-1]) ** 2, axis=1)
    np.testing.assert_allclose(residuals.variance[-1] - of_shots, said**2, rtol=0.01)


def test_more_shots_drop_the_depths_that_cannot_be_followed():
    window = true_model("CZ", CHAIN, 1e-2).window((2, 3))
    prediction = trusted(replace(window, counts=10 * window.counts), slopes=False)
    assert prediction.window.times[-1] == pytest.approx(44 / 129)


@pytest.mark.parametrize(
    ("name", "options", "qubits"),
    [
        ("CZ", {}, (1, 2)),
        ("ECR", {}, (1, 2)),
        ("ECR", {}, (2, 3)),
        ("CZ", {"zz": 1e-2}, (2, 3)),
        ("CZ", {"rough": False}, (1, 2)),
    ],
)
def test_slopes_by_the_coefficients(name, options, qubits):
    """What is left at right angles to a slope costs only its square, in information."""
    window, rng = true_model(name, CHAIN, **options).window(qubits), np.random.default_rng(0)
    change = rng.normal(size=len(window.theta))
    entries, found = directions(window.regions) @ change, np.zeros((len(window.times), 3))
    for circuits, pieces in Prediction(window).rough.by_entry():
        for parities, own, values in pieces:
            found[circuits, parities] += values @ entries[own]
    ends = (replace(window, theta=window.theta + step * change) for step in (-1e-3, 1e-3))
    low, high = (Prediction(end, slopes=False).parities for end in ends)
    expected = (high - low) / 2e-3
    # The error bars are off by this ratio, and are promised to a tenth.
    assert np.sum(found * expected) / np.sum(found**2) == pytest.approx(1, abs=0.1)
    assert_close(found, expected, 0.25 if options.get("rough", True) else 0.02, name)


def beside_the_engine(window):
    found = Prediction(window, slopes=False).exact
    assert isinstance(found, Corrected | Bridged)
    return found, Mixture(window, found.initial, found.states, Sectors(window).asymmetry, True)


def test_slopes_by_the_surroundings_are_those_of_the_engine():
    found, engine = beside_the_engine(true_model("ECR", SMALL, depths=(0, 1, 45)).window((1, 3)))
    moves = np.pad(moves_of(False)[0], ((0, 0), (0, 0), (1, 0)))[-1]
    for label, slopes in {
        COUPLING: lambda each: each.by_outside((1, 2), direction(COUPLING)),
        RELAXATION: lambda each: each.by_outside((2,), direction(RELAXATION)),
        PREPARATION: lambda each: each.by_neighbour(2, moves),
        "initial": lambda each: each.by_initial(),
    }.items():
        # These only widen the errors.
        assert_close(slopes(found), slopes(engine), 0.15, label)


@pytest.mark.parametrize("qubits", [(1, 2), (0, 2), (0, 1, 3)])
def test_slow_noise_beside_a_measured_qubit_is_that_of_the_engine(qubits):
    noise = {("variance", (0,)): 0.3, ("variance", (3,)): 0.2}
    window = true_model("CZ", SMALL, depths=(0, 1, 45)).updated({}, noise).window(qubits)
    measurement = Gate("measurement", (1,), np.eye(2, dtype=complex), measures=True)
    program = replace(window.program, steps=(measurement, *window.program.steps))
    found, engine = beside_the_engine(replace(window, program=program))
    assert np.abs(found.parities(found.values() - engine.values())).max() < found.allowed_bias


@pytest.mark.parametrize(("depth", "cycle"), [(1, 4), (45, 0), (129, 4), (1000, 6)])
def test_few_repeats_stand_for_all(depth, cycle):
    def terms(repeats):
        return np.cos(3 * repeats / depth) * (1 + repeats % (cycle or 7)) ** 2

    repeats, weights = over_repeats(depth, cycle, 3.0)
    assert len(repeats) <= (4 * cycle or depth)
    assert weights @ terms(repeats) == pytest.approx(
        terms(np.arange(depth)).sum(), abs=0.01 * np.abs(terms(np.arange(depth))).sum()
    )
