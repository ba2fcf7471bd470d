"""Whether a window's parameters changed during the run.

The position in the run is that of the circuit, and where the memory is known also that of the shot.
A drifting frequency is ordinary, and only widens the detuning. Anything else is a verdict.
"""

from typing import NamedTuple

import numpy as np

from ...model.layout import place_of
from ..forward.flaws.wander import WANDER
from ..forward.linearization import Linearization

# One qubit in 3,000 passes by chance, and then its detuning gets an error five times too wide.
_FREQUENCY_Z = 4.2


class Drift(NamedTuple):
    """What the tests found."""

    #: The largest z-score of a change in anything but the frequencies.
    z: float
    #: The rms change of each qubit's angular frequency, where one is seen.
    frequency: dict[int, float]


def find_drift(problem: Linearization, directions: np.ndarray, columns: np.ndarray) -> Drift:
    """Test the whitened ``columns``: the coefficients' ``directions``, and then the readout."""
    window, residuals = problem.window, problem.residuals
    starts = [window.layout.span[place,].start for place in range(len(window.qubits))]
    own = np.pad(directions, ((0, 0), (0, columns.shape[2] - directions.shape[1])))
    detuning, dephasing = (own[np.add(starts, place_of(1)[3, c])] != 0 for c in (0, 3))
    # Measured along Z alone, a frequency shows only through the pulses' errors, and means nothing.
    fringes = np.any((window.basis < 2) & (window.times > 0)[:, None], axis=0)
    columns = columns * ~(detuning | dephasing)[~fringes].any(axis=0)
    trials = []
    if window.position.any():
        shapes = window.position, window.position**2 - np.mean(window.position**2)
        trials += [
            (columns * (s / s.std())[:, None, None], residuals.values) for s in shapes if s.std()
        ]
    if window.trend is not None and (known := np.isfinite(window.trend).all(axis=(1, 2))).any():
        singles, shots = 2 ** np.arange(len(window.qubits)) - 1, window.shots[known, None]
        slopes = np.linalg.solve(residuals.whitener[known], columns[known])[:, singles]
        spread = np.sqrt(
            (1 - problem.prediction.observed[known][:, singles] ** 2 + 1 / shots) / shots
        )
        trends = window.trend[known] / (shots * spread)[:, :, None]
        trials += [(slopes / spread[:, :, None], trends[:, :, k]) for k in range(2)]

    squares, results = np.zeros(len(window.qubits)), []
    for slopes, values in trials:
        flat = slopes.reshape(-1, slopes.shape[2]).astype(float)
        gram, score = flat.T @ flat, values.ravel() @ flat / residuals.dispersion**0.5
        results.append((gram, score))
        for place, column in zip(*np.nonzero(detuning)):
            if score[column] ** 2 > _FREQUENCY_Z**2 * gram[column, column]:
                squares[place] += (
                    residuals.dispersion * (2 * score[column] / gram[column, column]) ** 2
                )
    # At second order a moving frequency also looks like changing dephasing, of any shape in time.
    moving = (squares > 0) | [window.flaw(WANDER, qubit) > 0 for qubit in window.qubits]
    excused, worst = detuning.any(axis=0) | dephasing[moving].any(axis=0), 0.0
    for gram, score in results:
        share = np.linalg.lstsq(gram[np.ix_(excused, excused)], gram[excused], rcond=1e-9)[0]
        left = gram.diagonal() - np.sum(gram[excused] * share, axis=0)
        z = (score - score[excused] @ share) / np.sqrt(
            np.maximum(left, 0.1 * gram.diagonal()) + 1e-30
        )
        # A change may need several terms at once, as a decay does that leaves 0 alone.
        scale = 1 / np.sqrt(gram.diagonal() + 1e-30)
        solved = np.linalg.inv(gram * np.outer(scale, scale) + 1e-6 * np.eye(len(gram)))
        joint = solved @ (scale * score) / np.sqrt(solved.diagonal())
        worst = max(worst, np.abs([z, joint])[:, ~excused].max(initial=0.0))
    frequency = {
        qubit: float(square**0.5) for qubit, square in zip(window.qubits, squares) if square
    }
    return Drift(float(worst), frequency)
