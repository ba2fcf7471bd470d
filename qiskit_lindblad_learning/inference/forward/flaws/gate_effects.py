"""What one gate's flaws add to a window's parities.

Each is worked out for the gate alone. Its neighbours would change such a small effect by little.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ....algebra.paulis import BLOCH, moved, product_values
from ....dynamics.exchanges import ClockExchange, Transition
from ....dynamics.lone_gate import (
    KICKS,
    LoneGate,
    keeps_up,
    symmetric_generators,
)
from ....dynamics.program import Gate
from ....dynamics.spectrum import Key
from ....dynamics.strings import Rules
from ....dynamics.two_pulses import PREPARING
from ...regions.window import Window
from .base import Parameter

#: The chance that a native gate takes 11 to level 2 at random. Its key names the leaker first.
LEAK = "leak"

#: The further turns of the first gate, and of all the next few as if the second made them.
FIRST_GATES = tuple(f"gate_{number}_turn_{pauli}" for number in (1, 2) for pauli in KICKS)

# The least chance at which the effect of a leak is worked out, far above its rounding.
_LEAST_LEAK = 1e-6

# The rz that a preparation with one pulse ends on, for each of ``STATES``.
_PREPARING = np.pi / 2 * np.array([1, -1, 2, 0, 0, 0])

# The weights of an exchange's harmonics are parts of a mean of exp(i phase).
_HARMONIC_WIDTH = 0.7

# In rad: far above rounding, and far below what bends the effect at any depth.
_NUDGE = 1e-6

# A weaker rms effect on the parities changes the slopes by the coefficients, and so their errors,
# by under a tenth. Only an exchange near resonance is stronger, and the exact slopes are slow.
_STRONG = 0.04


def followed(window: Window, gate: Gate) -> list[ClockExchange]:
    """Return the exchanges that were seen, if the fit can follow them."""
    found = window.program.exchanges.get(gate.qubits, ()) if keeps_up(gate) else ()
    return [exchange for exchange in found if exchange.angle]


def scan_parameters(gate: Gate, exchange: ClockExchange) -> list[Parameter]:
    """List what the scan leaves open: the rest of the angle and the slip, its sign, and weights."""
    harmonics = [_HARMONIC_WIDTH] * 8 * (exchange.transition is Transition.SWAP)
    return [
        Parameter((f"{exchange.transition.name}_{index}", gate.qubits), width, linear=False)
        for index, width in enumerate([exchange.error, exchange.slip_error, 1.0, *harmonics])
    ]


class Effects:
    """What one gate's flaws add to the parities of its own qubits: (circuits, 4 subsets)."""

    def __init__(self, window: Window, gate: Gate):
        self._window, self._gate = window, gate
        self._places = [window.sites.index(qubit) for qubit in gate.qubits]

    def changes(self) -> Iterator[np.ndarray]:
        """Yield the effect of each flaw that the model holds."""
        window, on = self._window, self._gate.qubits
        for place, key in enumerate(((LEAK, on), (LEAK, on[::-1]))):
            if chance := window.flaws.get(key):
                yield self._applied(self._lone.with_leak(place, chance))
        if self._kicks.any():
            yield self._applied(self._lone.with_kicks(self._kicks)[0])
        for exchange in followed(window, self._gate):
            yield self._of_exchange(exchange) @ [1, *self._numbers(exchange)[2:]]

    def slopes(self, keys: Sequence[Key]) -> np.ndarray:
        """Return the slopes, along a last axis."""
        window, on, found = self._window, self._gate.qubits, {}
        for place, key in enumerate(((LEAK, on), (LEAK, on[::-1]))):
            if key in keys:
                chance = max(window.flaws.get(key, 0.0), _LEAST_LEAK)
                found[key] = self._applied(self._lone.with_leak(place, chance)) / chance
        if any(name in FIRST_GATES for name, _ in keys):
            each = zip(FIRST_GATES, self._lone.with_kicks(self._kicks)[1])
            found |= {
                (name, on): self._applied(table) for name, table in each if (name, on) in keys
            }
        for exchange in followed(window, self._gate):
            parts, weights = self._of_exchange(exchange), [1, *self._numbers(exchange)[2:]]
            nudged = [self._of_exchange(exchange, nudges) - parts for nudges in _NUDGE * np.eye(2)]
            columns = [*(np.array(nudged) @ weights / _NUDGE), *np.moveaxis(parts, 2, 0)[1:]]
            found |= dict(zip((p.key for p in scan_parameters(self._gate, exchange)), columns))
        return np.stack([found[key] for key in keys], axis=2)

    def by_generator(self) -> Iterator[np.ndarray]:
        """Yield the slopes of each strong exchange's effect by the symmetric generators."""
        for exchange in followed(self._window, self._gate):
            weights = [1, *self._numbers(exchange)[2:]]
            effect = self._of_exchange(exchange) @ weights
            if np.mean(effect[:, 1:] ** 2) > _STRONG**2:
                gates = (self._lone.nudged(_NUDGE * each) for each in symmetric_generators())
                nudged = [self._of_exchange(exchange, lone=gate) @ weights for gate in gates]
                yield (np.stack(nudged, axis=2) - effect[:, :, None]) / _NUDGE

    def entries(self) -> np.ndarray:
        """Return the symmetric generators' parts in each entry of the regions' generators."""
        letters, found = np.arange(16) >> np.array([[0], [2]]) & 3, []
        for region in self._window.regions:
            inside = np.isin(self._places, region)
            own = [4 ** region.index(place) for place in self._places if place in region]
            strings, others = np.array(own, int) @ letters[inside], letters[~inside]
            rows, columns = np.nonzero(np.all(others[:, :, None] == others[:, None], axis=0))
            table = np.zeros((16 ** len(region), len(symmetric_generators())))
            where = strings[rows] * 4 ** len(region) + strings[columns]
            np.add.at(table, where, symmetric_generators()[:, rows, columns].T)
            found.append(table.T)
        return np.hstack(found) * self._window.program.period

    def spread(self, changes: np.ndarray, parities: np.ndarray) -> np.ndarray:
        """Return the changes of all the window's ``parities``, the empty subset's included."""
        subsets = np.arange(parities.shape[1])
        inside = [place for place in self._places if place < len(self._window.qubits)]
        own = sum((subsets >> place & 1) << self._places.index(place) for place in inside)
        rest = subsets & ~sum(1 << place for place in inside)
        return changes[:, own] * parities[:, rest, None]

    def _of_exchange(
        self,
        exchange: ClockExchange,
        nudges: Sequence[float] = (0, 0),
        lone: LoneGate | None = None,
    ) -> np.ndarray:
        """Return its mean effect, and then what each of its weights adds, along a last axis.

        One weight is for the sign of the slip. A swap has more, for its first phase. The
        electronics may fix that phase or leave it random, and an rz of the preparation adds to it.
        """
        (angle, slip), lone = self._numbers(exchange)[:2] + nudges, lone or self._lone
        # Its shift of the levels is taken out, since the generator takes that up whatever its sign.
        tables = [
            lone.with_exchange(exchange._replace(angle=angle, slip=s * slip), -s * exchange.shifts)
            for s in (1, -1)
        ]
        swap = exchange.transition is Transition.SWAP
        parts = self._applied(np.array(tables)[:, : 1 + 2 * swap])
        columns = [*np.tensordot([[0.5, 0.5], [0.5, -0.5]], parts[:, 0].real, 1)]
        if swap:
            turns = PREPARING.sum(axis=1) if self._window.program.two_pulses else _PREPARING
            phase = turns[self._window.prep[:, self._places]] @ [1, -1]
            waves = parts[:, 1:] * np.exp(1j * np.outer([1, 2], phase))[:, :, None]
            waves = 2 * waves.reshape(-1, *columns[0].shape)
            columns += [*waves.real, *waves.imag]
        return np.stack(columns, axis=2)

    def _numbers(self, exchange: ClockExchange) -> np.ndarray:
        """Return the values of its :func:`scan_parameters`, with what the scan found added."""
        values = [self._window.flaws.get(p.key, 0.0) for p in scan_parameters(self._gate, exchange)]
        return values + np.pad([exchange.angle, exchange.slip], (0, len(values) - 2))

    def _applied(self, tables: np.ndarray) -> np.ndarray:
        """Take tables (..., depths, frames, 16, 16) to each circuit's parities."""
        rows, initial = self._circuits
        picked = tables.reshape(*tables.shape[:-4], -1, 16).take(rows, -2)
        return np.einsum("...csp,cp->...cs", picked, initial)

    @cached_property
    def _kicks(self) -> np.ndarray:
        flaws = [self._window.flaw(name, *self._gate.qubits) for name in FIRST_GATES]
        return np.reshape(flaws, (2, -1))

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        depths = np.rint(self._window.times / self._window.program.period).astype(int)
        return np.unique(depths, return_inverse=True)

    @cached_property
    def _circuits(self) -> tuple[np.ndarray, np.ndarray]:
        """Each circuit's rows of a table, and its Paulis' values at the start."""
        window, measured = self._window, np.zeros((len(self._window.times), 4), int)
        for own, place in enumerate(self._places):
            if place < len(window.qubits):
                letters = (window.basis[:, place, None] + 1) * 4**own
                measured += letters * (np.arange(4) >> own & 1)
        table = self._nodes[1] * len(window.program.angles(self._gate.qubits)) + window.frame
        bloch = BLOCH[window.prep[:, self._places]]
        bloch[:, :, 1:] *= window.polarization[self._places, None]
        return 16 * table[:, None] + measured, product_values(bloch, np.arange(16))

    @cached_property
    def _lone(self) -> LoneGate:
        window, strings = self._window, moved(np.arange(16), self._places)
        near = {
            on: entries for on, entries in window.outside.items() if {*on} & {*self._gate.qubits}
        }
        rules = Rules.on(near, window.sites).plus_window(window.generator)
        rank = strings.argsort().argsort()
        generator = rules.restricted(np.sort(strings))[0].toarray().T[np.ix_(rank, rank)]
        angles = window.program.angles(self._gate.qubits)
        return LoneGate(self._gate, generator * window.program.period, angles, self._nodes[0])
