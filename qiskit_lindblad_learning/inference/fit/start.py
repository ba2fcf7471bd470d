"""A first model from each qubit's own outcomes, as if it were an ordinary idle qubit."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...algebra.layout import Terms, place_of
from ...algebra.paulis import BLOCH, Support
from ...algebra.supports import neighbours, num_coefficients
from ...algebra.units import is_physical, rate_factor
from ...data.readout import contrast, offset
from ...dynamics.spectrum import SHAPE, VARIANCE
from ..forward.flaws.surroundings import COUPLING, PUMPING, RELAXATION, direction
from ..forward.flaws.time_offset import offset_flaws, shows_offset
from ..regions.verdicts import TIE, Verdict
from ..regions.workers import Workers
from ..regions.working import WorkingModel
from .branches import FITS, SAME_BRANCH, Branch, find_branch, reconsider, significant_shifts
from .free_rotation import Rotation, free_rotation
from .fringe_fit import Solution
from .fringes import Fringes

# Populations further than this, in rms Z, from plain relaxation are driven or exchanged.
_MAX_POPULATION_MISFIT = 0.12

# Fringes with less than this share unexplained are near enough for the fit to take all times at
# once.
_MAX_UNEXPLAINED = 0.1

# A qubit with more than this unexplained may have a coupling that was not listed.
_PUZZLING = 0.03

# What pulse errors and readout crosstalk may add to any signal.
_SYSTEMATIC = 0.015

# In Hz. Measured on ibm_cusco, the ninth decile of the detunings is a seventh of the first, and
# that of the splittings under half of the second.
_PLAUSIBLE_DETUNING, _PLAUSIBLE_SPLITTING = 400e3, 25e3

# Where time has no physical unit, a beat may have this many cycles. So many fit into a usual T2.
_PLAUSIBLE_BEATS = 2.5

# Each round settles one more qubit from either end of a chain.
_MAX_ROUNDS = 6


class Start(NamedTuple):
    """The first model, and what the search learned."""

    model: WorkingModel
    #: The qubits that it explains.
    explained: set[int]
    #: For each of those, the solutions that fit about as well as the one taken.
    rivals: dict[int, list[Solution]]
    #: The pairs whose ZZ could as well have another value.
    unsure: list[Support]


class _Clock(NamedTuple):
    """How the search counts time, in the dataset's unit. See ``TimeOffset`` for the last two."""

    unit: float
    offset: float = 0.0
    at_zero: bool = False


class _Search(NamedTuple):
    clock: _Clock
    fringes: dict[int, Fringes]
    branches: dict[int, Branch]

    def dispersion(self, qubit: int) -> float:
        return self.fringes[qubit].dispersion(self.branches[qubit].solution)

    def gain_over(self, other: "_Search") -> float:
        """Return by how much its qubits fit better, as a chi-square."""
        return sum(
            (other.branches[q].solution.chi_square - branch.solution.chi_square)
            / self.dispersion(q)
            for q, branch in self.branches.items()
            if q in other.branches
        )


def idle_start(
    model: WorkingModel, supports: Sequence[Support], workers: Workers, search: bool = False
) -> Start:
    """Fit relaxation to each qubit's populations, and search its fringes.

    With ``search``, a qubit that its neighbours do not explain may couple to any other.
    """
    start = Start(model, set(), {}, [])
    if model.program.period or len(np.unique(model.data.times)) < 3:
        return start
    for qubits in [model.data.qubits] if model.data.joint else zip(model.data.qubits):
        new = _start_of(start.model, qubits, supports, workers, search)
        explained, rivals = start.explained | new.explained, start.rivals | new.rivals
        start = Start(new.model, explained, rivals, start.unsure + new.unsure)
    return start


