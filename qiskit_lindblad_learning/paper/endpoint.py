"""The endpoint rule on one window: the generator as the slope of its transfer matrix at t = 0."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg, sparse

from ..algebra.nodes import endpoint_weights
from ..data.readout import contrast, invertible
from ..inference.forward.shadows import Shadows
from ..inference.forward.transfer import transfer_matrices
from ..inference.regions.local import (
    NUM_GROUPS,
    LocalEstimate,
    group_of,
    readout_keys,
    shared_values,
)
from ..inference.regions.verdicts import Kind, Verdict
from ..inference.regions.window import Window

#: The error given to an entry that was not measured, in units of 1 / (first time).
UNMEASURED = 1e3

# No polynomial follows an entry that jumps further than this by the first node.
_MAX_JUMP = 0.6

# A whole turn by the first node shows no jump, but then the Chebyshev series does not die away.
_MAX_LAST_COEFFICIENT = 0.15


def endpoint_estimate(window: Window, degree: int) -> LocalEstimate:
    """Estimate the window's local extension sums with a polynomial of this degree."""
    readout = invertible(window.readout)
    shadows = Shadows(window, readout)
    if window.times[0] > 0:
        # Without t = 0 the readout errors come from extrapolation, so correct again with those.
        update = _readout_map(readout) @ _apply(shadows, _weights(shadows, degree, 0))
        readout = invertible(readout + update.reshape(-1, 2))
        shadows = Shadows(window, readout)
    layout, slope, level = window.layout, _weights(shadows, degree, 1), _weights(shadows, degree, 0)
    unmeasured = (~shadows.observed | ~slope.any(axis=0, keepdims=True).T).ravel()
    unmeasured[: len(shadows.observed)] = False
    to_sums = layout.to_sums @ layout.from_generator
    sums = _combine(window, shadows, slope, to_sums, unmeasured * UNMEASURED / window.first_time)
    errors = _combine(window, shadows, level, _readout_map(readout), 0.0 * unmeasured)
    covariance = linalg.block_diag(
        sums[1], errors[1] + np.eye(readout.size) * (not window.complete)
    )
    shared = shared_values(window, len(covariance))
    estimate = LocalEstimate.of(
        window,
        readout_keys(window.qubits),
        np.append(sums[0], readout.ravel() + errors[0]),
        covariance.diagonal().copy(),
        covariance[np.ix_(shared, shared)],
        np.hstack([sums[2], errors[2]])[:, shared],
    )
    jump = largest_change(shadows)[shadows.times > 0][:1].sum()
    tail = max(_coefficient(shadows, degree, degree), _coefficient(shadows, degree, degree - 1) / 2)
    if jump > _MAX_JUMP or tail > _MAX_LAST_COEFFICIENT:
        return replace(estimate, problem=Verdict(Kind.TOO_FAST))
    return estimate


def interpolation_bias(window: Window, degree: int) -> np.ndarray:
    """Return the error that the rule makes on the window's model, free of noise."""
    shadows, layout = Shadows(window, invertible(window.readout)), window.layout
    slope = _weights(shadows, degree, 1)
    transfer, exact = transfer_matrices(window, shadows.times), window.own_generator
    gap = (np.einsum("jv,jvw->vw", slope, transfer) - exact) * slope.any(axis=0, keepdims=True).T
    return layout.to_sums @ (layout.from_generator @ gap.ravel())


def measured_vectors(window: Window) -> np.ndarray:
    """Return what :func:`probe.bloch_vectors` does, from the shadows in place of a model."""
    shadows = Shadows(window, invertible(window.readout))
    values = np.einsum("cvw,cw->cv", shadows.transfer[shadows.node[:, 0]], window.initial)
    return window.in_dataset_order(values)


def largest_change(shadows: Shadows) -> np.ndarray:
    """Return how far, beyond their noise, the transfer matrix's entries have moved by each node."""
    variance = shadows.variance
    moved = np.abs(shadows.transfer - np.eye(variance.shape[1])) - 4 * np.sqrt(variance)
    return np.max(moved * shadows.usable[:, :, None], axis=(1, 2))


def _coefficient(shadows: Shadows, degree: int, order: int) -> float:
    """Return the largest Chebyshev coefficient of this order over the entries, beyond its noise."""
    if order < 2:
        return 0.0
    basis = chebyshev.chebvander(2 * shadows.times / max(shadows.times[-1], 1e-30) - 1, degree)
    weights = np.outer(np.linalg.pinv(basis)[order], shadows.usable.all(axis=0))
    noise = np.sqrt(np.einsum("jv,jvw->vw", weights**2, shadows.variance)).ravel()
    return float(np.max(np.abs(_apply(shadows, weights)) - 4 * noise))


def _weights(shadows: Shadows, degree: int, derivative: int) -> np.ndarray:
    """Return the weight of each (node, v), using for each row the nodes at which it is known."""
    weights = np.zeros(shadows.usable.shape)
    patterns, which = np.unique(shadows.usable, axis=1, return_inverse=True)
    for index, used in enumerate(patterns.T):
        cells = np.ix_(used, which.ravel() == index)
        if derivative == 0 and used[0] and shadows.times[0] == 0:
            weights[0, which.ravel() == index] = 1
        elif used.sum() > 1:
            shots, order = shadows.shots[cells].sum(axis=1), min(degree, used.sum() - 1)
            column = endpoint_weights(shadows.times[used], order, shots, derivative)
            weights[cells] = column[:, None]
    return weights


def _apply(shadows: Shadows, weights: np.ndarray) -> np.ndarray:
    departure = shadows.transfer - np.eye(weights.shape[1])
    return np.einsum("jv,jvw->vw", weights, departure).ravel()


def _combine(
    window: Window, shadows: Shadows, weights: np.ndarray, out: sparse.csr_array, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the values, covariance and influence of ``out @ sum_j weights_j (R_j - 1)``."""
    size, used = weights.shape[1], np.flatnonzero(weights[shadows.node[:, 0]].any(axis=1))
    measured, noise = shadows.measured[used], shadows.noise[used]
    scaled = shadows.sensitivity[used] * weights[shadows.node[used], measured][:, :, None]
    covariance = np.diag(floor**2).reshape(size, size, size, size)
    for basis in np.unique(measured[:, -1]):
        same = np.flatnonzero(measured[:, -1] == basis)
        rows, part = measured[same[0]], scaled[same]
        for subset, v in enumerate(rows):
            right = (part * noise[same, subset, :, None]).reshape(len(same), -1)
            covariance[v][:, rows] += (part[:, subset].T @ right).reshape(size, -1, size)
    entries = measured[:, :, None] * size + np.arange(size)
    cells = entries * NUM_GROUPS + group_of(window.circuits[used, None, None])
    added = scaled * shadows.residuals[used, :, None]
    by_group = np.bincount(cells.ravel(), added.ravel(), size * size * NUM_GROUPS)
    flat = covariance.reshape(size * size, -1)
    influence = out @ by_group.reshape(-1, NUM_GROUPS)
    return out @ _apply(shadows, weights), out @ (out @ flat).T, influence.T


def _readout_map(readout: np.ndarray) -> sparse.csr_array:
    """Return the map from ``R(0) - 1``, corrected for ``readout``, to what ``readout`` lacks."""
    size = 4 ** len(readout)
    result = np.zeros((len(readout), 2, size, size))
    for place, scale in enumerate(contrast(readout) / 6):
        axes = np.arange(1, 4) << 2 * place
        result[place][:, axes, axes] = -scale
        result[place][:, axes, 0] = [[-scale], [scale]]
    return sparse.csr_array(result.reshape(readout.size, -1))
