"""T2 from the model plus its fitted curve, for a qubit whose phase departs from the model.

T2 is where the coherence first falls to 1/e. The counts say where that is far better than they say
how the model should share the decay among its rates.
"""

import numpy as np

from ...algebra.layout import place_of
from ...dynamics.spectrum import SHAPE, VARIANCE, Spectrum
from ..forward.linearization import Linearization
from ..regions.departure import Along, Part
from .curves import coherence, time_kernels
from .sizes import Sized
from .widening import Solution

# A curve that rings can dip to 1/e well before its mean does. So the error is the widest that any
# of these bands, in standard errors, asks for.
_BANDS = np.array([2.0, 3.0, 4.0])

# The times tried, in units of the last. Beyond it the bands open quickly.
_GRID = np.geomspace(1e-3, 2, 1500)


def free_decays(problem: Linearization, solution: Solution) -> dict[int, tuple[float, float]]:
    """Return T2 and its error for each such qubit that was measured for that long."""
    window = problem.window
    # A gate shares the decay out between its qubits, and then T2 is a mean rate.
    busy = window.program.gate_on
    found = {
        each.curve.qubits[0]: _crossing(problem, solution, each)
        for each in solution.curves
        if each.curve.part is Part.PHASE and each.curve.along is Along.TIME
        if each.evidence > 0 and each.curve.qubits[0] not in busy
    }
    return {qubit: pair for qubit, pair in found.items() if pair}


def _crossing(
    problem: Linearization, solution: Solution, found: Sized
) -> tuple[float, float] | None:
    times = _GRID * found.curve.knots[-1]
    size, error = _coherence(problem, solution, found, times)

    def first_below(curves: np.ndarray) -> np.ndarray:
        below = curves < np.exp(-1)
        return np.where(below.any(axis=-1), times[below.argmax(axis=-1)], np.inf)

    time = float(first_below(size))
    reach = [first_below(size + side * np.outer(_BANDS, error)) for side in (-1, 1)]
    if time > found.curve.knots[-1] or not np.isfinite(reach).all():
        return None
    step = time * (_GRID[1] / _GRID[0] - 1)
    return time - step / 2, max(float(np.max(np.abs(np.subtract(reach, time)) / _BANDS)), step)


def _coherence(
    problem: Linearization, solution: Solution, found: Sized, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of the coherence at the ``times``, and its error."""
    window, estimate, (qubit,) = problem.window, solution.widened.estimate, found.curve.qubits
    model, at = coherence(window, qubit, times), place_of(1)
    own = window.layout.span[window.qubits.index(qubit),].start

    # The slopes of its real and imaginary parts by the values, where the step began.
    slopes, start = np.zeros((2, len(times), len(estimate.values))), np.zeros(len(estimate.values))
    start[: window.layout.size] = window.layout.to_sums @ window.theta
    slopes[0][:, own + at.diagonal()[1:]] = -np.outer(times * model, [1, 1, 2])
    slopes[1][:, own + at[3, 0]] = 2 * times * model
    if (VARIANCE, (qubit,)) in estimate.keys:
        places = [estimate.place((name, (qubit,))) for name in (VARIANCE, SHAPE)]
        start[places] = window.flaw(VARIANCE, qubit), window.flaw(SHAPE, qubit)
        spectrum = Spectrum(window.flaws, [qubit])
        decay = model / spectrum.envelope(times[:, None])
        slopes[0][:, places] = np.nan_to_num(decay)[:, None] * spectrum.slopes(times[:, None])

    # Between its knots, the curve is as free as its kernels leave it.
    knots, weights = found.curve.knots / found.curve.knots[-1], found.weights
    between, among = (np.tensordot(weights, time_kernels(t, knots), 1) for t in (_GRID, knots))
    reading = between @ np.linalg.pinv(among, hermitian=True)
    prior = weights @ time_kernels(_GRID, _GRID, paired=True)
    free = (prior - np.sum(reading * between, axis=1)).clip(min=0)
    part = solution.part(found)
    (turned, lost), factor = np.split(solution.numbers.mean[part], 2), solution.numbers.factor[part]

    real, imaginary = slopes @ (estimate.values - start)
    size = np.hypot(model + real - reading @ lost, imaginary + reading @ turned)
    shared, by_values = slopes[0][:, estimate.shared], slopes[0] @ solution.shifts
    # What the curve and the values share largely cancels in their sum.
    noise = (
        solution.plain.estimate.covariance * solution.widened.dispersion / solution.plain.dispersion
    )
    variance = np.sum(shared @ noise * shared, axis=1)
    variance += np.sum((by_values - reading @ factor[len(knots) :]) ** 2, axis=1)
    return size, np.sqrt(variance.clip(min=0) + free)
