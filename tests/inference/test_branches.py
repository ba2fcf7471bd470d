"""The search of one qubit's fringes, on closed forms with two neighbours."""

import numpy as np

from qiskit_lindblad_learning.algebra.nodes import lobatto_nodes
from qiskit_lindblad_learning.inference.fit.branches import find_branch
from qiskit_lindblad_learning.inference.fit.fringes import Fringes


def beating(seed):
    """In rad by the last time. At 90 us, a beat of 5 is 9 kHz."""
    rng, times = np.random.default_rng(seed), np.repeat(lobatto_nodes(1.0, 6), 144)
    detuning, beat, spread = rng.uniform(-8, 8), rng.uniform(5, 6.5), rng.uniform(1.5, 2.5)
    shifts, z = rng.uniform(1.5, 2, 2), rng.choice([-1, 1, 0, 0, 0, 0], (len(times), 2))
    angles = np.outer(times, shifts)
    phase = 1j ** rng.integers(4, size=len(times))
    signal = (
        phase * np.exp(1j * detuning * times) * np.prod(np.cos(angles) + 1j * z * np.sin(angles), 1)
    )
    signal = signal.real * np.cos(beat * times) * np.exp(-0.7 * times - (spread * times) ** 2 / 2)
    signal += rng.normal(0, 0.045, len(times))
    weight, relaxation = np.full(len(times), 1 / 0.045), np.full((2, 2), 0.05)
    return Fringes(times, phase, signal, weight, z, relaxation, (226.0, 14.0)), detuning, beat


def is_found(seed):
    fringes, detuning, beat = beating(seed)
    best = find_branch(fringes).solution
    return abs(best.detuning - detuning) < 1 and abs(best.splitting - beat) < 1


def test_a_beat_of_a_few_turns_never_loses_to_a_fast_alias():
    assert [seed for seed in range(100) if not is_found(seed)] == []
