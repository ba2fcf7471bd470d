"""Small scans with closed forms, as a laboratory would hold them."""

import numpy as np
import pandas as pd

T1, T2, DETUNING = 20e-6, 15e-6, 1e5
OVERROTATION, FADING = 0.02, 0.004


def sampled(rows, seed):
    """Each row is a time, a preparation, a basis and the expectation before the readout."""
    table = pd.DataFrame(rows, columns=["time", "prep", "basis", "mean"])
    ones = np.random.default_rng(seed).binomial(1000, 0.5 - 0.47 * table.pop("mean"))
    return table.assign(n0=1000 - ones, n1=ones)


def ramsey_and_t1(seed=0):
    rows = [(t, "1", "Z", 1 - 2 * np.exp(-t / T1)) for t in np.linspace(0, 80e-6, 21)]
    for t in np.linspace(0, 40e-6, 41):
        coherence = np.exp(-t / T2 + 2j * np.pi * DETUNING * t)
        rows += [(t, "+", "X", coherence.real), (t, "+", "Y", coherence.imag)]
    return sampled(rows, seed)


def repeated_x(seed=0):
    """An X gate that turns too far, and depolarizes."""
    rows = []
    for depth in (0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89):
        c, s = np.cos(angle := depth * (np.pi + OVERROTATION)), np.sin(angle)
        turn = np.exp(-FADING * depth) * np.array([[1, 0, 0], [0, c, -s], [0, s, c]])
        for place, prep in enumerate("+-rl01"):
            state = (-1) ** place * turn[:, place // 2]
            rows += [(depth, prep, basis, mean) for basis, mean in zip("XYZ", state)]
    return sampled(rows, seed)
