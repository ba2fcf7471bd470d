"""A window's predictions against QuTiP's operators and expm, and its slopes against differences."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import CZGate, ECRGate
from qiskit.quantum_info import Operator
from scipy import linalg

from qiskit_lindblad_learning import Lindbladian
from qiskit_lindblad_learning.algebra.layout import Layout
from qiskit_lindblad_learning.algebra.supports import resolve
from qiskit_lindblad_learning.data.dataset import Dataset
from qiskit_lindblad_learning.data.records import read_records
from qiskit_lindblad_learning.dynamics.program import Frames, Gate, Program
from qiskit_lindblad_learning.inference.forward.flaws import FLAWS
from qiskit_lindblad_learning.inference.forward.prediction import Prediction
from qiskit_lindblad_learning.inference.forward.propagators.base import directions
from qiskit_lindblad_learning.inference.forward.propagators.sectors import _diagonalized
from qiskit_lindblad_learning.inference.regions.freedom import Freedom
from qiskit_lindblad_learning.inference.regions.working import WorkingModel
from tests import reference
from tests.devices import chain, correlated_dephasing, dense_model, exchange, transmons
from tests.flaws import Flaws
from tests.inference.test_dealias import planted

IDLE = transmons(3, 0, zz=(5e3, 15e3))
SLOW = Flaws(spread=[1e3, 0, 0], parity=[3e3, 4e3, 0])
ERROR = Lindbladian.from_device(3, t1=300, t2=200) + Lindbladian({"Z0Z1": 0.01, "Z1Z2": 0.02})
BEAT = Flaws(parity=[0, 4e-3, 0])

# The window is the pair (0, 1). Each case has a model, flaws, and a gate with its qubits.
CASES = {
    "commuting": (IDLE + correlated_dephasing(1, 2), SLOW, None),
    "shared noise": (IDLE, Flaws(spread=[2e3, 2e3, 0], correlation={(0, 1): 1}), None),
    "exchange": (IDLE + exchange(0, 1, 1e4), SLOW, None),
    "driven neighbour": (IDLE + Lindbladian({"X2": 2e4}), Flaws(parity=[0, 0, 3e3]), None),
    "dense": (dense_model(chain(3), 0), Flaws(), None),
    "CZ": (ERROR, BEAT, (CZGate(), (0, 1))),
    "ECR": (ERROR + Lindbladian({"X0": 0.01}), BEAT, (ECRGate(), (0, 1))),
    "ECR outside": (ERROR, BEAT, (ECRGate(), (1, 2))),
}


def window_of(model, flaws, gate, pulse_time=0.0):
    """The pair's window at the true model, holding the reference's exact probabilities."""
    rng, program, evolve = np.random.default_rng(0), Program(pulse_time=pulse_time), None
    times = [0, 1, 12, 37] if gate else np.array([0, 1.5, 5]) / model.strength
    settings = reference.design(3, times, rng, num_settings=40, balanced=False)
    if gate:
        frames = {q: rng.uniform(-np.pi, np.pi, 3) for q in range(3)}
        settings = [{**setting, "frame": int(rng.integers(3))} for setting in settings]
        whole = Operator(np.eye(8)).compose(gate[0], list(gate[1])).data
        ideal = Gate("gate", gate[1], gate[0].to_matrix())
        program = Program.of_layer([ideal], then=[Frames(frames)])
        evolve = reference.repeating(whole, frames)
    chances = reference.flawed_probabilities(model, settings, flaws, evolve or reference.idling)
    data = Dataset(read_records(reference.with_counts(settings, chances, 1e8)), range(3))
    layout, scale = Layout(resolve("coupling", range(3), 2, chain(3))), data.time_scale
    theta, turn = planted(model, layout) * scale, 2 * np.pi * scale
    numbers = {("covariance", (0, 1)): flaws.covariance(3)[0, 1] * turn**2}
    for q in range(3):
        spread, parity = (flaws.each(name, 3)[q] * turn for name in ("spread", "parity"))
        own = {"variance": spread**2 + parity**2, "shape": parity**4}
        own |= {f"readout_error_{bit}": flaws.readout[bit] for bit in (0, 1)}
        numbers |= {(name, (q,)): value for name, value in own.items()}
    terms = {support: theta[span] for support, span in layout.span.items()}
    return WorkingModel(data, program, Freedom()).updated(terms, numbers).window((0, 1))


def gap(window):
    prediction = Prediction(window)
    return np.abs(prediction.parities - prediction.observed).max()


def difference(low, high, step):
    return (Prediction(high).parities - Prediction(low).parities) / (2 * step)


def assert_close(found, expected, share, label, floor=1e-6):
    assert np.linalg.norm(found - expected) <= share * np.linalg.norm(expected) + floor, label


@pytest.fixture(scope="module", params=CASES)
def window(request):
    return window_of(*CASES[request.param])


def test_values(window):
    # The shot noise of one of these circuits.
    assert gap(window) < 1e-4


def test_slopes_by_the_coefficients(window):
    """They set the error bars, which are promised to a tenth."""
    prediction, rng = Prediction(window), np.random.default_rng(0)
    slopes = np.zeros((*prediction.parities.shape, directions(window.regions).shape[0]))
    for circuits, pieces in prediction.rough.by_entry():
        for parities, entries, values in pieces:
            slopes[np.ix_(circuits, np.arange(slopes.shape[1])[parities], entries)] = values
    slopes = prediction.read(slopes)
    for label, chosen in (("h", window.layout.coherent), ("gamma", ~window.layout.coherent)):
        change = rng.normal(size=len(window.theta)) * chosen
        ends = (replace(window, theta=window.theta + step * change) for step in (-1e-3, 1e-3))
        found = slopes @ (directions(window.regions) @ change)
        assert_close(found, difference(*ends, 1e-3), 0.07, label)


def test_slopes_by_the_flaws(window):
    prediction, tested = Prediction(window), set()
    for flaw in FLAWS:
        keys = [parameter.key for parameter in flaw.parameters(window, last=True)]
        slopes = flaw.slopes(prediction, keys) if keys else None
        for place, (name, on) in enumerate(keys):
            value = window.flaws.get((name, on), 0.0)
            slow = name in ("variance", "shape", "covariance")
            if on[0] != 1 - (name == "covariance") or name[-1] in "2345" or (slow and not value):
                continue
            step = 0.01 * value if slow else 1e-3
            ends = (
                replace(window, flaws={**window.flaws, (name, on): value + change})
                for change in (-step, step)
            )
            # A layer's values have single precision, whose rounding the difference magnifies.
            floor = 1e-6 / step if slow and window.program.period else 1e-6
            assert_close(slopes[:, :, place], difference(*ends, step), 0.07, name, floor)
            tested.add(name)
    assert tested >= {"readout_error_0", "crosstalk_1", "pulse_overrotation", "pulse_tilt"}


@pytest.mark.parametrize("size", [1, 2, 3])
def test_small_blocks_evolve_as_their_exponential(size):
    rng = np.random.default_rng(size)
    matrices = rng.normal(size=(5, size, size, 2)) @ [1, 1j]
    matrices[1:4] = np.triu(matrices[1]), np.tril(matrices[2]), -np.eye(size)
    times = np.array([0, 0.3, 2])
    expected = linalg.expm(times[:, None, None, None] * matrices)
    np.testing.assert_allclose(_diagonalized(matrices).at(times), expected, atol=1e-9)


def test_pulses_that_take_time():
    model = transmons(3, 0, zz=(80e3, 90e3), edges=[(0, 1)])
    timed, untimed = (window_of(model, Flaws(pulse_time=60e-9), None, t) for t in (60e-9, 0.0))
    # The correction is of first order, in an angle of 0.03 rad.
    assert gap(timed) < 0.03**2
    assert gap(untimed) > 0.01
