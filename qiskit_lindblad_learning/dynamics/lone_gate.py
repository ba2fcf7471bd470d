"""One two-qubit gate apart from its neighbours, with the flaws that no Lindbladian describes.

Each function returns what a flaw adds to the map from the Paulis' values at the start to those
that are read, shaped (depths, frames, 16, 16). A leaked qubit gives -1 along every axis.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from scipy.linalg import expm, orth

from ..algebra.unitaries import pauli_basis, pauli_matrices, transfer_matrix
from .exchanges import LEAKED, LEAKS, ClockExchange
from .program import Gate

#: The Paulis by which the first gates may turn further: Z on each qubit, and ZZ.
KICKS = (3, 12, 15)

# One qubit's values of I, X, Y and Z.
_ZERO, _ONE, _READ_LEAKED = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1], [1, -1, -1, -1]])
_BITS = np.arange(4) >> np.arange(2)[:, None] & 1


class LoneGate:
    """A gate, then ``exp(generator)``, then the ``rz`` of ``angles`` (frames, 2), to ``depths``."""

    def __init__(self, gate: Gate, generator: np.ndarray, angles: np.ndarray, depths: np.ndarray):
        self._gate, self._generator, self._angles, self._depths = gate, generator, angles, depths
        self._ideal, self._error = transfer_matrix(gate.unitary), expm(generator)
        self._frames = _turns(angles @ _BITS)
        self._step = self._frames @ self._error @ self._ideal

    @cached_property
    def _plain(self) -> np.ndarray:
        return _powers(self._step, self._depths)

    def nudged(self, change: np.ndarray) -> "LoneGate":
        """Return the same with ``change`` added to the generator."""
        return LoneGate(self._gate, self._generator + change, self._angles, self._depths)

    def with_kicks(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the second gate are followed by turns about ``KICKS``, shaped (2, 3).

        Also return the slopes by those angles.
        """
        paulis = pauli_matrices(2)[list(KICKS)].diagonal(axis1=1, axis2=2).real
        first, second = (_turns(-each @ paulis) @ self._step for each in angles)
        rest = _powers(self._step, (self._depths - 2).clip(min=0))
        once, twice = (self._depths[:, None, None, None] >= least for least in (1, 2))
        later = np.where(twice, rest @ second, np.eye(16))
        turning = _turns(-1e-6 * paulis) - _turns(1e-6 * paulis)
        slopes = [once * (later @ each @ first) for each in turning / 2e-6]
        slopes += [twice * (rest @ each @ second @ first) for each in turning / 2e-6]
        return once * (later @ first - self._plain), np.array(slopes)

    def with_leak(self, place: int, chance: float) -> np.ndarray:
        """Each native gate takes 11 to level 2 of one qubit with this chance.

        The generator already holds that jump, as one to level 1. This moves it to where pulses do
        not reach it. It returns at twice the qubit's rate of relaxation.
        """
        each = _ONE[:, None], np.eye(4)[:1], _READ_LEAKED[:, None]
        up, down, read = (_beside(own, np.eye(4), place) for own in each)
        (jump,) = LEAKS[place].jumps
        jumps = sum(
            transfer_matrix(after @ jump @ after.conj().T) for _, after in self._gate.pulses
        )
        leaving = chance * self._frames @ jumps @ self._ideal
        back = min(max(-2 * self._generator[KICKS[place], KICKS[place]], 0.0), 1.0)
        beside = down @ self._step @ up
        step = np.block(
            [[self._step - leaving, back * up @ beside], [down @ leaving, (1 - back) * beside]]
        )
        return np.hstack([np.eye(16), read]) @ _powers(step, self._depths)[..., :16] - self._plain

    def with_exchange(self, exchange: ClockExchange, phases: np.ndarray) -> np.ndarray:
        """For a diagonal gate alone in its block, return the harmonics 0 to 2 in the first phase.

        Only the part of the generator that commutes with turns about Z takes part. The levels gain
        the further ``phases`` in each repeat.
        """
        transition, angle, _, slip, _ = exchange
        (source, target, read), basis = transition.value, pauli_basis(2)
        gaps = (_BITS[:, :, None] - _BITS[:, None]).reshape(2, 16)
        plain = basis.conj().T @ self._error @ self._ideal @ basis
        plain *= np.all(gaps[:, :, None] == gaps[:, None], axis=0)
        own = (np.arange(4)[:, None] * (LEAKED + 1) + np.arange(4)).ravel()
        step = np.zeros((LEAKED + 1,) * 4, complex)
        shifted = np.exp(1j * np.subtract.outer(phases, phases)).reshape(16, 1) * plain
        step.reshape(25, 25)[np.ix_(own, own)] = shifted
        if target == LEAKED:
            _add_leaked_level(step, read)
        # In the frame that keeps up with the exchange, every repeat is the same.
        charge = _BITS[0] if target != LEAKED else np.zeros(4)
        charges = np.subtract.outer(*[np.append(charge, target == LEAKED)] * 2).ravel()
        turn = slip - np.angle(step[target, source, target, source])
        unitary = transition.unitary(angle)
        step = np.exp(1j * turn * charges)[:, None] * step.reshape(25, 25)
        whole = _powers(np.kron(unitary, unitary.conj()) @ step, self._depths)[:, :, own]
        whole *= np.exp(-1j * turn * np.outer(self._depths, charges))[:, :, None]
        change = whole[:, own] - _powers(plain, self._depths)
        order = np.subtract.outer(charges[own], charges[own])
        parts = np.array([basis @ (change * (order == m)) @ basis.conj().T for m in range(3)])
        frames = _turns(self._depths[:, None, None] * (self._angles @ _BITS))
        parts = frames @ parts[:, :, None]
        if target == LEAKED:
            leaked = _beside(_READ_LEAKED, _ZERO, LEAKS.index(transition))
            share = whole[:, -1] @ basis.conj().T / 2
            parts[0] += leaked[:, None] * share[:, None, None]
        return parts


