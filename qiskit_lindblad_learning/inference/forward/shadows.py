"""Shadow estimates of a window's transfer matrix at each node.

The paper averages ``3^wt(w) tr(P_w rho) * 3^wt(v) * parity`` over uniformly random settings. Its
factors are the inverse of the *frame*, the mean outer product of the prepared states. Inverting
the frame of the settings that really ran gives the same estimate for balanced settings, and
removes the noise of unbalanced ones. Where too few ran for that, the paper's factors are used.

Each setting's known value at t = 0 is subtracted first. The mean is unchanged, and most of the
spread between settings goes.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...algebra.paulis import BLOCH, product_values
from ...data.readout import outcome_matrix
from ..regions.window import Window

# A frame is worth inverting if that multiplies the variance from shot noise by less than this.
_MAX_INFLATION = 4.0


class Shadows:
    """Estimates ``R(t_j)[v, w]``, corrected for ``readout``, and what their errors are made of."""

    def __init__(self, window: Window, readout: np.ndarray):
        count = len(window.qubits)
        self.times, node = np.unique(window.times, return_inverse=True)
        self.node, self.measured = node[:, None], window.measured[:, 1:]
        shots, size = window.shots[:, None], 4**count

        unmix = np.linalg.inv(outcome_matrix(readout))[1:]
        frequencies, shots = window.counts / shots, shots * window.seen
        change = frequencies @ unmix.T - np.take_along_axis(window.initial, self.measured, 1)

        # Circuits with one preparation are alike, so all sums run over (node, v, preparation).
        prep = (window.prep[:, :count].astype(int) @ 6 ** np.arange(count))[:, None]
        states, cell = _states(window.polarization[:count]), (self.node, self.measured, prep)
        shape = len(self.times), size, len(states)
        flat = np.ravel_multi_index(cell, shape).ravel()
        totals, sums = (
            np.bincount(flat, (shots * part).ravel(), np.prod(shape)).reshape(shape)
            for part in (np.ones_like(change), change)
        )
        #: The shots behind each row, shaped (nodes, v).
        self.shots = totals.sum(axis=2)
        inverse, inverted = self._inverse_frames(window, states, totals)
        duals = states @ inverse / self.shots.clip(min=1e-30)[:, :, None, None]
        departure = (sums[:, :, None] @ duals)[:, :, 0]
        #: Shaped (nodes, v, w).
        self.transfer = np.eye(size) + departure
        #: Whether each entry was measured at any time after 0.
        self.observed = totals[self.times > 0].sum(axis=0) @ states**2 > 0
        #: The derivative of row v by a circuit's parity, shaped (circuits, subsets, w).
        self.sensitivity = duals[cell] * shots[:, :, None]

        fitted = inverted[cell[:2]]
        leverage = fitted * np.sum(self.sensitivity * window.initial[:, None], axis=2)
        left = change - fitted * np.sum(departure[cell[:2]] * window.initial[:, None], axis=2)
        self._free = (leverage < 1 - 1e-6) & window.seen
        #: Each parity's residual, scaled up for what the fit absorbed.
        self.residuals = self._free * left / np.sqrt((1 - leverage).clip(min=1e-6))
        #: The covariance of each circuit's parities, shaped (circuits, subsets, subsets).
        self.noise = self._noise(window, unmix)

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of each entry of ``transfer``."""
        size, own = self.transfer.shape[1], self.noise.diagonal(axis1=1, axis2=2).ravel()
        rows = (self.node * size + self.measured).ravel()
        shape = len(self.times) * size, len(rows)
        by_row = sparse.csc_array((own, rows, np.arange(len(rows) + 1)), shape)
        return (by_row @ self.sensitivity.reshape(-1, size) ** 2).reshape(self.transfer.shape)

    def _inverse_frames(
        self, window: Window, states: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each (node, v)'s inverse frame and whether it is the true one; set ``usable``."""
        root = np.sqrt(np.mean(states**2, axis=0))
        unit = states / root
        shares = totals / self.shots.clip(min=1e-30)[:, :, None]
        frames, identity = unit.T * shares[:, :, None] @ unit, np.eye(len(root))
        uneven = np.abs(frames - identity).max(axis=(2, 3)) > 1e-13
        values, vectors = np.ones(frames.shape[:3]), np.broadcast_to(identity, frames.shape).copy()
        values[uneven], vectors[uneven] = np.linalg.eigh(frames[uneven])
        preps = window.prep[:, : len(window.qubits)].T
        uniform = all(np.bincount(p, minlength=6).min() > len(p) / 12 for p in preps)
        inflation = np.mean(1 / values.clip(min=1e-30), axis=2)
        inverted = inflation < _MAX_INFLATION if uniform else values[:, :, 0] > 1e-9
        # At t = 0 the answer is known, so directions that no setting reached need no estimate.
        inverted[self.times == 0] = True
        #: Whether each (node, v) has an estimate.
        self.usable = (inverted | uniform) & (self.shots > 0)
        reciprocal = np.where(values > 1e-9, 1 / values.clip(min=1e-9), 0.0)
        reciprocal[~inverted] = 1.0
        inverse = vectors * reciprocal[:, :, None] @ vectors.swapaxes(2, 3)
        return inverse / np.outer(root, root), inverted

    def _noise(self, window: Window, unmix: np.ndarray) -> np.ndarray:
        """Add the spread between settings to the shot noise, as far as the residuals show one."""
        shots = window.shots[:, None]
        # A little smoothing keeps an outcome that was never seen from claiming no noise at all.
        smooth = (window.counts + 0.02) / (shots + 0.02 * window.counts.shape[1])
        means = smooth @ unmix.T
        shot_noise = unmix * smooth[:, None] @ unmix.T - means[:, :, None] * means[:, None]
        shot_noise /= (shots - 1).clip(min=1)[:, :, None]
        starts = np.searchsorted(window.times, self.times)
        expected = np.add.reduceat(self._free * shot_noise.diagonal(axis1=1, axis2=2), starts)
        seen = np.add.reduceat(self.residuals**2, starts)
        excess = (1 - expected / seen.clip(min=1e-300)).clip(min=0)
        spread = self.residuals * np.sqrt(excess)[self.node[:, 0]]
        return shot_noise + spread[:, :, None] * spread[:, None]


def _states(polarization: np.ndarray) -> np.ndarray:
    """Return the Pauli expectation values of every preparation, shaped (preparations, Paulis)."""
    count = len(polarization)
    bloch = BLOCH[np.arange(6**count)[:, None] // 6 ** np.arange(count) % 6]
    bloch[:, :, 1:] *= polarization[:, None]
    return product_values(bloch, np.arange(4**count))
