"""What no curve describes: noise from circuit to circuit, beyond that of the shots.

It is measured in each qubit's own outcomes, apart along Z and across it, and at time 0, early and
late. It then weighs down only the parities that hold that qubit in those circuits.
"""

from collections.abc import Iterator

import numpy as np

from ...algebra.chance import CERTAIN_Z, QUBIT_Z
from ..forward.linearization import Linearization
from ..regions.departure import Along, Departure, Part
from ..regions.window import Window

# It is reported once it is beyond doubt, and as large as the shot noise.
_REPORTED_RATIO = 2.0

# Each step gains more than a digit.
_STEPS = 8


def excess_noise(problem: Linearization, left: np.ndarray) -> tuple[np.ndarray, list[Departure]]:
    """Return the further variance of each parity, given what the fit has ``left`` of each."""
    window, noise = problem.window, problem.residuals.variance
    excess = np.zeros_like(left)
    found: dict[tuple[Part, int], float] = {}
    for part, place, circuits in _groups(window):
        squares, known = (each[circuits, 2**place - 1] for each in (left**2, noise))
        ratio = np.mean(squares / known)
        # The cube root of a chi-square is nearly Gaussian (Wilson and Hilferty).
        z = (ratio ** (1 / 3) - 1) * (4.5 * len(known)) ** 0.5
        if z < QUBIT_Z:
            continue
        variance = 0.0
        for _ in range(_STEPS):
            weights = (known + known.mean() + variance) ** -2.0
            variance = max(weights @ (squares - known) / weights.sum(), 0.0)
        holding = np.arange(1, left.shape[1] + 1) >> place & 1
        excess[circuits] += variance * holding
        if z > CERTAIN_Z and ratio > _REPORTED_RATIO:
            found[part, place] = max(found.get((part, place), 0.0), variance**0.5)
    return excess, [
        Departure(part, Along.CIRCUIT, (window.qubits[place],), size)
        for (part, place), size in found.items()
    ]


def _groups(window: Window) -> Iterator[tuple[Part, int, np.ndarray]]:
    later = window.times > 0
    late = window.times > np.median(window.times[later]) if later.any() else later
    for place, basis in enumerate(window.basis.T):
        groups = [(Part.READOUT, ~later)]
        for part, measured in ((Part.PHASE, basis < 2), (Part.POPULATIONS, basis == 2)):
            groups += [(part, measured & later & ~late), (part, measured & late)]
        groups = [(part, circuits & window.read[:, place]) for part, circuits in groups]
        yield from ((part, place, circuits) for part, circuits in groups if circuits.any())