def keeps_up(gate: Gate) -> bool:
    """Whether a frame keeps up with the gate's exchanges, as only for a bare diagonal one."""
    bare = len(gate.pulses) == 1 and np.allclose(gate.pulses[0][0], gate.unitary)
    return bare and gate.is_diagonal


@cache
def symmetric_generators() -> np.ndarray:
    """Return an orthonormal basis of those that commute with turns about Z: (32, 16, 16)."""
    turns = _turns(2 * np.pi / 3 * np.array(list(np.ndindex(3, 3))) @ _BITS)
    traceless = np.diag(np.arange(16) > 0)
    mean = np.mean([np.kron(traceless @ each, each) for each in turns], axis=0)
    return orth(mean).T.reshape(-1, 16, 16)


def _add_leaked_level(step: np.ndarray, read: int) -> None:
    """Let it turn as 11 does, and decay as an oscillator's would, given the qubits' own decay."""
    levels, ones = np.arange(4), np.array([1, 2])
    stays = np.abs(step[ones, ones, ones, ones]).clip(1e-9, 1)[:, None]
    pure = (np.abs(step[ones, 0, ones, 0])[:, None] / stays**0.5).clip(max=1)
    quanta = 2 * _BITS[:, [read]]
    kept = np.prod(stays ** ((quanta + _BITS) / 2) * pure ** ((quanta - _BITS) ** 2), axis=0)
    kept = kept * np.exp(1j * np.angle(step[3, levels, 3, levels]))
    step[LEAKED, levels, LEAKED, levels], step[levels, LEAKED, levels, LEAKED] = kept, kept.conj()
    step[LEAKED, LEAKED, LEAKED, LEAKED] = left = np.prod(stays**quanta)
    step[read, read, LEAKED, LEAKED] = 1 - left


def _turns(phases: np.ndarray) -> np.ndarray:
    """Return the transfer matrices of diag(exp(i phases)), for phases shaped (..., 4)."""
    gaps = (phases[..., None] - phases[..., None, :]).reshape(*phases.shape[:-1], 1, 16)
    return ((pauli_basis(2) * np.exp(1j * gaps)) @ pauli_basis(2).conj().T).real


def _powers(steps: np.ndarray, depths: Sequence[int] | np.ndarray) -> np.ndarray:
    result = np.zeros((len(depths), *steps.shape), steps.dtype) + np.eye(steps.shape[-1])
    left = np.array(depths)
    while left.any():
        result[left % 2 == 1] @= steps
        steps, left = steps @ steps, left // 2
    return result


def _beside(own: np.ndarray, other: np.ndarray, place: int) -> np.ndarray:
    """Return the product of one qubit's array with its partner's."""
    return np.kron(own, other) if place else np.kron(other, own)
