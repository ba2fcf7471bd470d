"""The random curves that stand for whatever a window's model misses.

A *cause* is the slope of the prediction by one coefficient, such as a qubit's detuning. A curve
lets some causes vary freely with the evolution time, or along the run. Since the slopes come from
the model, a curve turns with the qubit's frequency and follows a layer's gates and frames.

The idea is the model discrepancy of Kennedy and O'Hagan (2001).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...algebra.chance import SUSPECTED_Z
from ...algebra.layout import LocalLayout, exact_terms, place_of
from ...algebra.paulis import BLOCH, Support, spell
from ...dynamics.spectrum import SHAPE, VARIANCE, Spectrum
from ..forward.flaws.slow_noise import exposed
from ..forward.flaws.surroundings import COUPLING, PUMPING, RELAXATION, direction
from ..forward.flaws.wander import by_phase
from ..forward.linearization import Linearization
from ..forward.prediction import Prediction
from ..forward.propagators.base import directions
from ..forward.propagators.commuting import Commuting
from ..regions.departure import NAMED, Along, Part
from ..regions.freedom import Freedom
from ..regions.window import READOUT, Window

# A curve is free at this many times at most, and straight between them. Whatever is faster counts
# as noise between circuits. A phase needs the most, since it can ring.
_MAX_KNOTS = {Part.PHASE: 50, Part.POPULATIONS: 16, Part.AXES: 6, Part.COUPLING: 10}

# The largest terms between qubits that are causes, beside ZZ: all of a sparse pair's.
_MAX_COUPLINGS = 16

# Of the larger terms that were left out, those that the residuals point to most.
_MAX_LEFT_OUT = 8

# Below this coherence, dividing by it would only magnify the slopes' own errors.
_FADED = 0.05

# A circuit with less than this share of the largest slope sees a part only through pulse errors.
_SHOWN = 0.05


# Pulses within the evolution time make it no one Lindbladian's. This brings the odds to about even.
_ECHO_ODDS = 100.0

# A drift is a polynomial of this degree. It holds 86% of the power of a sudden step.
_DRIFT_DEGREE = 3


def _polynomials(position: np.ndarray) -> np.ndarray:
    """Return Legendre's, with a mean of 0 and an rms of 1 over a run from -1 to 1."""
    each = np.polynomial.legendre.legvander(position, _DRIFT_DEGREE)
    return (each * np.sqrt(2 * np.arange(_DRIFT_DEGREE + 1) + 1))[:, 1:]


_COURSE = _polynomials(np.linspace(-1, 1, 21))


@dataclass(eq=False)
class Curve:
    """Its numbers run over the causes, and for each over the shapes.

    They are scaled so that 1 moves an expectation value by about 1.
    """

    part: Part
    along: Along
    qubits: Support
    #: The whitened slopes, shaped (circuits, parities, causes).
    slopes: np.ndarray
    #: Shaped (circuits, shapes).
    shapes: np.ndarray
    #: The covariances that the shapes may have, up to a size: (options, shapes, shapes).
    kernels: np.ndarray
    #: What one of each cause adds to the window's coefficients, and then to its readout errors.
    #: Along the time, they are scaled to one standard error of each if all else were known.
    causes: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    #: The times at which the shapes peak, if they run along the time.
    knots: np.ndarray = field(default_factory=lambda: np.zeros(0))
    #: For a drift, its shapes from the start of the run to its end.
    course: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    #: For a drift from shot to shot, which the circuits' totals do not show: its Gram matrix and
    #: its score. Then ``shapes`` is zero.
    of_shots: tuple[np.ndarray, np.ndarray] | None = None
    name: str = ""
    #: Whether to fit it without a first look, which misses what the parameters largely imitate.
    expected: bool = True
    #: How much likelier than usual it is beforehand.
    odds: float = 1.0
    #: Whether its first cause is a frequency, a rate of relaxation or a readout error.
    usual: bool = True

    @property
    def size(self) -> int:
        """How many numbers it has."""
        return self.slopes.shape[2] * self.shapes.shape[1]

    @property
    def named(self) -> bool:
        """Whether it is one known cause, and not a free curve."""
        return self.part in NAMED

    def is_suspected(self, residuals: np.ndarray, dispersion: float) -> bool:
        """Whether the curve is worth fitting, by a quick look at what the parameters leave."""
        if self.expected and self.along is not Along.RUN:
            return True
        if self.of_shots:
            score, norm, dispersion = self.of_shots[1], self.of_shots[0].diagonal(), 1.0
        else:
            score = np.einsum("cp,cpa->ac", residuals.astype("f"), self.slopes) @ self.shapes
            norm = np.einsum("cpa,cpa->ac", self.slopes, self.slopes) @ self.shapes**2
        squares = score[norm > 0] ** 2 / norm[norm > 0] / dispersion
        excess = squares.sum() - len(squares) - SUSPECTED_Z * (2 * len(squares)) ** 0.5
        return bool(excess > 0 or squares.max(initial=0.0) > (SUSPECTED_Z + 1) ** 2)

    def columns(self) -> np.ndarray:
        """Return the whitened slopes by its numbers: (circuits, parities, numbers)."""
        each = self.slopes[:, :, :, None] * self.shapes[:, None, None].astype(np.float32)
        return each.reshape(*self.slopes.shape[:2], -1)


