"""A quick look at all pairs of qubits for any interaction, in a few matrix products.

This is the score test of :mod:`probe` with each pair's state taken as a product, so that every
quantity factors into one array for each qubit. It only nominates pairs: two qubits with a common
neighbour are correlated without any term between them.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...model.paulis import Support
from ..data.readout import contrast, offset
from ..regions.verdicts import Verdict
from ..regions.window import Window
from ..regions.workers import Workers
from ..regions.working import WorkingModel
from .probe import connected_generators

# The sizes keep the arrays within about 100 MB.
_BLOCK_QUBITS = 160
_CHUNK_CIRCUITS = 512

# Early, middle and late circuits have different second moments.
_TIME_BINS = 3


class _Features(NamedTuple):
    """Arrays shaped (circuits, qubits, ...), with a qubit's (v, w) as one index of 16."""

    qubits: tuple[int, ...]
    #: How an entry moves the qubit's centred outcome, in units of that outcome's spread.
    seen: np.ndarray
    #: How it enters when only the other qubit's outcome is looked at.
    unseen: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    #: The mean outcome's residual, in the same units, over its excess variance.
    residual: np.ndarray
    #: That excess variance, for each qubit.
    dispersion: np.ndarray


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
    circuits = np.flatnonzero((data.times > 0) & (data.times <= horizon))
    if len(circuits) < _TIME_BINS:
        return {}
    blocks = []
    for start in range(0, len(among), _BLOCK_QUBITS):
        qubits = among[start : start + _BLOCK_QUBITS]
        windows = (model.window((qubit,), horizon) for qubit in qubits)
        # A qubit that cannot be predicted counts as mixed. Its own regions report the failure.
        mixed = np.tile(np.eye(4, dtype=np.float32)[0], (circuits[-1] + 1, 1))
        each = [mixed if isinstance(v, Verdict) else v for v in workers.map(vectors, windows)]
        bloch = np.stack(each, axis=1)[circuits]
        blocks.append(_features(model, qubits, circuits, bloch))
    found: dict[Support, float] = {}
    for left, right in combinations_with_replacement(blocks, 2):
        z = _largest_z(model, circuits, left, right)
        for i, j in np.argwhere(z > min_z):
            if left.qubits[i] < right.qubits[j]:
                found[left.qubits[i], right.qubits[j]] = float(z[i, j])
    return found


def _features(
    model: WorkingModel, qubits: tuple[int, ...], circuits: np.ndarray, bloch: np.ndarray
) -> _Features:
    data, errors = model.data, np.array([model.readout(qubit) for qubit in qubits])
    shots = data.shots[circuits, None]
    measured = np.eye(4)[data.basis(qubits)[circuits] + 1] * contrast(errors)[:, None]
    signal = np.sum(measured * bloch, axis=2)
    measured[:, :, 0] = -signal
    expected = offset(errors) + signal
    spread = np.sqrt(np.maximum(1 - expected**2, 0.03))
    means = np.column_stack([data.counts((qubit,))[circuits] @ [1, -1] for qubit in qubits]) / shots
    residual = (means - expected) / spread
    dispersion = np.mean(shots * residual**2, axis=0).clip(min=1)
    seen = (measured / spread[:, :, None]).astype(np.float32)[..., None] * bloch[:, :, None]
    # Centring on the observed means keeps one qubit's misfit out of the correlations.
    centre = np.where(shots > 20, means, expected)
    arrays = centre, spread, residual / dispersion, dispersion
    unseen = np.pad(bloch, ((0, 0), (0, 0), (0, 12)))
    return _Features(
        qubits, seen.reshape(*signal.shape, 16), unseen, *(a.astype(np.float32) for a in arrays)
    )


def _scores(
    model: WorkingModel, circuits: np.ndarray, left: _Features, right: _Features
) -> np.ndarray:
    """Return the score of each generator entry, shaped (left qubits, 16, right qubits, 16)."""
    data = model.data
    weight = (data.shots * data.times)[circuits, None].astype(np.float32)
    own = [f.seen * (weight * f.residual)[:, :, None] for f in (left, right)]
    scores = np.tensordot(own[0], right.unseen, (0, 0)) + np.tensordot(left.unseen, own[1], (0, 0))
    for start in range(0, len(circuits), _CHUNK_CIRCUITS):
        chunk = slice(start, start + _CHUNK_CIRCUITS)
        rows = range(len(circuits))[chunk]
        joint = np.empty((len(left.qubits), len(rows), len(right.qubits)), np.float32)
        for row in rows:
            first = _centred(model, circuits[row], row, left)
            second = first if right is left else _centred(model, circuits[row], row, right)
            joint[:, row - start] = weight[row] * (first @ second.T)
        for i, correlation in enumerate(joint):
            later = slice(i + 1 if right is left else 0, None)
            partners = right.seen[chunk, later] * correlation[:, later, None]
            scores[i, :, later] += np.tensordot(left.seen[chunk, i], partners, (0, 0))
    return scores


def _centred(model: WorkingModel, circuit: int, row: int, features: _Features) -> np.ndarray:
    signs, frequencies = model.data.outcomes(circuit, features.qubits)
    signs -= features.centre[row, :, None]
    return signs * np.sqrt(frequencies, dtype=np.float32) / features.spread[row, :, None]


def _largest_z(
    model: WorkingModel, circuits: np.ndarray, left: _Features, right: _Features
) -> np.ndarray:
    """Return the largest z-score over the terms of each pair, shaped (left, right)."""
    scores = _scores(model, circuits, left, right).transpose(1, 3, 0, 2).copy()
    weight = (model.data.shots * model.data.times**2)[circuits]
    # Two qubits' settings are independent, so at similar times second moments factor.
    firsts, seconds = [], []
    for rows in np.array_split(np.arange(len(circuits)), _TIME_BINS):
        total = float(weight[rows].sum())
        share = (weight[rows] / total).astype(np.float32)
        (seen, unseen), (other_seen, other_unseen) = (
            [_moment(array[rows], share) for array in (f.seen, f.unseen)] for f in (left, right)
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
    by_qubit = features.transpose(1, 2, 0)
    return (by_qubit * share @ by_qubit.transpose(0, 2, 1)).transpose(1, 2, 0)
