"""What a two-qubit gate moves between two levels, with a phase that follows the clock.

The levels 0 to 3 are the qubits' own, with the gate's first qubit as the lowest bit. Level 4 has
one qubit in its level 2 and the other in 0.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

LEAKED = 4


class Transition(Enum):
    """The level that gives, the level that takes, and what the latter reads as."""

    SWAP = 2, 1, 1
    FIRST_LEAKS = 3, LEAKED, 1
    SECOND_LEAKS = 3, LEAKED, 2

    @property
    def jumps(self) -> list[np.ndarray]:
        """What it does on average over its phase, at a rate of its angle squared."""
        source, target, read = self.value
        jump = np.outer(np.eye(4)[read], np.eye(4)[source])
        return [jump] if target == LEAKED else [jump, jump.T]

    def unitary(self, angle: float) -> np.ndarray:
        """Return ``exp(-i angle (|target><source| + h.c.))`` on the five levels."""
        result, both = np.eye(LEAKED + 1, dtype=complex), self.value[:2]
        result[np.ix_(both, both)] = np.cos(angle) * np.eye(2) - 1j * np.sin(angle) * (
            1 - np.eye(2)
        )
        return result


#: By the place of the qubit that leaks.
LEAKS = (Transition.FIRST_LEAKS, Transition.SECOND_LEAKS)


class ClockExchange(NamedTuple):
    """A transition of one native gate, as the scan of delays found it."""

    transition: Transition
    #: In rad, and 0 if none was seen. Twice the error is then its upper limit, at 95%.
    angle: float
    error: float
    #: How far its phase slips in one layer. The scan cannot tell the sign.
    slip: float = 0.0
    slip_error: float = np.pi

    @property
    def shifts(self) -> np.ndarray:
        """The phase that it gives each level in a repeat of a diagonal gate. None at resonance."""
        moved = self.angle**2 / (self.angle**2 + np.sin(self.slip / 2) ** 2)
        source, target = np.eye(LEAKED + 1, LEAKED)[list(self.transition.value[:2])]
        return np.sin(self.slip) * moved * (1 - moved) / 4 * (target - source)


def populations(
    gate: np.ndarray,
    transition: Transition,
    angle: float,
    circuits: tuple[np.ndarray, np.ndarray, np.ndarray],
    num_starts: int,
) -> np.ndarray:
    """Return what is read along Z after repeats of a perfect gate and the transition.

    Args:
        gate: Its unitary. It leaves the leaked level alone.
        transition: What follows each gate.
        angle: The transition's.
        circuits: Each one's initial level, its depth in ascending order, and its slip in a repeat.
        num_starts: The transition's first phase takes this many values, evenly around the circle.

    Returns:
        Shaped (circuits, starts, outcomes).
    """
    (source, target, read), (levels, depths, slips) = transition.value, circuits
    step = np.eye(LEAKED + 1, dtype=complex)
    step[:LEAKED, :LEAKED] = gate
    states = np.eye(LEAKED + 1, dtype=complex)[:, levels, None].repeat(num_starts, 2)
    phases = np.tile(np.exp(2j * np.pi * np.arange(num_starts) / num_starts), (len(levels), 1))
    turns, cos, sin = np.exp(1j * slips)[:, None], np.cos(angle), -1j * np.sin(angle)
    for first in np.searchsorted(depths, np.arange(depths[-1]), side="right"):
        now, phase = np.tensordot(step, states[:, first:], 1), phases[first:]
        now[source], now[target] = (
            cos * now[source] + sin * phase.conj() * now[target],
            cos * now[target] + sin * phase * now[source],
        )
        states[:, first:] = now
        phase *= turns[first:]
    chances = np.abs(states) ** 2
    chances[read] += chances[LEAKED]
    return chances[:LEAKED].transpose(1, 2, 0)