class _Causes(NamedTuple):
    part: Part
    qubits: Support
    #: As columns of coefficients.
    causes: np.ndarray
    #: Whether every idle qubit has them.
    usual: bool


def curves_of(problem: Linearization) -> list[Curve]:
    """Return every way in which the window may depart from its model."""
    window = problem.window
    if not window.times[-1]:
        return []
    parts, program = list(_parts(problem)), window.program
    flipped = not program.period and any(program.exposure(q) < 0.9 for q in window.qubits)
    every = directions(window.regions) @ np.hstack([each.causes for each in parts])
    ends = np.cumsum([each.causes.shape[1] for each in parts])[:-1]
    curves = [*_left_out(problem), *_slow_noise(problem)]
    readout, last = [key[0] in READOUT for key in problem.keys], np.float32(window.times[-1])
    for (part, qubits, causes, usual), slopes in zip(
        parts, np.split(problem.by_entry.times(every), ends, axis=2)
    ):
        added = _unfaded(problem, qubits[0], slopes) if part is Part.PHASE else slopes
        if not usual:
            # A term that is off resonance has small slopes, yet must share a size with the others.
            scale = (window.shots**0.5 * window.times.clip(min=window.first_time))[:, None, None]
            added = added / (np.abs(added) / scale).max(axis=(0, 1)).clip(min=_SHOWN).astype("f")
        active = part is Part.COUPLING and window.theta[window.layout.weight > 1].any()
        expected = part in (Part.PHASE, Part.POPULATIONS) or bool(active)
        odds = _ECHO_ODDS if expected and flipped else 1.0
        sharp = causes / np.sqrt(np.einsum("cpa,cpa->a", slopes, slopes)).clip(min=1.0)
        curve = _along_time(window, part, qubits, added)
        curves.append(replace(curve, causes=sharp, expected=expected, odds=odds, usual=usual))
        if part is not Part.AXES:
            causes = np.pad(causes, ((0, sum(readout)), (0, 0))) / last
            drifts = _drifts(problem, part, qubits, slopes / last, causes)
            curves += [replace(each, usual=usual) for each in drifts]
    by_readout = np.split(problem.by_flaw[:, :, readout], len(window.qubits), axis=2)
    for place, (qubit, slopes) in enumerate(zip(window.qubits, by_readout)):
        causes = np.eye(window.layout.size + sum(readout), 2, -window.layout.size - 2 * place)
        curves += _drifts(problem, Part.READOUT, (qubit,), slopes, causes)
        curves.append(_along_outcome(problem, place))
    return curves


def time_kernels(first: np.ndarray, second: np.ndarray, paired: bool = False) -> np.ndarray:
    """Return the covariances that a curve may have, between times in units of the last.

    In turn: unrelated at each time; rough, with a short and with a long memory; smooth, likewise; a
    random walk; that of a coefficient that changes slowly, and of one that grows with the time; and
    one that is there from the first moment, as a late clock's. With ``paired``, only each of
    ``first`` with its own partner in ``second``.
    """
    a, b = first if paired else first[:, None], second
    gap = np.abs(a - b)
    fading = [np.exp(-gap / memory) - np.exp(-(a + b) / memory) for memory in (0.05, 0.3)]
    smooth = [
        np.exp(-(gap**2) / width**2) - np.exp(-(a**2 + b**2) / width**2) for width in (0.05, 0.2)
    ]
    others = (
        np.minimum(a, b),
        a * b * np.exp(-2 * gap),
        (a * b) ** 2 * np.exp(-gap / 2),
        np.exp(-gap / 4),
    )
    return np.array([gap < 1e-12, *fading, *smooth, *others], float)


def coherence(window: Window, qubit: int, times: np.ndarray) -> np.ndarray:
    """Return what the qubit's own decay and slow noise leave of its coherence."""
    return np.exp(-_rate(window, qubit) * times) * Spectrum(window.flaws, [qubit]).envelope(
        times[:, None]
    )


