"""The scan of delays alone, on counts from the closed form of a detuned two-level exchange."""

import numpy as np
import pytest

from qiskit_lindblad_learning.design.scan import scan_points
from qiskit_lindblad_learning.dynamics.exchanges import Transition
from qiskit_lindblad_learning.inference.exchanges.baseline import GateScan
from qiskit_lindblad_learning.inference.exchanges.finding import exchanges_of

DEPTHS, WAITS = np.repeat(sorted(scan_points(1944, 128)), 3, axis=0).T
LEVELS = np.tile([1, 2, 3], len(DEPTHS) // 3)
READOUT = np.array([[0.99, 0.025], [0.01, 0.975]])


def scan_of(angles, seed, slip=None, jitter=0.0):
    """``jitter`` is the rms of a relaxation rate that differs from circuit to circuit."""
    rng, chances = np.random.default_rng(seed), np.eye(4)[LEVELS]
    for transition, angle in angles.items():
        first, rate = rng.uniform(0.5, 2.6, 2)
        phase = (first if slip is None else slip) + rate * WAITS
        step = np.arccos(np.cos(angle) * np.cos(phase / 2))
        share = (np.sin(angle) * np.sin(DEPTHS * step) / np.sin(step)) ** 2
        source, _, read = transition.value
        for a, b in [(source, read), (read, source)][: 1 + (transition is Transition.SWAP)]:
            chances += np.outer(share * (a == LEVELS), np.eye(4)[b] - np.eye(4)[a])
    stays = np.exp(-DEPTHS * (15 + WAITS) / 17_000 * rng.lognormal(0, jitter, len(DEPTHS)))
    each = [READOUT @ [[1, 1 - s], [0, s]] for s in stays]
    read = np.einsum("cij,cj->ci", [np.kron(a, a) for a in each], chances)
    counts = rng.multinomial(500, read / read.sum(axis=1, keepdims=True)).astype(float)
    return GateScan((0, 1), np.eye(4, dtype=complex), LEVELS, DEPTHS, WAITS, counts)


@pytest.mark.parametrize(
    ("angles", "slip"),
    [
        ({Transition.SWAP: 0.015}, None),
        ({Transition.SWAP: 0.03}, 0.0),
        ({Transition.SWAP: 0.12}, None),
        ({Transition.FIRST_LEAKS: 0.03}, None),
        ({Transition.SECOND_LEAKS: 0.045, Transition.SWAP: 0.02}, None),
    ],
)
def test_each_transition_is_found_and_no_other(angles, slip):
    for found in exchanges_of(scan_of(angles, 0, slip)):
        if true := angles.get(found.transition):
            assert abs(found.angle - true) < 3.5 * found.error < 0.3 * true
        else:
            assert found.angle == 0


@pytest.mark.parametrize("jitter", [0.0, 0.15])
def test_the_best_of_all_frequencies_is_not_taken_for_an_exchange(jitter):
    found = [each for seed in range(5) for each in exchanges_of(scan_of({}, seed, jitter=jitter))]
    assert not any(each.angle for each in found)
    assert 1e-3 < np.median([2 * each.error for each in found]) < 0.015