def _start_of(
    model: WorkingModel,
    qubits: Support,
    supports: Sequence[Support],
    workers: Workers,
    search: bool,
) -> Start:
    """Start qubits that ran together, and so share a clock."""
    allowed = model.freedom.allowed
    near = neighbours(s for s in supports if len(s) == 2 and allowed(s) @ direction(COUPLING))
    rates = {qubit: _relaxation(model, qubit) for qubit in qubits}
    idle = {qubit for qubit in rates if rates[qubit] is not None}
    others = {qubit: sorted(near[qubit] & idle) for qubit in sorted(idle) if model.readable(qubit)}
    # The search counts time in units of the fringes' last, which a T1 scan may far exceed.
    across = (model.data.prep(qubits) < 4) & (model.data.basis(qubits) < 2)
    clock = _Clock(float(model.data.times[across.any(axis=1)].max(initial=0.0)) or 1.0)

    def searched(clock: _Clock, among: Iterable[int]) -> _Search:
        each = {qubit: _fringes(model, qubit, others[qubit], rates, clock) for qubit in among}
        fringes = {qubit: found for qubit, found in each.items() if len(found.nodes[0]) >= 3}
        found = zip(fringes, workers.map(find_branch, fringes.values()))
        return _Search(clock, fringes, {q: b for q, b in found if not isinstance(b, Verdict)})

    clock, fringes, branches = _on_time(model, searched(clock, others), searched, workers)
    puzzling = [q for q, branch in branches.items() if search and branch.unexplained > _PUZZLING]
    anyone = [q for q in sorted(idle) if np.any(model.data.prep([q]) >= 4)] if puzzling else []
    for qubit in puzzling:
        candidates = [other for other in anyone if other != qubit]
        wider = _fringes(model, qubit, candidates, rates, clock)
        (better,) = workers.map(find_branch, [wider])
        if not isinstance(better, Verdict) and better.unexplained < branches[qubit].unexplained / 2:
            others[qubit], fringes[qubit], branches[qubit] = candidates, wider, better
    for _ in range(_MAX_ROUNDS):
        if not _agree(branches, fringes, others, workers):
            break

    solutions = {q: branch.solution.per(clock.unit) for q, branch in branches.items()}
    terms: Terms = {(q,): _own_terms(rates[q], solutions.get(q), clock.unit) for q in others}
    flaws = offset_flaws(qubits, clock.offset, clock.at_zero) if clock.offset else {}
    for qubit, solution in solutions.items():
        if model.freedom.slow_noise and model.program.exposes(qubit):
            flaws[VARIANCE, (qubit,)] = solution.spread**2 + solution.splitting**2
            flaws[SHAPE, (qubit,)] = solution.splitting**4
    explained = {q for q, branch in branches.items() if branch.unexplained < _MAX_UNEXPLAINED}
    unsure = []
    for pair, opinions in _opinions(branches, fringes, others).items():
        shifts, weights, signs, resolved = np.array(opinions).T
        if resolved.any():
            same = np.abs(shifts - shifts[weights.argmax()]) < SAME_BRANCH
            shift = np.average(shifts[same], weights=weights[same]) / clock.unit
            terms[pair] = shift / 2 * direction(COUPLING)
            if explained.issuperset(pair) and signs.sum() < TIE:
                unsure.append(pair)
    terms = {support: values * allowed(support) for support, values in terms.items()}
    rivals = {q: [each.per(clock.unit) for each in branches[q].rivals] for q in explained}
    return Start(model.updated(terms, flaws), explained, rivals, unsure)


def plausible_frequencies(model: WorkingModel) -> tuple[float, float]:
    """Return the detuning and the splitting beyond which a slower solution is preferred."""
    if not is_physical(unit := model.program.time_unit):
        return np.inf, 2 * np.pi * _PLAUSIBLE_BEATS
    angle = 2 * np.pi * rate_factor("s", unit) * model.data.time_scale
    return angle * _PLAUSIBLE_DETUNING, angle * _PLAUSIBLE_SPLITTING


def _on_time(
    model: WorkingModel,
    plain: _Search,
    searched: Callable[[_Clock, Iterable[int]], _Search],
    workers: Workers,
) -> _Search:
    """Return the search with a time offset, if a phase of their own mends the worst fringes."""
    worst = max(plain.branches, key=plain.dispersion, default=None)
    if worst is None or model.program.from_experiment or plain.dispersion(worst) < FITS:
        return plain
    about_z = partial(free_rotation, axes=np.array([False, False, True]))
    (found,) = workers.map(about_z, [model.window((worst,))])
    if not isinstance(found, Rotation) or not found.offset:
        return plain
    clock = plain.clock._replace(offset=found.offset, at_zero=found.at_zero)
    late = searched(clock, [worst])
    if late.gain_over(plain) < 2 * TIE:
        return plain
    own = late.branches[worst].solution.per(clock.unit)
    if not shows_offset(abs(own.detuning), own.decay + own.spread, clock.offset):
        return plain
    late = searched(clock, plain.fringes) if len(plain.fringes) > 1 else late
    return late if late.gain_over(plain) > 2 * TIE else plain


def _agree(
    branches: dict[int, Branch],
    fringes: Mapping[int, Fringes],
    others: Mapping[int, list[int]],
    workers: Workers,
) -> bool:
    """Let each qubit reconsider the couplings that its neighbours dispute. Say if any changed."""

    def shifts(qubit: int) -> dict[int, float]:
        branch = branches.get(qubit)
        if branch is None or branch.unexplained > _MAX_UNEXPLAINED:
            return {}
        return dict(zip((others[qubit][i] for i in branch.coupled), branch.solution.shifts))

    changed = False
    for qubit, branch in branches.items():
        theirs = [shifts(others[qubit][i]).get(qubit, np.nan) for i in branch.coupled]
        if np.any(np.abs(branch.solution.shifts - theirs) > SAME_BRANCH):
            (new,) = workers.map(reconsider, [(fringes[qubit], branch, theirs)])
            if not isinstance(new, Verdict):
                changed |= bool(
                    np.any(np.abs(new.solution.shifts - branch.solution.shifts) > SAME_BRANCH)
                )
                branches[qubit] = new
    return changed