def _unfaded(problem: Linearization, qubit: int, slopes: np.ndarray) -> np.ndarray:
    """Divide the phase's slopes by the coherence, so that a curve adds to it and can revive it.

    Where too little is left to divide by, they come from a model in which the qubit never fades.
    """
    window, place = problem.window, problem.window.qubits.index(qubit)
    left = coherence(window, qubit, window.elapsed + window.pulse_time)[:, None, None]
    faded = _FADED**2 / (left**2 + _FADED**2)
    slopes = slopes * (left * faded / _FADED**2).astype("f")
    # Where the model does not commute with Z, it keeps more than its rates say.
    if faded.max() < 0.5 or not isinstance(problem.prediction.rough, Commuting):
        return slopes
    theta = (
        window.theta - _rate(window, qubit) * _own_causes(window.layout, place)[Part.PHASE][:, 1]
    )
    quiet = {key: 0.0 for key in Spectrum(window.flaws, window.qubits).keys if qubit in key[1]}
    steady = Prediction(window.at(theta, quiet), slopes=False, quick=True)
    ends = np.stack([by_phase(steady, place, order) for order in (1, 2)], axis=2)
    return slopes + (
        problem.residuals.whitener @ ends * faded * window.elapsed[:, None, None]
    ).astype("f")


def _rate(window: Window, qubit: int) -> float:
    across = np.array([1, 2]) << 2 * window.qubits.index(qubit)
    return float(-window.generator.diagonal()[across].mean())


def _parts(problem: Linearization) -> Iterator[_Causes]:
    window, layout, axes = problem.window, problem.window.layout, problem.axes
    for place, qubit in enumerate(window.qubits):
        for part, causes in _own_causes(layout, place).items():
            yield _Causes(part, (qubit,), causes, part is not Part.AXES)
    size = np.abs(problem.free)
    if window.excess is not None and len(window.qubits) > 1:
        # Once a curve stands for a term the sparse model drops it, and only the residuals show it.
        (score, norm), rows = problem.by_entry.screening(), problem.directions.T
        score, norm = np.abs(rows @ score), rows.power(2) @ norm + 1e-30
        size = size + score / norm * (score**2 > SUSPECTED_Z**2 * 2 * norm)
    for support, span in layout.span.items():
        qubits = tuple(window.qubits[place] for place in support)
        if len(support) == 2:
            causes = np.zeros((layout.size, 3))
            causes[span, 0] = direction(COUPLING) / 2
            causes[span.start + place_of(2)[[15, 3], [15, 12]], [1, 2]] = 0.5, 0.25
            yield _Causes(Part.COUPLING, qubits, causes, True)
        own = size * ((span.start <= axes.lead) & (axes.lead < span.stop) & ~axes.usual)
        if len(support) > 1 and own.any():
            largest = np.argsort(-own, kind="stable")[: min(np.sum(own > 0), _MAX_COUPLINGS)]
            yield _Causes(Part.COUPLING, qubits, axes.columns(largest) / 2, False)


@cache
def _own_causes(layout: LocalLayout, place: int) -> dict[Part, np.ndarray]:
    """The phase's are a frequency and a decay, and the populations' are the two rates."""
    unit, at = np.eye(12), place_of(1)
    phase = unit[:, at[3, [0, 3]]] / 2
    populations = np.column_stack([direction(RELAXATION), direction(PUMPING)])
    # Relaxation takes half its rate from the coherence, which is the phase's business.
    populations[at[3, 3], 0] = -0.25
    rest = unit[:, at[[1, 2, 1, 1, 2, 3, 3], [0, 0, 2, 3, 3, 1, 2]]]
    axes = np.column_stack([rest, unit[at[1, 1]] - unit[at[2, 2]]]) / 2
    before = layout.span[place,].start
    return {
        part: np.pad(causes, ((before, layout.size - before - 12), (0, 0)))
        for part, causes in zip(Part, (phase, populations, axes))
    }


def _along_time(window: Window, part: Part, qubits: Support, slopes: np.ndarray) -> Curve:
    # A slope grows with the time, and a curve's numbers should not.
    weight = (window.times > 0) / (window.elapsed + window.pulse_time).clip(min=window.first_time)
    # A T1 scan may have other times than the fringes, and those say nothing of the phase.
    shown = np.abs(slopes).max(axis=(1, 2)) * weight / window.shots**0.5
    times = np.unique(window.elapsed[(shown >= _SHOWN * shown.max()) & (window.times > 0)])
    count = min(len(times), _MAX_KNOTS[part])
    knots = times[np.linspace(0, len(times) - 1, count).round().astype(int)]
    hats = np.column_stack([np.interp(window.elapsed, knots, row) for row in np.eye(count)])
    kernels = time_kernels(*[knots / knots[-1]] * 2)
    return Curve(part, Along.TIME, qubits, slopes, hats * weight[:, None], kernels, knots=knots)


