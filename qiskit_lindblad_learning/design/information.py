"""What each time and setting would tell of one or two qubits, with all their coefficients free."""

from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ..algebra.layout import full_layout, place_of
from ..algebra.paulis import BLOCH
from .settings import SETTINGS

# No outcome counts as rarer than this, since pulses and preparation are never perfect.
_MIN_PROBABILITY = 2e-3

_EQUATOR = np.diag([0.0, 1, 1, 0])


class Qubit(NamedTuple):
    """What blurs a qubit's signal beside the Lindbladian. Frequencies are angular."""

    #: P(1|0) and P(0|1).
    readout: tuple[float, float]
    spread: float
    splitting: float


class Information:
    """The covariance of a region's parameters, as circuits are added to it.

    The parameters are the coefficients in the order of ``full_layout``, then each qubit's variance
    of slow noise, and then the numbers that only get in the way. Settings are numbered with the
    region's first qubit fastest. Times should be of order 1.
    """

    def __init__(self, generator: np.ndarray, qubits: Sequence[Qubit], times: np.ndarray):
        size = len(qubits)
        self._layout, self._times = full_layout(size), times
        # A trace of noise parts equal rates, which might otherwise lack a full set of modes.
        noise = 1e-7 * np.random.default_rng(0).normal(size=generator.shape)
        rates, self._modes = np.linalg.eig(generator + noise)
        self._inverse = np.linalg.inv(self._modes)
        growth = np.exp(np.outer(times, rates))
        gaps = rates[:, None] - rates + np.eye(len(rates))
        #: How a change of the generator between two modes builds up by each time.
        self._build_up = (growth[:, :, None] - growth[:, None, :]) / gaps
        self._build_up += np.eye(len(rates)) * (times[:, None] * growth)[:, None]
        self._blur = np.array([_product([_blur(q, time) for q in qubits]) for time in times])
        self._transfer = self._blur @ ((self._modes * growth[:, None]) @ self._inverse).real
        self._states, self._effects = _states_and_effects(size)
        self._flaws, powers = _flaws(size)
        self._flaw_sizes = times[:, None] ** powers
        self._variances = self._outcomes(self._transfer).clip(min=_MIN_PROBABILITY)
        self.size = self._layout.size + len(powers)
        # A prior far wider than any value keeps the matrix regular.
        self.covariance = 1e4 * np.eye(self.size)

    def start(self, shots: np.ndarray) -> None:
        """Take in a round with ``shots`` at each time, spread evenly over all settings."""
        total = np.linalg.inv(self.covariance)
        every = np.arange(SETTINGS**self._layout.num_qubits)
        for node in np.flatnonzero(shots).tolist():
            slopes = self._slopes(node, every)
            total += shots[node] / len(every) * slopes.T @ slopes
        self.covariance = np.linalg.inv(total)

    def add(self, node: int, settings: np.ndarray, shots: float) -> None:
        """Take in ``shots`` at one time, spread evenly over ``settings``."""
        slopes = self._slopes(node, settings) * np.sqrt(shots / len(settings))
        gain = slopes @ self.covariance
        self.covariance -= gain.T @ np.linalg.solve(np.eye(len(gain)) + gain @ slopes.T, gain)

    def gains(self, wanted: np.ndarray) -> np.ndarray:
        """Return how far one shot lowers the summed variance of ``wanted`` @ parameters.

        The result is shaped (times, settings).
        """
        count, total = self._layout.size, np.zeros(self._variances.shape)
        for direction in wanted @ self.covariance:
            change = (self._layout.to_generator @ direction[:count]).reshape(self._modes.shape)
            by_mode = self._build_up * (self._inverse @ change @ self._modes)
            moved = self._blur @ (self._modes @ by_mode @ self._inverse).real
            flaws = np.tensordot(self._flaw_sizes * direction[count:], self._flaws, 1)
            total += self._outcomes(moved + flaws @ self._transfer) ** 2
        return (total / self._variances).sum(axis=2)

    def _outcomes(self, transfer: np.ndarray) -> np.ndarray:
        """Return the probabilities, shaped (times, settings, outcomes)."""
        final = self._states @ transfer.swapaxes(1, 2)
        return (self._effects @ final.transpose(1, 2, 0)).transpose(2, 0, 1)

    def _slopes(self, node: int, settings: np.ndarray) -> np.ndarray:
        """Return each outcome's slope in the parameters, in units of one shot's noise."""
        states = self._states[settings]
        effects = self._effects[settings] / np.sqrt(self._variances[node, settings])[:, :, None]
        left, right = effects @ self._blur[node] @ self._modes, states @ self._inverse.T
        right = (self._build_up[node] * right[:, None, :]) @ self._modes.T
        by_entry = ((self._inverse.T * left[:, :, None, :]) @ right[:, None]).real
        by_term = by_entry.reshape(-1, self._modes.size) @ self._layout.to_generator
        final = states @ self._transfer[node].T
        by_flaw = effects @ np.einsum("fij,sj->sif", self._flaws, final) * self._flaw_sizes[node]
        return np.hstack([by_term, by_flaw.reshape(len(by_term), -1)])


def _product(factors: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.kron, reversed(factors))


def _blur(qubit: Qubit, time: float) -> np.ndarray:
    """Slow noise shortens X and Y, and the readout shortens and shifts every axis."""
    left = np.exp(-((qubit.spread * time) ** 2) / 2) * np.cos(qubit.splitting * time)
    matrix = np.diag([1.0, left, left, 1.0])
    matrix[1:] *= 1 - sum(qubit.readout)
    matrix[1:, 0] = qubit.readout[1] - qubit.readout[0]
    return matrix


@cache
def _states_and_effects(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each setting's Pauli vector, and those of its outcomes' projectors."""
    prep, basis = np.divmod(np.arange(SETTINGS), 3)
    effects = (np.eye(4)[0] + np.eye(4)[basis + 1, None] * np.array([[1], [-1]])) / 2
    return _product([BLOCH[prep]] * size), _product([effects] * size)


@cache
def _flaws(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how each further parameter acts on the final state, and its power of the time."""
    offset = np.outer([0, 1, 1, 1], np.eye(4)[0])
    found = [
        (_product([one if place == own else np.eye(4) for place in range(size)]), power)
        for one, power in ((-_EQUATOR / 2, 2), (np.diag([0.0, 1, 1, 1]), 0), (offset, 0))
        for own in range(size)
    ]
    if size == 2:
        # Slow noise that the two share looks like gamma_Z_Z between them, but grows as t^2.
        layout = full_layout(2)
        shared = np.eye(layout.size)[layout.span[0, 1].start + place_of(2)[3, 12]]
        found.append(((layout.to_generator @ shared).reshape(16, 16), 2))
    return np.array([matrix for matrix, _ in found]), np.array([power for _, power in found])
