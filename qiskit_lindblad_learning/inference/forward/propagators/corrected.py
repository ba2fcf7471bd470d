"""A layer's evolution as that of at most two units, times a correction for all that disturbs them.

This core evolves exactly. The corrections come once after it and once, in reverse, before it.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache, cached_property, partial, reduce

import numpy as np
from scipy import linalg

from ....algebra.layout import term_entries
from ....algebra.paulis import Support, moved
from ....algebra.unitaries import pauli_matrices
from ....dynamics.dense import frame_matrices, generator_matrix, repeat_paths
from ....dynamics.motion import Paths
from ....dynamics.spectrum import Quadrature, Spectrum
from .apart import slopes_apart
from .base import SLOPE_TOLERANCE, Block
from .ladder import layer_matrix
from .paths import path_slopes
from .surrounded import Surrounded, divisor, shifts_of, strengths
from .units import Units

# The finite difference, in rad: small beside 1 and large beside the rounding of single precision.
_STEP = 1e-2

#: A sum of products, each of a matrix on the first unit and one on the second for every circuit.
Stage = list[tuple[np.ndarray, np.ndarray]]


class Corrected(Surrounded):
    """The core's values are shaped (circuits, second unit's Paulis, first unit's Paulis)."""

    def __init__(self, units: Units, initial: np.ndarray, states: np.ndarray):
        super().__init__(units, initial, states)
        window = self.window
        self._sites = [qubit for unit in units.core for qubit in unit]
        partners = [qubit for qubit in self._sites if qubit not in window.qubits]
        #: The core's strings, in the order that has the window's digits first.
        self._strings = moved(
            np.arange(4 ** len(self._sites)),
            [self._sites.index(qubit) for qubit in (*window.qubits, *partners)],
        )
        self._partners, self._paulis = partners, self._strings[: initial.shape[1]]
        self._spectrum = Spectrum(window.flaws, window.qubits)
        self._start = self._started(states)
        flat = self._start.reshape(len(initial), -1)
        self._rows, ended = units.together(self._core, self._paulis, flat, {})
        self._outer, late = self._around()
        self._early = [*self._noise(False), *self._outer]
        self._ended = _applied(late[::-1], ended.reshape(self._start.shape))
        self._first = self._evolved(_applied(self._early, self._start))
        self._last = self._picked(_applied(self._noise(True), self._ended))
        self._judge()

    def by_initial(self) -> np.ndarray:
        rows = self._observed.reshape(*self._observed.shape[:2], -1).take(self._strings, 2)
        rows = rows.reshape(*rows.shape[:2], -1, len(self._paulis))
        return np.einsum("cpew,ce->cpw", rows, self._prepared(self._partners, self.states))

    def by_noise(self) -> np.ndarray:
        rules = [self._rule(qubit, slopes=True) for qubit in self.window.qubits]
        low, high = self._shifted(rules)
        low, high = low @ self._inverse[0][:, None], high @ self._inverse[1][:, None]
        upper, lower = np.divmod(self._paulis, low.shape[-1])
        weights = self._weights(rules, self._spectrum.slopes(_lags(rules)))
        # Shaped (groups, window's Paulis, shifts, unit's Paulis).
        low, high = low[:, :, lower].swapaxes(1, 2), high[:, :, upper].swapaxes(1, 2)
        flat, columns = self._ended.reshape(len(self._ended), -1), []
        for each in np.moveaxis(weights, 2, 0):
            rows = (high.swapaxes(2, 3) @ (each.T @ low)).reshape(*low.shape[:2], -1).astype("f")
            columns.append(self.parities(self._units.by_group(flat, rows.swapaxes(1, 2))))
        return np.stack(columns, axis=2)

    def by_outside(self, support: Support, direction: np.ndarray) -> np.ndarray:
        units, change = self._units, {support: term_entries(_STEP * direction, len(support))}
        touched = list(dict.fromkeys(map(self.window.program.unit_of, support)))
        side = next((side for side, unit in enumerate(self._core) if unit in touched), None)
        if side is None:
            # The neighbour drifts, so that on average it has made half of the change.
            (other,) = touched
            before, after = units.alone(other), units.alone(other, generator_matrix(change, other))
            drift = (divisor(before) @ (after - before) / (2 * _STEP)).astype("f")
            return self._by_prepared(
                other, units.by_group(self._prepared(other, self.states), drift.swapaxes(1, 2))
            )
        if len(touched) == 1:
            after = units.alone(touched[0], generator_matrix(change, touched[0]))
            difference = (after - self._alone[side]).astype("f").take(units.group, 0)
            return self._by_change(side, difference / _STEP)
        (other,) = set(touched) - {self._core[side]}
        if other in self._core:
            rows = units.together(self._core, self._paulis, None, change)[0] - self._rows
            start = _applied(self._early, self._start).reshape(len(self._start), -1)
            return self.parities(units.by_group(start, rows.swapaxes(1, 2))) / _STEP
        tie = units.beside(self._core[side], other, change, self.allowed_bias)
        tie -= self._ties.get((side, other), 0.0)
        return self._by_change(side, self._felt(tie, self._prepared(other, self.states)) / _STEP)

    def by_neighbour(self, qubit: int, change: np.ndarray) -> np.ndarray:
        states = self.states.copy()
        states[self.window.sites.index(qubit)] = change
        if qubit in self._partners:
            return np.einsum("cpab,cab->cp", self._observed, self._started(states))
        other = self.window.program.unit_of(qubit)
        return self._by_prepared(other, self._prepared(other, states))

    def by_entry(self) -> Iterator[Block]:
        """The entries act on the core, which starts in the corrected state."""
        window, units = self.window, self._units
        rules = [self._spectrum.quadrature(q, self._span, SLOPE_TOLERANCE) for q in window.qubits]
        start = _applied(self._outer, self._start)
        if len(window.qubits) != 2 or len(units.core) != 2:
            return self._by_paths(start, rules)
        if set(units.core) in units.ties:
            # The tie becomes one more correction.
            low, high = self._inverse_by_circuit
            start = _both(low, high, self._ended)
        shifts = {
            qubit: (shifts_of(unit, {qubit: rule}), self._spectrum.weights(qubit, rule))
            for qubit, unit, rule in zip(window.qubits, units.core, rules)
        }
        return slopes_apart(units, start, shifts)

    def _by_paths(self, start: np.ndarray, rules: list[Quadrature]) -> Iterator[Block]:
        window, program = self.window, self.window.program
        sites = (*window.qubits, *self._partners)
        start = start.reshape(len(start), -1)[:, self._strings]
        weights = reduce(np.kron, map(self._spectrum.weights, window.qubits, rules))
        generator = generator_matrix(self._units.terms, sites)
        gates = layer_matrix(program.gates, sites).astype("f")
        frames = frame_matrices(program.angles(sites)).astype("f")
        depths = np.round(window.times / program.period).astype(int)

        def out_of(half: np.ndarray, frame: int) -> np.ndarray:
            return (frames[frame] @ half).T

        def paths_of(circuits: slice) -> Iterator[Paths]:
            for weight, shift in zip(weights, shifts_of(sites, dict(zip(window.qubits, rules)))):
                half = linalg.expm(((generator + shift) * program.period / 2).astype("f")) + 1e-9
                yield from repeat_paths(
                    (half @ gates).T,
                    partial(out_of, half),
                    len(self._paulis),
                    depths[circuits],
                    window.frame[circuits],
                    np.float32(weight * program.period) * start[circuits],
                )

        return path_slopes(window, paths_of)

    def _around(self) -> tuple[list[Stage], list[Stage]]:
        """Return the early and the late corrections for the neighbours and the partners' noise."""
        shared = [other for side, other in self._ties if side and (0, other) in self._ties]
        changes = self._by_neighbours(tie for tie in self._ties if tie[1] not in shared)
        changes += self._by_slow_noise(self._partners)
        early, later = (
            [[(low, high)], *(self._shared(other, late) for other in shared)]
            for late in (False, True)
            for low, high in [self._corrections(changes, late)]
        )
        return early, later

    def _shared(self, other: Support, late: bool) -> Stage:
        """A neighbour of both units correlates them, as far as its Paulis' values are unsure."""
        low, high = self._corrections(self._by_neighbours([(0, other), (1, other)]), late)
        stage, means = [(low, high)], self._prepared(other, self.states)
        ties = self._ties[0, other], self._ties[1, other]
        sizes = strengths(ties[0]).max(axis=0) * strengths(ties[1]).sum(axis=1).max()
        for pauli in 1 + np.flatnonzero(sizes[1:] > self.allowed_bias**2):
            covariance = means @ _products(len(other))[pauli].T - means[:, [pauli]] * means
            low, high = ties[0][self._units.group, pauli], self._felt(ties[1], covariance)
            stage.append((self._over(0, low, late), self._over(1, high, late)))
        return stage

    def _noise(self, late: bool) -> list[Stage]:
        """Return the correction for the slow noise of the window's qubits."""
        if not self._spectrum.variance.any():
            return []
        stage = []
        for pair in self._noise_terms:
            each = zip(pair, self._inverse)
            low, high = ((a @ b if late else b @ a).astype("f") for a, b in each)
            stage.append((low.take(self._units.group, 0), high.take(self._units.group, 0)))
        return [stage]

    @cached_property
    def _noise_terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The mean over the shifts as a sum of products: just one unless the units share noise."""
        rules = [self._rule(qubit) for qubit in self.window.qubits]
        low, high = self._shifted(rules)
        weights = self._weights(rules, self._spectrum.envelope(_lags(rules))[..., None])[..., 0]
        left, sizes, right = np.linalg.svd(weights, full_matrices=False)
        return [
            (np.tensordot(size * a, low, (0, 1)), np.tensordot(b, high, (0, 1)))
            for a, size, b in zip(left.T, sizes, right)
            if size > 1e-9 * sizes[0]
        ]

    def _shifted(self, rules: list[Quadrature]) -> list[np.ndarray]:
        """Return each unit's A for all shifts of its window qubits: (groups, shifts, ...)."""
        by_qubit = dict(zip(self.window.qubits, rules))
        return [
            self._units.alone(
                unit, shifts_of(unit, {q: by_qubit[q] for q in unit if q in by_qubit})
            )
            for unit in self._core
        ]

    def _weights(self, rules: list[Quadrature], envelopes: np.ndarray) -> np.ndarray:
        """Return the weights (first unit's shifts, second's, envelopes) that match at the lags."""
        qubits = self.window.qubits
        for place, rule in enumerate(rules):
            envelopes = np.moveaxis(np.tensordot(rule.matching, envelopes, (1, place)), 0, place)
        order = [[qubits.index(q) for q in unit if q in qubits] for unit in self._core]
        shape = [math.prod(envelopes.shape[place] for place in places) for places in order]
        return envelopes.real.transpose(*order[0], *order[1], -1).reshape(*shape, -1)

    def _by_prepared(self, other: Support, change: np.ndarray) -> np.ndarray:
        """Return the parities' slopes by a change of a neighbour's first values."""
        each = (
            self._by_change(side, self._felt(tie, change))
            for (side, unit), tie in self._ties.items()
            if unit == other
        )
        return sum(each, np.zeros(self._observed.shape[:2], "f"))

    def _by_change(self, side: int, change: np.ndarray) -> np.ndarray:
        """Return the parities' slopes by a change of one unit's transfer matrix in each circuit."""
        factor = self._inverse_by_circuit[side] @ change
        start = factor @ self._start if side else self._start @ factor.swapaxes(1, 2)
        return np.einsum("cpab,cab->cp", self._observed, start)

    @cached_property
    def _observed(self) -> np.ndarray:
        """The parities as observables at the start: (circuits, parities, second unit, first)."""
        rows = self._rows[self._units.group[:, None], self.window.measured[:, 1:]]
        rows = rows.reshape(*rows.shape[:2], *self._start.shape[1:]).swapaxes(0, 1)
        backwards = [[(a.swapaxes(-1, -2), b.swapaxes(-1, -2)) for a, b in s] for s in self._early]
        return _applied(backwards[::-1], rows).swapaxes(0, 1)

    def _started(self, states: np.ndarray) -> np.ndarray:
        joint = self._prepared(self._partners, states)[:, :, None] * self.initial[:, None].astype(
            "f"
        )
        start = joint.reshape(len(joint), -1).take(np.argsort(self._strings), 1)
        return start.reshape(len(start), -1, self._alone[0].shape[1])

    def _evolved(self, start: np.ndarray) -> np.ndarray:
        return self._units.by_group(start.reshape(len(start), -1), self._rows.swapaxes(1, 2))

    def _picked(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1).take(self._paulis, 1)


def _applied(stages: Iterable[Stage], values: np.ndarray) -> np.ndarray:
    for stage in stages:
        values = reduce(np.add, (_both(low, high, values) for low, high in stage))
    return values


def _both(low: np.ndarray, high: np.ndarray, values: np.ndarray) -> np.ndarray:
    return high @ values @ low.swapaxes(-1, -2)


@cache
def _products(size: int) -> np.ndarray:
    """Return the share of each Pauli R in (PQ + QP) / 2, shaped (P, Q, R)."""
    traces = np.einsum("pab,qbc,rca->pqr", *[pauli_matrices(size)] * 3)
    return (traces.real / 2**size).astype("f")


def _lags(rules: list[Quadrature]) -> np.ndarray:
    return np.stack(np.meshgrid(*(rule.lags for rule in rules), indexing="ij"), axis=-1)
