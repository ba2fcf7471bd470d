"""A quick look at all pairs of qubits for any interaction, in a few matrix products.

This is the score test of :mod:`probe` with each pair's state taken as a product, so that every
quantity factors into one array for each qubit. It only nominates pairs: two qubits with a common
neighbour are correlated without any term between them.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...algebra.paulis import Support
from ...data.dataset import Outcomes
from ...data.readout import contrast, offset
from ..regions.verdicts import Verdict
from ..regions.window import Window
from ..regions.workers import Workers
from ..regions.working import WorkingModel
from .probe import connected_generators

# The qubits are cut into blocks, and each job takes two. These sizes keep a job within 50 MB, and
# its innermost arrays in the cache. Below the last one, a single job is quicker than three.
_MAX_BLOCK = 100
_CHUNK_CIRCUITS = 96
_MIN_BLOCK = 32

# Early, middle and late circuits have different second moments.
_TIME_BINS = 3

# Two nearly sure outcomes that both fail in one shot count as this many standard errors at most.
# Otherwise one such shot would nominate its pair. The floor on an outcome's variance that ensures
# this lies between that of a good readout and the largest that the probe has.
_COINCIDENCE_Z = 3.0
_VARIANCE_FLOORS = (0.03, 0.22)


class _Block(NamedTuple):
    """Some qubits' data. Arrays end in the circuits."""

    qubits: tuple[int, ...]
    outcomes: Outcomes
    shots: np.ndarray
    times: np.ndarray
    #: Each qubit's expected (1, <X>, <Y>, <Z>).
    bloch: np.ndarray
    #: How each of those moves its centred outcome, in units of that outcome's spread.
    measured: np.ndarray
    spread: np.ndarray
    #: Its share of ones, and how far the mean eigenvalue is from the centre taken.
    ones: np.ndarray
    off_centre: np.ndarray
    #: The mean outcome's residual, in units of the spread, over its excess variance.
    residual: np.ndarray
    #: That excess variance, for each qubit.
    dispersion: np.ndarray

    def seen(self, circuits: slice) -> np.ndarray:
        """Return how each entry (v, w) moves the outcome, shaped (qubits, 16, circuits)."""
        both = self.measured[:, :, None, circuits] * self.bloch[:, None, :, circuits]
        return both.reshape(len(self.qubits), 16, -1)


def screen_pairs(
    model: WorkingModel,
    among: Support,
    horizon: float,
    workers: Workers,
    vectors: Callable[[Window], np.ndarray],
    min_z: float,
) -> dict[Support, float]:
    """Return the z-score of each pair above ``min_z``, given each qubit's expected ``vectors``."""
    data = model.data
    circuits = slice(*np.searchsorted(data.times, [0, horizon], side="right"))
    if circuits.stop - circuits.start < _TIME_BINS:
        return {}
    windows = (model.window((qubit,), horizon) for qubit in among)
    # A qubit that cannot be predicted counts as mixed. Its own regions report the failure.
    # So does one that is not read: the circuits of its window are those that read it.
    each = np.tile(np.eye(4, dtype=np.float32)[0], (len(among), circuits.stop, 1))
    for qubit, own, predicted in zip(among, each, workers.map(vectors, windows)):
        if not isinstance(predicted, Verdict):
            rows = np.sort(data.order([qubit]))
            own[rows[rows < circuits.stop]] = predicted[: np.searchsorted(rows, circuits.stop)]
    count = max(math.ceil(len(among) / _MAX_BLOCK), 1 + (len(among) >= 2 * _MIN_BLOCK))
    blocks = [
        _block(model, tuple(among[i] for i in some), circuits, [each[i] for i in some])
        for some in np.array_split(np.arange(len(among)), count)
    ]
    jobs = [*combinations(blocks, 2), *zip(blocks, blocks)]
    found: dict[Support, float] = {}
    for (left, right), z in zip(jobs, workers.map(_largest_z, jobs, large=True)):
        assert not isinstance(z, Verdict)
        for i, j in np.argwhere(z > min_z):
            if left.qubits[i] < right.qubits[j]:
                found[left.qubits[i], right.qubits[j]] = float(z[i, j])
    return found


def _block(
    model: WorkingModel, qubits: tuple[int, ...], circuits: slice, vectors: list[np.ndarray]
) -> _Block:
    data, errors = model.data, np.array([model.readout(qubit) for qubit in qubits])
    shots, bloch = data.shots[circuits], np.array([each[circuits].T for each in vectors])
    along = data.basis(qubits)[circuits].T[:, None] + 1 == np.arange(4)[:, None]
    measured = along * contrast(errors).astype("f")[:, None, None]
    signal = np.sum(measured * bloch, axis=1)
    measured[:, 0] = -signal
    expected = offset(errors)[:, None] + signal
    floor = np.clip(4 / _COINCIDENCE_Z / np.sqrt(shots), *_VARIANCE_FLOORS)
    spread = np.sqrt(np.maximum(1 - expected**2, floor)).astype("f")
    read = along.any(axis=1)
    ones = data.ones(qubits)[circuits].T * read
    gap = (1 - 2 * ones - expected) * read
    squares = np.sum(shots * (gap / spread) ** 2, axis=1)
    dispersion = (squares / read.sum(axis=1).clip(min=1)).clip(min=1)
    # Centring on the observed means keeps one qubit's misfit out of the correlations.
    arrays = (
        *(shots, data.times[circuits], bloch, measured / spread[:, None], spread, ones),
        *(gap * (shots <= 20), gap / spread / dispersion[:, None], dispersion),
    )
    return _Block(qubits, data.outcomes(qubits, circuits), *(a.astype("f") for a in arrays))


