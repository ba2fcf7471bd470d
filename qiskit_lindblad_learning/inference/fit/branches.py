"""Which branch of its fringes one qubit is on, and whether another is as good."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...algebra.chance import QUBIT_Z, TERM_Z
from ..regions.verdicts import TIE
from .fourier import both_ways, signed
from .fringe_fit import Solution
from .fringes import Fringes

# The couplings searched at once. A qubit with more is left to the sweeps.
_MAX_COUPLINGS = 6

#: Pulse errors and weak terms that the fringes leave out raise the dispersion this far.
FITS = 1.5

_MAX_ROUNDS = 3

# In rad by the last time. Each puts the first zero of a beat between two other of six nodes.
_BEATS = (2.1, 3.5, 6.0)

#: Frequencies that differ by less than this, in rad by the last time, are on one branch.
SAME_BRANCH = 1.0


class Branch(NamedTuple):
    """The best solution for some of the candidate neighbours."""

    solution: Solution
    #: Their positions among the candidates.
    coupled: np.ndarray
    #: The share of the signal's power, beyond the noise, that it leaves unexplained.
    unexplained: float
    #: All solutions that fit nearly as well, with the same couplings; this one too.
    rivals: list[Solution]
    #: What changing the sign of each coupling adds to the chi-square.
    sign_evidence: np.ndarray


def find_branch(fringes: Fringes) -> Branch:
    """Search one qubit's fringes, for any number of candidate neighbours."""
    shifts, evidence = _first_shifts(fringes)
    blind = np.count_nonzero(fringes.z, axis=0) == 0
    coupled = np.sort(np.argsort(-evidence, kind="stable")[:_MAX_COUPLINGS])
    if len(shifts) > 4:
        coupled = coupled[(evidence[coupled] > QUBIT_Z) | blind[coupled]]
    fringes = _among(fringes, coupled)
    found = fringes.beats(shifts[coupled])
    best = fringes.best(found)
    if np.abs(best.shifts - shifts[coupled]).max(initial=0.0) > SAME_BRANCH:
        found = fringes.beats(best.shifts)
        best = fringes.best([best, *found])
    for _ in range(_MAX_ROUNDS):
        if fringes.dispersion(best) < FITS and not blind[coupled].any():
            break
        before = best
        for index, keep in product(range(len(coupled)), (False, True)):
            if not keep or best.splitting > SAME_BRANCH:
                best = fringes.best([best, *fringes.couplings(best, index, keep * best.splitting)])
        found = fringes.beats(best.shifts)
        best = fringes.best([best, *found])
        if best.chi_square > before.chi_square - TIE * fringes.dispersion(best):
            break
    # From the grid, a beat of a few turns can slide into a plain fast decay, and lose to an alias.
    slow = [s for s in found if fringes.is_slow(s.detuning) and not fringes.is_slow(best.detuning)]
    for each in [best, fringes.best(slow)] if slow else [best]:
        if np.hypot(each.spread, each.splitting) > _BEATS[0]:
            starts = [(each.detuning, each.shifts, 0.5, 1.5, splitting) for splitting in _BEATS]
            best = fringes.best([best, *(found := [*found, *fringes.fit.polish(starts)])])
    # A neighbour that relaxes at once has any coupling, made up for by the detuning.
    if not (
        sharp := best.shift_errors < np.maximum(np.abs(best.shifts) / QUBIT_Z, SAME_BRANCH)
    ).all():
        fringes, coupled = _among(fringes, np.flatnonzero(sharp)), coupled[sharp]
        best = fringes.best(found := fringes.beats(best.shifts[sharp]))
    return _branch(fringes, coupled, best, found)


def reconsider(job: tuple[Fringes, Branch, Sequence[float]]) -> Branch:
    """Adopt the neighbours' values of the couplings (NaN if none) as far as they fit as well."""
    fringes, branch, theirs = _among(job[0], job[1].coupled), job[1], np.array(job[2])
    own = branch.solution
    disputed = np.abs(theirs - own.shifts) > SAME_BRANCH
    starts = [np.where(disputed, theirs, own.shifts)]
    # Fringes alone may not tell which neighbour has which coupling.
    for index, other in product(np.flatnonzero(disputed), range(len(theirs))):
        shifts = own.shifts.copy()
        shifts[other], shifts[index] = shifts[index], theirs[index]
        starts.append(shifts)
    options = [own, *(fringes.best(fringes.beats(shifts)) for shifts in starts)]
    limit = min(s.chi_square for s in options) + TIE * fringes.dispersion(own)
    fitting = [s for s in options if s.chi_square < limit]
    best = min(fitting, key=lambda s: np.sum(np.abs(theirs - s.shifts) > SAME_BRANCH))
    return _branch(fringes, branch.coupled, best, fringes.beats(best.shifts))


