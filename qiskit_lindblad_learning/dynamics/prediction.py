"""Expectation values under a program, averaged over slow frequency noise.

Where nothing changes under a turn of a qubit about Z, that qubit's shift only turns the observable,
and its average is a closed-form envelope. The shifts of the other qubits, which have a drive, an
exchange or a gate, are averaged by quadrature.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice

import numpy as np
from scipy import linalg

from ..algebra.paulis import BLOCH, STATES, index_of, label_of, parse, product_values, support_of
from ..algebra.supports import clusters, neighbours
from ..algebra.transfer import Generator
from .averaging import mean
from .engine import motion
from .program import Gate, Program
from .spectrum import COVARIANCE, VARIANCE, Numbers, Spectrum
from .strings import Rules, surroundings, turn
from .walk import Walk

# The error allowed of the quadrature, and of the strings that are dropped.
_TOLERANCE, _MAX_ERROR = 1e-4, 2e-3

_AMPLITUDE_CUTOFF = 1e-8
_MAX_STRINGS = 70_000

# Repeats take a matrix of the whole space for each shift, which pays only while that is small.
_MAX_REPEATED_STRINGS = 300

# Limits on the time multiplied by the fastest rate. The first is beyond any experiment, even in the
# laboratory's frame. Up to the second, following the evolution step by step takes minutes. A layer
# is one such step.
_MAX_SPAN, _MAX_STEPS = 1e9, 1e5

# Up to this many strings, ``propagate`` takes a long time in one step.
_MAX_LEAP_STRINGS = 256

# The most amplitudes that are held at once, and the most shifts of one walk.
_BATCH_SIZE, _WALK_SHIFTS = 2**21, 256

#: From shifts (points, qubits) to the values of some observables: (points, times, observables).
_Values = Callable[[np.ndarray], np.ndarray]


def expectation(
    program: Program,
    generator: Generator,
    noise: Numbers,
    driven: set[int],
    label: str,
    state: Mapping[int, str],
    times: np.ndarray,
) -> np.ndarray:
    """Return <P_label> at each of the ascending ``times``, from a product state.

    ``driven`` holds the qubits whose turn about Z changes the generator.
    """
    links = [*generator, *(step.qubits for step in program.steps if isinstance(step, Gate))]
    sites, letters = surroundings(support_of(label), neighbours(links).__getitem__), parse(label)
    rates = [np.abs(part[2]).max(initial=0) for on, part in generator.items() if {*on} & {*sites}]
    rate = float(max([*rates, *(noise.get((VARIANCE, (q,)), 0.0) ** 0.5 for q in sites)]))
    _check_span(program, times, rate, _MAX_SPAN, "at this model's rates")
    felt = {q for q in sites if q in driven or q in program.moved}
    felt &= {on[0] for (_, on), value in noise.items() if value and len(on) == 1}
    turning = {qubit for qubit, letter in letters.items() if letter != 3}
    # Shifts that are correlated must be averaged together.
    for group in clusters(on for name, on in noise if name == COVARIANCE):
        felt |= turning.intersection(group) if felt.intersection(group) else set()
    mixed = Spectrum(noise, [site for site in sites if site in felt])
    images = _images(letters, Spectrum(noise, sorted(turning - felt)), times)
    observables = np.array([index_of(image, sites) for image in images])
    bloch = BLOCH[[STATES.index(state[site]) for site in sites]]
    rules = Rules.on(generator, sites)
    values = _values(program, rules, rate, mixed, sites, observables, bloch, times)

    def total(shifts: np.ndarray) -> np.ndarray:
        return np.einsum("pto,ot->pt", values(shifts), np.array(list(images.values())))

    try:
        return mean(total, mixed, times[-1], _TOLERANCE) if felt else total(np.zeros((1, 0)))[0]
    except _Spread as spread:
        what, advice = ("depth", "smaller") if program.period else ("time", "shorter")
        raise ValueError(
            f"by {what} {spread.args[0]:g}, {label} spreads over too many Pauli strings to be "
            f"predicted to {_MAX_ERROR:g}. Use a {advice} {what}, or simulate it."
        ) from None


def _check_span(program: Program, times: np.ndarray, rate: float, limit: float, why: str) -> None:
    if float(times[-1]) * rate > limit:
        what = "depth" if program.period else "time"
        raise ValueError(f"{what} must be at most {limit / rate:.3g} {why}, got {times[-1]:g}")


class _Spread(Exception):
    """Too much amplitude was dropped by this time."""


def _images(
    letters: dict[int, int], spectrum: Spectrum, times: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the mean of the turned observable: Pauli labels, and their weights at each time."""
    (tied,) = np.nonzero(np.count_nonzero(spectrum.covariance, axis=0) > 1)
    bits = np.zeros((2 ** len(tied), len(spectrum.qubits)), int)
    bits[:, tied] = np.arange(len(bits))[:, None] >> np.arange(len(tied)) & 1
    lags = (1 - 2 * bits)[:, None] * times[:, None]
    images = {}
    for row, weight in zip(bits, linalg.hadamard(len(bits)) @ spectrum.envelope(lags) / len(bits)):
        # Each X that turns into Y, or Y into X, brings a sine. An odd number averages to zero.
        swapped = {q: 3 - letters[q] for q, bit in zip(spectrum.qubits, row) if bit}
        if len(swapped) % 2 == 0:
            sign = (-1) ** (len(swapped) // 2 + list(swapped.values()).count(1))
            images[label_of(letters | swapped)] = sign * weight
    return images


def _values(
    program: Program,
    rules: Rules,
    rate: float,
    mixed: Spectrum,
    sites: Sequence[int],
    observables: np.ndarray,
    bloch: np.ndarray,
    times: np.ndarray,
) -> _Values:
    places = [sites.index(qubit) for qubit in mixed.qubits]
    turns = [Rules.turning(place) for place in places]
    typical = rules.plus(*(each.times(rms) for each, rms in zip(turns, mixed.variance**0.5)))
    moving = motion(program, sites, observables, times)

    def walked(shifts: np.ndarray) -> np.ndarray:
        terms, found = [(rules, np.ones(len(shifts))), *zip(turns, shifts.T)], []
        for string in observables:
            walk, wanted = Walk(program, sites, terms), np.round(times / program.period)
            for depth, value in enumerate(islice(walk.values(string, bloch), int(wanted[-1]) + 1)):
                if walk.lost > _MAX_ERROR**2:
                    raise _Spread(depth)
                found += [value] * (depth in wanted)
        return np.reshape(found, (len(observables), len(times), -1)).T

    stepwise = "for an observable that has to be followed step by step"
    if program.period and moving.closure(typical, _MAX_REPEATED_STRINGS) is None:
        _check_span(program, times, 1.0, _MAX_STEPS, stepwise)
        return _in_batches(walked, _WALK_SHIFTS)
    if not program.period and (places or moving.closure(typical, _MAX_LEAP_STRINGS) is None):
        _check_span(program, times, rate, _MAX_STEPS, stepwise)
    strings, plain, lost = moving.space(typical, _AMPLITUDE_CUTOFF, _MAX_STRINGS)
    start, adjoint = product_values(bloch[None], strings)[0], rules.restricted(strings)[0]
    by_shift = [turn(strings, place) for place in places]

    def evolved(shifts: np.ndarray) -> np.ndarray:
        if lost[-1] > _MAX_ERROR**2:
            raise _Spread(times[-1])
        adjoints = [sum((x * each for x, each in zip(row, by_shift)), adjoint) for row in shifts]
        return start @ (moving.evolve(adjoints, strings) if places else plain[None])

    # A Taylor series holds about 30 vectors.
    return _in_batches(evolved, _BATCH_SIZE // (plain[0].size * (len(times) + 30)) + 1)


def _in_batches(values: _Values, size: int) -> _Values:
    return lambda shifts: np.vstack(
        [values(shifts[i : i + size]) for i in range(0, len(shifts), size)]
    )