def _along_outcome(problem: Linearization, place: int) -> Curve:
    prediction, qubit = problem.prediction, problem.window.qubits[place]
    states = BLOCH[problem.window.prep[:, place], 1:, None].astype("f")
    flipped = problem.residuals.whitener.astype("f") @ prediction.read(
        prediction.by_state(place) @ -states
    )
    ones = (1 - prediction.parities[:, 2**place - 1, None]) / 2
    return Curve(Part.PREPARATION, Along.OUTCOME, (qubit,), flipped, ones, np.ones((1, 1, 1)))


def _drifts(
    problem: Linearization, part: Part, qubits: Support, slopes: np.ndarray, causes: np.ndarray
) -> Iterator[Curve]:
    """The run's order is that of the circuits, and where the memory is known that of the shots."""
    window = problem.window
    if window.position.any():
        degrees = np.arange(1, _DRIFT_DEGREE + 1)
        kernels = np.array([np.diag(degrees**-power) for power in (1.0, 6.0)])
        shapes = _polynomials(window.position)
        yield Curve(part, Along.RUN, qubits, slopes, shapes, kernels, causes, course=_COURSE)
    if window.trend is not None and (known := np.isfinite(window.trend).all(axis=(1, 2))).any():
        # Each qubit's own outcomes, weighted by a linear and by a quadratic shape of the shots.
        singles, shots = 2 ** np.arange(len(window.qubits)) - 1, window.shots[known, None]
        observed = problem.prediction.observed[known][:, singles]
        spread = np.sqrt((1 - observed**2 + 1 / shots) / shots)[:, :, None]
        own = (problem.residuals.colouring[known] @ slopes[known])[:, singles] / spread
        own = own.reshape(-1, own.shape[2])
        trends = (window.trend[known] / (shots[:, :, None] * spread)).reshape(-1, 2)
        equations = np.kron(own.T @ own, np.eye(2)), (own.T @ trends).ravel()
        shapes, kernels = np.zeros((len(slopes), 2)), np.diag([1.0, 0.25])[None]
        curve = Curve(part, Along.RUN, qubits, slopes, shapes, kernels, causes)
        yield replace(curve, course=_COURSE[:, :2], of_shots=equations)


def _left_out(problem: Linearization) -> Iterator[Curve]:
    window, layout, excluded = problem.window, problem.window.layout, problem.axes.excluded
    if not window.complete:
        # Among few settings, some exotic noise would fit any misfit.
        usual = [Freedom("idle").allowed(support) for support in layout.supports]
        excluded = excluded[(layout.coherent | layout.diagonal | np.concatenate(usual))[excluded]]
    if not len(excluded):
        return
    rows = directions(window.regions)[:, excluded]
    score, norm = problem.by_entry.screening()
    z = np.abs(rows.T @ score) / np.sqrt(rows.T.power(2) @ norm + 1e-30)
    single = layout.weight[excluded] == 1
    chosen = np.argsort(-np.where(single, np.inf, z), kind="stable")[: single.sum() + _MAX_LEFT_OUT]
    chosen = chosen[np.argsort(-z[chosen], kind="stable")]
    slopes = problem.by_entry.times(rows[:, chosen].toarray() / window.times[-1])
    spans = list(zip(layout.on(window.qubits), layout.span.values()))
    for column, index in enumerate(excluded[chosen]):
        support, span = next(pair for pair in spans if index < pair[1].stop)
        b, c = (int(side[index - span.start]) for side in exact_terms(len(support)))
        labels = [spell(side, support) for side in sorted((b, c)) if side]
        name = "_".join(["gamma" if c else "h", *labels])
        yield _constant(Part.TERM, support, slopes[:, :, column, None], name)


def _slow_noise(problem: Linearization) -> Iterator[Curve]:
    window, prediction = problem.window, problem.prediction
    if window.freedom.slow_noise or not exposed(window):
        return
    order = Spectrum(window.flaws, window.qubits).keys
    slopes = problem.residuals.whitener @ prediction.read(prediction.rough.by_noise())
    for qubit in exposed(window):
        own = [order.index((name, (qubit,))) for name in (VARIANCE, SHAPE)]
        scaled = slopes[:, :, own] * (2 / window.times[-1]) ** np.array([2, 4])
        yield _constant(Part.SLOW_NOISE, (qubit,), scaled.astype("f"))


def _constant(part: Part, qubits: Support, slopes: np.ndarray, name: str = "") -> Curve:
    shapes = np.ones((len(slopes), 1))
    return Curve(part, Along.TIME, qubits, slopes, shapes, np.ones((1, 1, 1)), name=name)