def _opinions(
    branches: Mapping[int, Branch], fringes: Mapping[int, Fringes], others: Mapping[int, list[int]]
) -> dict[Support, list[tuple[float, ...]]]:
    """List each side's shift, its weight, the evidence for its sign, and whether it is resolved."""
    found: dict[Support, list[tuple[float, ...]]] = defaultdict(list)
    for qubit, branch in branches.items():
        solution, resolved = branch.solution, significant_shifts(fringes[qubit], branch)
        weights = 1 / (solution.shift_errors**2 * (solution.chi_square + len(fringes[qubit].times)))
        each = zip(solution.shifts, weights, branch.sign_evidence, resolved)
        for index, opinion in zip(branch.coupled, each):
            found[tuple(sorted((qubit, others[qubit][index])))].append(opinion)
    return found


def _own_terms(rates: np.ndarray | None, solution: Solution | None, unit: float) -> np.ndarray:
    terms, place = np.zeros(num_coefficients(1)), place_of(1)
    assert rates is not None
    # Without populations, any small rate is a start. Its sign says that 1 decays to 0.
    relaxation, pumping = np.nan_to_num(rates, nan=0.3 / unit)
    terms += relaxation * direction(RELAXATION) + pumping * direction(PUMPING)
    if solution is not None:
        terms[place[3, 0]] = solution.detuning / 2
        terms[place[3, 3]] = (solution.decay - relaxation / 2) / 2
    return terms


def _signal(model: WorkingModel, qubit: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each circuit's mean eigenvalue, corrected for readout, and its variance."""
    data, errors = model.data, model.readout(qubit)
    mean, scale = data.counts((qubit,)) @ [1, -1] / data.shots, max(float(contrast(errors)), 0.1)
    variance = (1 - 0.8 * mean**2 * (data.shots > 20)) / data.shots / scale**2 + _SYSTEMATIC**2
    return (mean - offset(errors)) / scale, variance


def _relaxation(model: WorkingModel, qubit: int) -> np.ndarray | None:
    """Return -L[Z, Z] and L[Z, I]; NaN if they were not measured, and None if they do not fit."""
    data, (signal, variance) = model.data, _signal(model, qubit)
    rows = (data.basis([qubit])[:, 0] == 2) & (data.times > 0)
    if not rows.any() or not model.readable(qubit):
        return np.full(2, np.nan)
    weights, signal = 1 / variance[rows], signal[rows]
    rates = np.geomspace(0.01, 10 / data.first_time, 100)
    times, node = np.unique(data.times[rows], return_inverse=True)
    left, start = np.exp(-np.outer(rates, times)), BLOCH[data.prep([qubit])[rows, 0], 3]
    # The model is left * start + (1 - left) * final, so these sums at each node say it all.
    total, by_start, by_signal, by_both, by_square = (
        np.bincount(node, weights * each) for each in (1, start, signal, start * signal, start**2)
    )
    score, norm = (1 - left) * (by_signal - left * by_start), (1 - left) ** 2 @ total
    final = (score.sum(axis=1) / norm).clip(-1, 1)
    misfit = weights @ signal**2 - 2 * left @ by_both + left**2 @ by_square
    misfit += final * (final * norm - 2 * score.sum(axis=1))
    # A qubit that starts where it ends fits any rate, so take the slowest of the best.
    best = np.argmax(misfit <= misfit.min() + 1)
    if (misfit[best] - rows.sum()) / weights.sum() > _MAX_POPULATION_MISFIT**2:
        return None
    return rates[best] * np.array([1, final[best]])


def _fringes(
    model: WorkingModel,
    qubit: int,
    others: list[int],
    rates: Mapping[int, np.ndarray | None],
    clock: _Clock,
) -> Fringes:
    data, (signal, variance) = model.data, _signal(model, qubit)
    prep, basis = data.prep([qubit])[:, 0], data.basis([qubit])[:, 0]
    rows = (prep < 4) & (basis < 2)
    times = data.times[rows] + clock.offset * ((data.times[rows] > 0) | clock.at_zero)
    detuning, splitting = plausible_frequencies(model)
    return Fringes(
        (times + model.program.pulse_time / data.time_scale) / clock.unit,
        BLOCH[prep[rows], 1:3] @ [1, 1j] * np.array([1, -1j])[basis[rows]],
        signal[rows],
        variance[rows] ** -0.5,
        BLOCH[data.prep(others)[rows], 3],
        np.array([rates[other] for other in others], float).reshape(-1, 2) * clock.unit,
        (detuning * clock.unit, splitting * clock.unit),
        clock.offset / clock.unit,
    )
