"""What the propagators of wide layers share: each unit's corrections, and their error.

Let A be the transfer matrix of a unit alone, and B that beside one neighbour, which starts in its
preparation and is traced out. That neighbour's *correction* is B / A. Slow noise has one too, with
B the mean over the shifts.

Corrections that commute multiply exactly. The others are applied in one order and in its reverse.
The mean of the two is right to second order, and their difference tells how far it can be trusted.
So does a rough size of the effect of the neighbours' neighbours, which is left out.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from ....algebra.paulis import Support, product_values
from ....algebra.transfer import z_turn
from ....dynamics.spectrum import VARIANCE, Quadrature, Spectrum
from .base import Propagator
from .units import Units

# What A has shrunk by more than this is gone, and gets no correction. So A needs no inverse.
_GONE = 1e-3

# The error may be twice what it is taken for, so its square must stay this far within the allowed.
_MARGIN = 4

# An error with this share of a circuit's variance changes no error bar and no chi-square.
_UNNOTICED = 0.01

#: A place in the core, and each circuit's B - A on that unit.
Change = tuple[int, np.ndarray]


class Surrounded(Propagator):
    """A *side* is a place in the core. ``late`` says whether a correction comes after A.

    A core of one unit has an empty second one.
    """

    #: Every Pauli's value at the end, in each of the two orders.
    _first: np.ndarray
    _last: np.ndarray

    def __init__(self, units: Units, initial: np.ndarray, states: np.ndarray):
        super().__init__(window := units.window, initial, states)
        self._units, self._core = units, units.core + [()] * (len(units.core) == 1)
        self._alone = [units.alone(unit) for unit in self._core]
        self._span = max(window.times[-1], window.first_time)
        self._ties = {
            (side, other): units.beside(units.core[side], other, {}, self.allowed_bias)
            for side, near in enumerate(units.neighbours)
            for other in near
        }

    def values(self) -> np.ndarray:
        return (self._first + self._last).astype(float) / 2

    def _judge(self, missed: np.ndarray | float = 0.0) -> None:
        """Set ``error`` and ``trusted_until``, with a further mean square for each group."""
        window = self.window
        doubt = np.square(self.parities(self._last - self._first)).mean(axis=1)
        doubt += (self._unfollowed() + missed)[self._units.group]
        error = np.maximum.accumulate([doubt[node].mean() for node in window.nodes])
        error = np.repeat(error, [node.stop - node.start for node in window.nodes])
        self.trusted_until = window.times[_MARGIN * error <= self.allowed_loss].max(initial=0.0)
        if error[-1] * np.median(window.shots) > _UNNOTICED:
            self.error = error

    def _unfollowed(self) -> np.ndarray:
        """Return each group's mean square error from what disturbs the neighbours in their turn."""
        units, total = self._units, np.zeros(len(self._units.groups))
        for (_, other), tie in self._ties.items():
            if (turns := units.disturbances(other)).size:
                before = units.alone(other)[:, None]
                # On average the neighbour has made half of the change.
                drift = before.swapaxes(2, 3) @ (units.alone(other, turns) - before) / 2
                total += (_squares(drift).sum(axis=1) * strengths(tie)).sum(axis=1)
        return total

    def _felt(self, tie: np.ndarray, prepared: np.ndarray) -> np.ndarray:
        """Return each circuit's B - A, for the neighbour's first values."""
        flat = self._units.by_group(prepared, tie.reshape(*tie.shape[:2], -1))
        return flat.reshape(-1, *tie.shape[2:])

    def _by_neighbours(self, ties: Iterable[tuple[int, Support]]) -> list[Change]:
        return [
            (side, self._felt(self._ties[side, other], self._prepared(other, self.states)))
            for side, other in ties
        ]

    def _by_slow_noise(self, qubits: Iterable[int]) -> list[Change]:
        """Take each qubit's noise to be its own."""
        units, found = self._units, []
        for qubit in qubits:
            if self.window.flaw(VARIANCE, qubit):
                unit, rule = self.window.program.unit_of(qubit), self._rule(qubit)
                weights = Spectrum(self.window.flaws, [qubit]).weights(qubit, rule)
                each, side = (
                    units.alone(unit, shifts_of(unit, {qubit: rule})),
                    units.core.index(unit),
                )
                change = np.tensordot(weights, each, (0, 1)) - self._alone[side]
                found.append((side, change.astype("f").take(units.group, 0)))
        return found

    def _corrections(self, changes: list[Change], late: bool) -> list[np.ndarray]:
        """Return the product of those on each side."""
        factors = [np.eye(each.shape[1], dtype="f") for each in self._alone]
        for side, change in changes:
            more, so_far = self._over(side, change, late), factors[side]
            if so_far.ndim > 2:
                more = so_far @ more if late else more @ so_far
            factors[side] = np.add(more, so_far, out=more)
        return factors

    def _over(self, side: int, change: np.ndarray, late: bool) -> np.ndarray:
        """Divide each circuit's matrix by A."""
        inverse = self._inverse_by_circuit[side]
        return change @ inverse if late else inverse @ change

    def _rule(self, qubit: int, slopes: bool = False) -> Quadrature:
        spectrum = Spectrum(self.window.flaws, [qubit])
        return spectrum.quadrature(qubit, self._span, self.allowed_bias, slopes)

    @cached_property
    def _inverse(self) -> list[np.ndarray]:
        return list(map(divisor, self._alone))

    @cached_property
    def _inverse_by_circuit(self) -> list[np.ndarray]:
        return [each.astype("f").take(self._units.group, 0) for each in self._inverse]

    def _prepared(self, qubits: Sequence[int], states: np.ndarray) -> np.ndarray:
        """Return every Pauli's first value on some qubits, after pulses that take no time."""
        places = [self.window.sites.index(qubit) for qubit in qubits]
        bloch = states[places, self.window.prep[:, places]].astype("f")
        return product_values(bloch, np.arange(4 ** len(places)))


def divisor(matrices: np.ndarray) -> np.ndarray:
    """Return the inverse on all that is not gone."""
    turned = matrices.swapaxes(1, 2)
    return np.linalg.solve(turned @ matrices + _GONE**2 * np.eye(matrices.shape[1]), turned)


def strengths(tie: np.ndarray) -> np.ndarray:
    """Return the mean square effect of each of a neighbour's Paulis, shaped (groups, Paulis)."""
    return _squares(tie).mean(axis=2)


def shifts_of(sites: Sequence[int], rules: dict[int, Quadrature]) -> np.ndarray:
    """Return the generator of each combination of some sites' shifts, the last one fastest."""
    size = 4 ** len(sites)
    turns = np.array([z_turn(len(sites), sites.index(q)) for q in rules]).reshape(-1, size, size)
    return np.tensordot(list(product(*(rule.shifts for rule in rules.values()))), turns, 1)


def _squares(matrices: np.ndarray) -> np.ndarray:
    """Return the mean square, over a unit's preparations, of what each row makes of them."""
    each = np.array([1, 1 / 3, 1 / 3, 1 / 3], "f")
    return np.square(matrices) @ np.kron(each, each)[: matrices.shape[-1]]
