"""Derivatives of a window's outcome probabilities by the entries of its regions' generators.

The derivative by ``L[v, w]`` is the integral over s of ``sum_e O(t - s)[v e] rho(s)[w e]``, where
e runs over Pauli strings outside the region. It steers the fit and sets its error bars, and needs
far less accuracy than the prediction does: it uses single precision and fewer outside strings.
"""

import math
from functools import cache

import numpy as np
from scipy import sparse

from ...model.layout import embedded, local_layout
from ...model.paulis import Support, product_values
from ...model.propagation import norm_bound, taylor_order
from ...model.transfer import to_generator
from ..regions.window import Window, runs
from .prediction import Prediction

# Outside strings with a smaller amplitude change a derivative by under its square.
_MIN_AMPLITUDE = 0.08
_MAX_PATH_SIZE = 2**16
_MAX_BATCH_SIZE = 2**24


@cache
def directions(regions: tuple[Support, ...]) -> sparse.csc_array:
    """Return the matrix from a window's coefficients to its regions' generators, end to end."""
    layout = local_layout(*regions)
    starts = np.cumsum([0, *(16 ** len(region) for region in regions)])
    columns = []
    for support in layout.supports:
        region, start = next(pair for pair in zip(regions, starts) if set(support) <= set(pair[0]))
        places = [region.index(qubit) for qubit in support]
        columns.append(start + embedded(places, len(region)))
    blocks = sparse.block_diag([to_generator(len(region)) for region in regions], format="csc")
    return sparse.csc_array(blocks)[:, np.concatenate(columns)]


class Jacobian:
    """The derivatives at one model, in the space (outside strings) x (the window's Paulis)."""

    def __init__(self, window: Window, prediction: Prediction, mix: np.ndarray, max_outside: int):
        self._window, self._mix = window, mix.astype(np.float32)
        size = 4 ** len(window.qubits)
        outside, which = np.unique(prediction.evolved.strings & -size, return_inverse=True)
        amplitude = np.zeros(len(outside))
        np.maximum.at(amplitude, which, np.abs(prediction.evolved.amplitudes).max(axis=(0, 2)))
        amplitude[0] = np.inf
        best = np.argsort(-amplitude, kind="stable")[:max_outside]
        self._outside = np.sort(outside[best[amplitude[best] > _MIN_AMPLITUDE]])
        strings = (self._outside[:, None] | np.arange(size)).ravel()
        adjoint = prediction.rules.restricted(strings)[0].astype(np.float32)
        self._norm = norm_bound(adjoint)
        self._adjoint = adjoint.toarray() if len(strings) <= 128 else adjoint

    def rows(self, circuits: slice) -> np.ndarray:
        """Return the derivatives for some circuits, shaped (circuits, outcomes, entries)."""
        window = self._window
        times, measured = window.times[circuits], window.measured[circuits]
        outside = product_values(window.bloch[circuits], self._outside).astype(np.float32)
        inside = window.initial[circuits].astype(np.float32)
        initial = (outside[:, :, None] * inside[:, None]).reshape(len(times), -1)
        width = sum(16 ** len(region) for region in window.regions)
        result = np.zeros((len(times), len(self._mix), width), np.float32)
        for node in runs(times):
            if times[node.start] > 0:
                self._integrate(
                    float(times[node.start]), initial[node], measured[node], result[node]
                )
        return result

    def _integrate(
        self, time: float, initial: np.ndarray, measured: np.ndarray, out: np.ndarray
    ) -> None:
        """Fill ``out`` for circuits of one time, by Simpson's rule."""
        size = initial.shape[1]
        steps = 2 * min(max(math.ceil(self._norm * time / 2), 1), _MAX_PATH_SIZE // size)
        step = self._exponential(time / steps)
        weights = np.where(np.arange(steps + 1) % 2, 4, 2).astype(np.float32) * (time / steps / 3)
        weights[[0, -1]] /= 2
        paulis = np.eye(4 ** len(self._window.qubits), size, dtype=np.float32)
        observables = _path(paulis, step.T, steps)[::-1] * weights[:, None, None]
        lefts = [
            self._by_region(observables, r).transpose(0, 2, 1).copy() for r in self._window.regions
        ]
        batch = max(_MAX_BATCH_SIZE // (size * steps), 1)
        for first in range(0, len(initial), batch):
            some = slice(first, first + batch)
            states, start = _path(initial[some], step, steps), 0
            for region, left in zip(self._window.regions, lefts):
                right = self._by_region(states, region)
                entries = slice(start, start := start + 16 ** len(region))
                for same in runs(measured[some, -1]):
                    outcomes = self._mix @ left[measured[some][same.start]].reshape(
                        len(self._mix), -1
                    )
                    product = outcomes.reshape(-1, left.shape[2]) @ right[same]
                    out[some][same, :, entries] = product.reshape(len(product), len(self._mix), -1)

    def _by_region(self, path: np.ndarray, region: Support) -> np.ndarray:
        """Rearrange (steps, vectors, strings) as (vectors, steps and outside, region's Paulis)."""
        count = len(self._window.qubits)
        digits = path.reshape(*path.shape[:2], -1, *[4] * count)
        places = [p for p in range(count) if p not in region] + list(reversed(region))
        arranged = digits.transpose(1, 0, 2, *(2 + count - place for place in places))
        return arranged.reshape(path.shape[1], -1, 4 ** len(region))

    def _exponential(self, time: float) -> np.ndarray:
        halvings = max(math.ceil(math.log2(self._norm * time + 1e-30)), 0)
        time /= 2**halvings
        result = np.eye(self._adjoint.shape[0], dtype=np.float32)
        for order in range(taylor_order(self._norm * time, 1e-5), 0, -1):
            result = self._adjoint * (time / order) @ result
            result.flat[:: len(result) + 1] += 1
        return np.linalg.matrix_power(result, 2**halvings)


def _path(vectors: np.ndarray, step: np.ndarray, steps: int) -> np.ndarray:
    """Return ``vectors @ step^j`` for j = 0, ..., ``steps``."""
    size = len(step)
    path = np.empty((steps + 1, *vectors.shape), np.float32)
    path[0], done, stride = vectors, 1, 1
    while done <= steps:
        count = min(stride, steps + 1 - done)
        source = path[done - stride : done - stride + count].reshape(-1, size)
        np.matmul(source, step, out=path[done : done + count].reshape(-1, size))
        done += count
        # For small matrices, longer strides save more calls than squaring costs.
        if size <= 64 and done == 2 * stride and steps > 4 * stride:
            step, stride = step @ step, 2 * stride
    return path
