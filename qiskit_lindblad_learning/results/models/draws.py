"""Models drawn from the uncertainty of a result.

A *unit* is a qubit, or the qubits of a gate. Its coefficients and slow noise are strongly
correlated, so they are drawn together, from the covariance of its sharpest window. Terms between
units are drawn on their own. Each draw is then moved to the nearest physical model, with distance
measured by the same covariance.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...algebra.layout import Layout, exact_terms, place_of
from ...algebra.paulis import Support, index_of, spell, support_of
from ...algebra.positive_fit import Cone, positive_fit
from ...algebra.supports import clusters
from ...dynamics.spectrum import COVARIANCE, SHAPE, VARIANCE
from ...inference.combine.recovery import Recovery
from ...inference.combine.rivals import reach
from ...model.lindbladian import Lindbladian
from ...model.slow_noise import SlowNoise
from ..rows.rates import positions

# This share of each variance is added, since terms that are tied together correlate fully.
_RIDGE = 1e-6


class _Unit(NamedTuple):
    """A window's local extension sums at ``places``, then each ``noisy`` qubit's two numbers."""

    places: np.ndarray
    noisy: list[int]
    mean: np.ndarray
    lower: np.ndarray


class Drawer:
    """Draws around ``model``. Its terms are free, with those at ``more`` and the usual ones."""

    def __init__(self, recovery: Recovery, model: Lindbladian, more: Iterable[str], scale: float):
        self._recovery, self._model, self._scale = recovery, model, scale
        self._layout = layout = recovery.layout
        self._supports = [
            s for s, span in layout.span.items() for _ in range(span.stop - span.start)
        ]
        gates = [gate.qubits for gate in recovery.program.gates]
        self._blocks = sorted(set(map(recovery.program.unit_of, recovery.pool.qubits)))
        self._centre, free = np.zeros(layout.size), layout.coherent | (layout.weight == 1)
        for key, value in [*(((a,), v) for a, v in model.h.items()), *model.gamma.items()]:
            index, sign = _place(layout, *key)
            self._centre[index], free[index] = (
                (value.real if sign > 0 else -value.imag) * scale,
                True,
            )
        free[[_place(layout, *name.split("_")[1:])[0] for name in more]] = True
        for gate in gates:
            free[layout.span[gate]] |= layout.diagonal[layout.span[gate]]
        # An entry can be non-zero only if the two on its diagonal are.
        for index in np.flatnonzero(free & ~layout.coherent).tolist():
            free[
                [layout.partner[index], *(_place(layout, b, b)[0] for b in self._labels(index))]
            ] = True
        self._free = free & recovery.allowed

    def draw(self, count: int, rng: np.random.Generator) -> list[Lindbladian]:
        """Return the models. What the data left undetermined stays as in ``model``."""
        layout, recovery = self._layout, self._recovery
        places: list[int] = np.flatnonzero(self._free).tolist()
        drawn = {index: np.full(count, self._centre[index]) for index in places}
        noise: dict[int, np.ndarray] = {}
        ties = [self._supports[index] for index in drawn if not layout.coherent[index]]
        groups = clusters([*self._blocks, *ties])
        group_of = {qubit: group for group in groups for qubit in group}
        members: dict[Support, list[int]] = {group: [] for group in groups}
        for index in drawn:
            if len(own := {group_of[qubit] for qubit in self._supports[index]}) == 1:
                members[own.pop()].append(index)
            elif (error := recovery.sparse_errors[index]) < recovery.pool.max_error:
                drawn[index] = rng.normal(recovery.sparse_values[index], error, count)
        for group, free in members.items():
            units = [self._unit(block) for block in self._blocks if block[0] in group]
            if free and None not in units:
                values, slow = self._group(np.array(free), list(filter(None, units)), count, rng)
                drawn |= dict(zip(free, values))
                noise |= slow
        return self._models(drawn, self._slow_noises(noise, count, rng))

    def _unit(self, block: Support) -> _Unit | None:
        """Return the estimate of the window that knows the unit's decay best, if any knows it."""
        pool, options = self._recovery.pool, []
        places = positions(self._layout, block)
        # A gate ties its free terms to absent ones, and knowing those to be zero sharpens them.
        used = (self._free if len(block) == 1 else self._recovery.allowed)[places]
        for window in pool.windows_of(block):
            noisy = [qubit for qubit in block if (VARIANCE, (qubit,)) in window.keys]
            own = positions(window.layout, tuple(map(window.qubits.index, block)))[used]
            flaws = [window.place((name, (q,))) for name in (VARIANCE, SHAPE) for q in noisy]
            variances = window.variance[own][self._free[places[used]]]
            if np.all(variances < pool.max_error**2) or (
                len(block) > 1 and np.isfinite(variances).all()
            ):
                rows = np.array([*own, *flaws], int)
                options.append((np.log(variances + 1e-30).sum(), window, rows, noisy))
        if not options:
            return None
        _, window, rows, noisy = min(options, key=lambda option: option[0])
        covariance = pool.covariance_in(window, rows)
        for rival in window.rivals:
            gap = reach(rival.estimate.values[rows] - window.values[rows], rival.z)
            covariance += np.outer(gap, gap)
        covariance += np.diag(window.bias[rows] ** 2 + _RIDGE * covariance.diagonal() + 1e-20)
        return _Unit(places[used], noisy, window.values[rows], np.linalg.cholesky(covariance))

    def _group(
        self, free: np.ndarray, units: Sequence[_Unit], count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Return the ``free`` coefficients, and by qubit the squares of spread and splitting."""
        recovery, noisy = self._recovery, [qubit for unit in units for qubit in unit.noisy]
        size, designs, goals = len(free) + len(noisy), [], []
        beats: dict[int, np.ndarray] = {}
        for unit in units:
            sums, slow = len(unit.places), len(unit.noisy)
            design = np.zeros((len(unit.mean), size))
            design[:sums, : len(free)] = self._layout.aliases[unit.places][:, free].toarray()
            design[:sums, : len(free)] += unit.places[:, None] == free
            design[sums + np.arange(slow), [len(free) + noisy.index(q) for q in unit.noisy]] = 1
            goal = unit.mean[:, None] + unit.lower @ rng.normal(size=(len(unit.mean), count))
            # The beat is settled first. The rest of the variance is Gaussian, and not negative.
            variance, shape = goal[sums : sums + slow], goal[sums + slow :]
            beat = np.minimum(shape.clip(min=0) ** 0.5, variance.clip(min=0))
            goal[sums:] -= np.vstack([beat, beat**2])
            beats |= dict(zip(unit.noisy, beat))
            designs.append(linalg.solve_triangular(unit.lower, design, lower=True))
            goals.append(linalg.solve_triangular(unit.lower, goal, lower=True))
        between = ~np.isin(free, np.concatenate([unit.places for unit in units]))
        known = recovery.sparse_errors[free] < recovery.pool.max_error
        errors = np.where(known, recovery.sparse_errors[free], _RIDGE)[between, None]
        values = np.where(known, recovery.sparse_values[free], self._centre[free])[between, None]
        designs.append(np.eye(len(free), size)[between] / errors)
        goals.append(values / errors + rng.normal(size=(len(values), count)))
        unit_rows = sparse.eye_array(size, format="csr")
        cones = [Cone(unit_rows[[k]], np.array([k])) for k in range(len(free), size)]
        x = positive_fit(np.vstack(designs), np.vstack(goals), self._cones(free, size) + cones)
        squares = {
            q: np.array([row.clip(min=0), beats[q]]) for q, row in zip(noisy, x[len(free) :])
        }
        return x[: len(free)], squares

    def _cones(self, free: np.ndarray, size: int) -> list[Cone]:
        """Return each block of gamma as a map from the ``free`` coefficients."""
        entries = {k: self._labels(i) for k, i in enumerate(free) if not self._layout.coherent[i]}
        diagonal = {b: k for k, (b, c) in entries.items() if b == c}
        entries = {k: pair for k, pair in entries.items() if diagonal.keys() >= set(pair)}
        cones = []
        for labels in clusters(entries.values()):
            matrix = sparse.lil_array((len(labels) ** 2, size), dtype=complex)
            for k, (b, c) in entries.items():
                if b in labels:
                    i, j, part = labels.index(b), labels.index(c), self._part(free[k])
                    matrix[i * len(labels) + j, k] = part
                    matrix[j * len(labels) + i, k] = part.conjugate()
            cones.append(Cone(matrix.tocsr(), np.array([diagonal[label] for label in labels])))
        return cones

    def _slow_noises(
        self, squares: dict[int, np.ndarray], count: int, rng: np.random.Generator
    ) -> list[SlowNoise]:
        pool, known = self._recovery.pool, self._model.slow_noise or SlowNoise()
        program = self._recovery.program
        cycles = {q: 1 / program.turn(q, self._scale) for q in pool.qubits if program.exposes(q)}
        sizes = {
            q: np.outer([known.spread.get(q, 0.0), known.parity.get(q, 0.0)], np.ones(count))
            for q in known.qubits
        } | {qubit: own**0.5 * abs(cycles[qubit]) for qubit, own in squares.items()}
        correlation = {}
        for a, b in known.correlation:
            row = pool.flaws([(COVARIANCE, (a, b))])
            shared = rng.normal(row @ pool.values, pool.errors(row), count) * cycles[a] * cycles[b]
            bound = sizes[a][0] * sizes[b][0]
            correlation[a, b] = shared.clip(-bound, bound) / bound.clip(min=1e-300)
        return [
            SlowNoise(
                spread={qubit: own[0, k] for qubit, own in sizes.items()},
                parity={qubit: own[1, k] for qubit, own in sizes.items()},
                correlation={pair: own[k] for pair, own in correlation.items()},
            )
            for k in range(count)
        ]

    def _models(self, drawn: dict[int, np.ndarray], noises: list[SlowNoise]) -> list[Lindbladian]:
        h: dict[str, np.ndarray] = {}
        gamma: dict[tuple[str, str], np.ndarray] = {}
        for index, values in drawn.items():
            b, c = self._labels(index)
            if not c:
                h[b] = values / self._scale
                continue
            entry = self._part(index) * values / self._scale
            key, entry = ((b, c), entry) if b <= c else ((c, b), entry.conj())
            gamma[key] = gamma.get(key, 0) + entry
        return [
            Lindbladian(
                {label: values[k] for label, values in h.items()},
                {key: values[k] for key, values in gamma.items()},
                qubits=self._model.qubits,
                time_unit=self._model.time_unit,
                slow_noise=noise,
            )
            for k, noise in enumerate(noises)
        ]

    def _sides(self, index: int) -> tuple[int, int]:
        support = self._supports[index]
        b, c = (
            side[index - self._layout.span[support].start] for side in exact_terms(len(support))
        )
        return int(b), int(c)

    def _labels(self, index: int) -> tuple[str, str]:
        b, c = (spell(side, self._supports[index]) for side in self._sides(index))
        return b, c

    def _part(self, index: int) -> complex:
        """Return what a unit of the coefficient adds to gamma at its own labels."""
        b, c = self._sides(index)
        return 1 + 0j if b <= c else -1j


def _place(layout: Layout, b: str, c: str = "") -> tuple[int, int]:
    """Return where (b, c) lies, and -1 if that place holds the imaginary part of (c, b)."""
    support = support_of(b, c or b)
    row, column = index_of(b, support), index_of(c, support) if c else 0
    index = layout.span[support].start + place_of(len(support))[row, column]
    return index, -1 if 0 < column < row else 1