def significant_shifts(fringes: Fringes, branch: Branch) -> np.ndarray:
    """Return which of the branch's couplings are resolved."""
    solution = branch.solution
    errors = solution.shift_errors * _among(fringes, branch.coupled).dispersion(solution) ** 0.5
    return np.abs(solution.shifts) > QUBIT_Z * errors


def _among(fringes: Fringes, neighbours: np.ndarray) -> Fringes:
    return replace(fringes, z=fringes.z[:, neighbours], relaxation=fringes.relaxation[neighbours])


def _branch(fringes: Fringes, coupled: np.ndarray, best: Solution, found: list[Solution]) -> Branch:
    unit, later = fringes.dispersion(best), fringes.times > fringes.times[0]
    power = np.sum((fringes.signal * fringes.weight)[later] ** 2)
    if best.splitting > SAME_BRANCH:
        # With few nodes, a zero of the beat can fall on one by chance. That optimum is narrow, and
        # hides the broad one without a beat.
        spread = np.hypot(best.spread, best.splitting)
        found = [*found, *fringes.fit.polish([(*best[:3], spread, 0.0)], beat=False)]
    # A misfit as large as the best one's own could turn the order round.
    limit = best.chi_square + TERM_Z**2 * unit + 2 * max(best.chi_square - len(later), 0.0)
    near = [s for s in found if s.chi_square < limit and not fringes.aliased(s)]
    rivals = [best, *sorted(near, key=lambda s: s.chi_square)]
    # Whatever the fringes say, a fast rotation must beat the best slow one in the real likelihood.
    if not fringes.is_slow(best.detuning) and (
        slow := [s for s in found if fringes.is_slow(s.detuning)]
    ):
        rivals.append(fringes.best(slow))
    signs = np.full(len(coupled), np.inf)
    for index in np.flatnonzero(~fringes.z.any(axis=0)):
        shifts = best.shifts * np.where(np.arange(len(coupled)) == index, -1, 1)
        (flipped,) = fringes.fit.polish([(best.detuning, shifts, *best[2:5])])
        signs[index] = (flipped.chi_square - best.chi_square) / unit
    left = (best.chi_square - len(later)) / max(power - later.sum(), 1.0)
    return Branch(best, coupled, max(left, 0.0), rivals, signs)


def _first_shifts(fringes: Fringes) -> tuple[np.ndarray, np.ndarray]:
    """Return a guess of each neighbour's shift, and a z-score for its having one.

    The coherence with a neighbour in 0, times the conjugate of that with it in 1, turns at twice
    the shift. The detuning and the splitting cancel in that product.
    """
    (times, starts, node), weights = fringes.nodes, fringes.weight**2
    sides = np.stack([fringes.z > 0.5, fringes.z < -0.5, np.ones_like(fringes.z, bool)])

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(sides * (weights * values)[:, None], starts, axis=1)

    # Least squares for c in signal = Re(phase c), damped where only one quadrature was measured.
    total, uneven = summed(np.ones(len(node))), summed(fringes.phase.conj() ** 2)
    overlap, damped = summed(fringes.signal * fringes.phase.conj()), 1.05 * total + 1e-9
    coherence = 2 * (damped * overlap - uneven * overlap.conj()) / (damped**2 - np.abs(uneven) ** 2)
    shares = np.minimum(total[0], total[1])
    cross = coherence[0] * coherence[1].conj() * shares
    reach = np.arange(0, min(fringes.limit / 2.5, 200), 0.1)
    grid, scores = signed(reach), both_ways(cross.T.conj(), times, 2 * reach).T
    scores -= 0.05 * np.abs(grid)[:, None] / reach[-1] * scores.max(axis=0)

    left = fringes.signal[:, None] - (fringes.phase[:, None] * coherence[2][node]).real
    parts = weights[:, None] * left * fringes.z * (fringes.phase[:, None] * coherence[2][node]).imag
    z = np.add.reduceat(parts, starts) ** 2 / (np.add.reduceat(parts**2, starts) + 1e-30)
    evidence = (z.sum(axis=0) - len(times)) / np.sqrt(2 * len(times))
    return np.where(shares.any(axis=0), grid[scores.argmax(axis=0)], 0.0), evidence
