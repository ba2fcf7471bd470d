"""Looking for a weak transition at every frequency at once.

Its phase slips by ``slip + wait * rate`` in a repeat, and neither is known. The best of so many
tries always finds something, so the evidence is the likelihood's mean over them all.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.special import erf, logsumexp

from ...dynamics.exchanges import Transition, populations
from .baseline import GateScan, beyond, usual_dispersion

#: The rms angle of a transition that is there. Measured swaps have a median of 0.022 rad and a
#: ninth decile of 0.05, and a leakage of 2e-4 is an angle of 0.03.
USUAL_ANGLE = 0.03

#: The angles that are tried. The first stands for all smaller ones.
ANGLES = np.geomspace(1e-3, 0.15, 16)

# Samples of the slip and of the rate for each turn of the fastest harmonic. The peak of a
# resonance is then never more than a quarter of its width away.
_OVERSAMPLING = 2.1

# Far below any angle that matters, and far above the rounding of its square.
_SMALL_ANGLE = 1e-3

# The sums over all frequencies have single precision, and a difference of them this much.
_ROUNDING = 1e-4

# Peaks within this many samples are one, and this many are kept.
_PEAK_WIDTH, _NUM_PEAKS = 5, 8


class Search(NamedTuple):
    """What the scan says of one transition."""

    #: The logarithm of the odds that it is there, which were even before.
    evidence: float
    #: If it is there, its angle is below this with a chance of 95%.
    limit: float
    #: The z-score at slips and rates evenly around the circle.
    z: np.ndarray

    @property
    def peaks(self) -> list[tuple[float, float]]:
        """The likeliest values of the slip and the rate, best first."""
        return _peaks(self.z)


def search(scan: GateScan, transition: Transition, known: np.ndarray) -> Search:
    """Search the counts, less the ``known`` shares that other transitions have moved."""
    shares = (scan.counts / scan.shots - known).clip(min=0)
    # The root of a count has the same variance at any size, and its rare values are not extreme.
    roots, weights = np.sqrt(shares + 3 / 8 / scan.shots), 2 * np.sqrt(scan.shots) * np.ones(4)
    weighted = weights * roots
    residuals = beyond(scan.smooth_part(weights), weighted[:, :, None])[:, :, 0]
    dispersion = usual_dispersion(residuals)
    level = ((weighted - residuals) / weights).clip(min=np.sqrt(3 / 8 / scan.shots))
    level = np.sqrt(level**2 + known.clip(min=0))

    depths, which = np.unique(scan.depths, return_inverse=True)
    kernels = _kernels(scan.gate.tobytes(), transition, tuple(depths))[which, scan.levels]
    # Each circuit's slopes by the angle squared, at slips around the circle.
    slopes = kernels @ scan.confusion(shares) * (weights / 2 / level)[:, None]
    norm = _everywhere(scan, np.sum(slopes**2, axis=2))
    # What does not depend on the delay goes into the baseline, as where the rate is 0.
    mean = slopes.mean(axis=1)
    for own in which == np.arange(len(depths))[:, None]:
        flat = mean * own[:, None] / (np.linalg.norm(mean[own]) + 1e-30)
        norm -= _everywhere(scan, np.einsum("cso,co->cs", slopes, flat)) ** 2
        residuals = residuals - flat * np.sum(flat * residuals)
    norm = norm.clip(min=_ROUNDING * norm.mean() + 1e-30) / dispersion
    score = _everywhere(scan, np.einsum("cso,co->cs", slopes, residuals)) / dispersion

    each = np.array([_log_mean_exp(x * (score - x / 2 * norm)) for x in (ANGLES**2).tolist()])
    tops = ANGLES * np.sqrt(ANGLES[1] / ANGLES[0])
    each += np.log(np.diff(erf(tops / USUAL_ANGLE / 2**0.5), prepend=0))
    evidence = float(logsumexp(each))
    limit = float(np.interp(0.95, np.cumsum(np.exp(each - evidence)), tops))
    return Search(evidence, limit, score / np.sqrt(norm))


@lru_cache(64)
def _kernels(gate: bytes, transition: Transition, depths: tuple[int, ...]) -> np.ndarray:
    """Return the slopes by the angle squared, shaped (depths, levels, slips, outcomes)."""
    # Their squares have harmonics up to twice the depth.
    slips = np.linspace(0, 2 * np.pi, 4 * depths[-1], endpoint=False)
    depth, level, slip = (a.ravel() for a in np.meshgrid(depths, range(4), slips, indexing="ij"))
    unitary = np.frombuffer(gate, complex).reshape(4, 4)
    moved, still = (
        populations(unitary, transition, angle, (level, depth, slip), 3).mean(axis=1)
        for angle in (_SMALL_ANGLE, 0.0)
    )
    return (moved - still).reshape(len(depths), 4, len(slips), 4) / _SMALL_ANGLE**2


def _everywhere(scan: GateScan, values: np.ndarray) -> np.ndarray:
    """Sum periodic functions (circuits, slips) at each circuit's own slip: (slips, rates)."""
    rows, columns = (
        2 * fft.next_fast_len(int(_OVERSAMPLING * fastest.max() / 2) + 4, real=True)
        for fastest in (scan.depths, scan.depths * scan.waits)
    )
    harmonics = fft.rfft(values, norm="forward")
    order = np.arange(harmonics.shape[1])
    table = np.zeros((rows, columns), np.complex64)
    where = order % rows, np.outer(scan.waits, order) % columns
    np.add.at(table, where, (harmonics * np.where(order, 2, 1)).astype(table.dtype))
    return fft.ifft2(table, norm="forward", overwrite_x=True).real


def _log_mean_exp(values: np.ndarray) -> float:
    top = values.max()
    # Smaller terms add nothing, and their exponentials are slow.
    return float(top + np.log(np.exp(values[values > top - 30] - top).sum() / values.size))


def _peaks(z: np.ndarray) -> list[tuple[float, float]]:
    """Of the peaks at one rate or its opposite, keep the highest. Symmetry repeats it."""
    heights = z.max(axis=0)[: z.shape[1] // 2 + 1]
    heights = np.maximum(heights, z.max(axis=0)[-np.arange(len(heights))])
    tops = np.flatnonzero(heights == ndimage.maximum_filter1d(heights, 2 * _PEAK_WIDTH + 1))
    found = []
    for top in tops[np.argsort(-heights[tops])[:_NUM_PEAKS]]:
        slip, side = divmod(int(z[:, [top, -top]].argmax()), 2)
        found.append((2 * np.pi * slip / len(z), 2 * np.pi * (1 - 2 * side) * top / z.shape[1]))
    return found