def _scores(left: _Block, right: _Block) -> np.ndarray:
    """Return the score of each generator entry, shaped (left, right, right's 16, left's 16)."""
    weight, same = left.shots * left.times, left.qubits == right.qubits
    scores = np.zeros((len(left.qubits), len(right.qubits), 16, 16), np.float32)
    # Where only one qubit's outcome is looked at, the other enters by its entries (0, w).
    for own, other, axes in ((left, right, (0, 2, 3, 1)), (right, left, (2, 0, 1, 3))):
        seen = own.seen(slice(None)) * (weight * own.residual)[:, None]
        part = np.tensordot(seen, other.bloch, (2, 2)).transpose(axes)
        scores[:, :, : part.shape[2], : part.shape[3]] += part
    for start in range(0, len(weight), _CHUNK_CIRCUITS):
        chunk = slice(start, start + _CHUNK_CIRCUITS)
        firsts = left.seen(chunk) * (weight[chunk] / left.spread[:, chunk])[:, None]
        seconds = right.seen(chunk) / right.spread[:, None, chunk]
        for i, covariance in enumerate(_covariances(left, right, chunk)):
            later = slice((i + 1) * same, None)
            partners = (seconds[later] * covariance[later, None]).reshape(-1, firsts.shape[2])
            scores[i, later] += (partners @ firsts[i].T).reshape(-1, 16, 16)
    return scores


def _covariances(left: _Block, right: _Block, circuits: slice) -> np.ndarray:
    """Return the mean product of the centred outcomes, shaped (left, right, circuits)."""
    rows = range(len(left.shots))[circuits]
    both = np.empty((len(rows), len(left.qubits), len(right.qubits)), np.float32)
    for row, out in zip(rows, both):
        first = left.outcomes.of(row)
        second = first if left.qubits == right.qubits else right.outcomes.of(row)
        np.matmul(first, second.T, out=out)
    result = np.multiply(both.transpose(1, 2, 0), 4 / left.shots[circuits], order="C")
    result -= 4 * left.ones[:, None, circuits] * right.ones[:, circuits]
    if left.off_centre.any():
        result += left.off_centre[:, None, circuits] * right.off_centre[:, circuits]
    return result


def _largest_z(job: tuple[_Block, _Block]) -> np.ndarray:
    """Return the largest z-score over the terms of each pair, shaped (left, right)."""
    left, right = job
    scores = _scores(left, right).transpose(3, 2, 0, 1).copy()
    weight = left.shots * left.times**2
    # Two qubits' settings are independent, so at similar times second moments factor.
    firsts, seconds = [], []
    for some in np.array_split(np.arange(len(weight)), _TIME_BINS):
        rows = slice(some[0], some[-1] + 1)
        total = float(weight[rows].sum())
        (seen, unseen), (other_seen, other_unseen) = (
            [_moment(array, weight[rows] / total) for array in (b.seen(rows), b.bloch[..., rows])]
            for b in job
        )
        firsts += [total * seen, total * seen / left.dispersion, total * unseen]
        seconds += [other_seen, other_unseen, other_seen / right.dispersion]
    first, second = np.stack(firsts, axis=2), np.stack(seconds, axis=2)
    # Reorder (v, w) of the pair as (v, w) of the first qubit and (v, w) of the second.
    terms = connected_generators(2).reshape(4, 4, 4, 4, -1).transpose(4, 1, 3, 0, 2)
    largest = np.zeros(scores.shape[2:], np.float32)
    for term in terms.reshape(-1, 16, 16).astype(np.float32):
        x, y = np.nonzero(term)
        a, b = np.triu_indices(len(x))
        products = term[x[a], y[a]] * term[x[b], y[b]] * np.where(a == b, 1, 2).astype(np.float32)
        variance = np.tensordot(
            first[x[a], x[b]] * products[:, None, None], second[y[a], y[b]], ((0, 1), (0, 1))
        )
        z = np.abs(np.tensordot(term[x, y], scores[x, y], 1)) / np.sqrt(variance.clip(min=1e-3))
        np.maximum(largest, z, out=largest)
    return largest


def _moment(features: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return each qubit's mean outer product, shaped (16, 16, qubits)."""
    moments = np.zeros((16, 16, len(features)), np.float32)
    size = features.shape[1]
    moments[:size, :size] = (features * share @ features.swapaxes(1, 2)).transpose(1, 2, 0)
    return moments
