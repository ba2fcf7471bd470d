"""The evolution under any model: a mixture, over the qubits' frequencies, of evolved strings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from ....algebra.layout import term_entries
from ....algebra.paulis import Support, digit, product_values
from ....algebra.transfer import Entries
from ....dynamics.engine import motion
from ....dynamics.motion import Paths
from ....dynamics.spectrum import VARIANCE, Quadrature, Spectrum
from ....dynamics.strings import Rules, partners, turn
from ...regions.window import Window, runs
from .base import SLOPE_TOLERANCE, Block, Propagator
from .ladder import ladder
from .paths import path_slopes

#: Terms that turn a qubit by less than this, in rad, change a slope by under 3%.
WEAK_ANGLE = 0.25

# The largest space of one prediction, and of all its frequencies together: about a second each.
MAX_STRINGS = 3000
_MAX_MIXED_STRINGS = 150_000

# Outside strings with a smaller amplitude change a slope by under its square. Each one kept adds
# a block to a dense matrix.
_MIN_AMPLITUDE = 0.08
_MAX_OUTSIDE = 64

# The finite difference, small beside any rate that matters and large beside rounding.
_STEP = 1e-3


class Mixture(Propagator):
    """Slow noise is an envelope on a qubit whose Z commutes with the model, and a sum on others.

    Args:
        asymmetry: ``Sectors.asymmetry``.
        slopes: Whether :meth:`by_noise` will be needed.
        start: The strings of a similar model.
        max_strings: The limit on growing them.
    """

    def __init__(
        self,
        window: Window,
        initial: np.ndarray,
        states: np.ndarray,
        asymmetry: Mapping[int, float],
        slopes: bool,
        start: np.ndarray | None = None,
        max_strings: int = MAX_STRINGS,
    ):
        super().__init__(window, initial, states)
        self._asymmetry = asymmetry
        # Circuits with one time and frame form a group, and share their observables.
        self._groups = runs(window.times, window.frame)
        first, paulis = [group.start for group in self._groups], np.arange(4 ** len(window.qubits))
        times, frames = window.times[first], window.frame[first]
        self._motion = motion(window.program, window.sites, paulis, times, frames)
        self._rules = Rules.on(window.outside, window.sites).plus_window(window.generator)
        self._span = max(window.times[-1] + window.pulse_time, window.first_time)
        allowed = self.allowed_loss
        evolved = self._motion.space(self._rules, allowed**0.5 / 25, max_strings, start)
        self.strings, self._plain = evolved.strings, evolved.amplitudes
        self._mixed, missed = self._quadratures(slopes)
        lost = evolved.lost + missed * (times / self._span) ** 4
        self.trusted_until = times[lost <= allowed].max(initial=0.0)
        self._each = self._plain[None]
        if self._mixed:
            for site in self._mixed:
                place = window.sites.index(site)
                self.strings = np.union1d(self.strings, partners(self.strings, place))
            adjoints = self._shifted(self.strings, self._mixed)
            self._each = self._motion.evolve(adjoints, self.strings)
        self._spectrum = Spectrum(window.flaws, window.qubits)
        self._amplitudes = self._averaged(self._spectrum.envelope(self._lags))

    def values(self) -> np.ndarray:
        return self._evaluated(self._amplitudes, self._start)

    def by_initial(self) -> np.ndarray:
        size, measured = len(self._motion.observables), self.window.measured[:, 1:]
        outside, which = np.unique(self.strings & -size, return_inverse=True)
        around = product_values(self._bloch(self.states), outside).astype(np.float32)
        result = np.empty((*measured.shape, size), np.float32)
        table = np.zeros((len(outside), size, size), np.float32)
        for group, amplitudes in zip(self._groups, self._amplitudes):
            table[which, :, self.strings % size] = amplitudes
            transfer = (around[group] @ table.reshape(len(outside), -1)).reshape(-1, size, size)
            result[group] = transfer[np.arange(len(transfer))[:, None], measured[group]]
        return result

    def by_noise(self) -> np.ndarray:
        slopes = np.moveaxis(self._spectrum.slopes(self._lags), -1, 0)
        each = (self._evaluated(self._averaged(slope), self._start) for slope in slopes)
        return np.stack([self.parities(values) for values in each], axis=2)

    def by_outside(self, support: Support, direction: np.ndarray) -> np.ndarray:
        entries = term_entries(_STEP * direction, len(support))
        if support in self.window.outside:
            entries = Entries(*map(np.concatenate, zip(self.window.outside[support], entries)))
        # These slopes only widen the errors, so an envelope will do for the slow noise.
        moved = replace(self.window, outside={**self.window.outside, support: entries})
        rules = Rules.on(moved.outside, moved.sites).plus_window(moved.generator)
        if support in self.window.outside:
            strings, before, start = self.strings, self._unshifted, self._start
        else:
            strings = self._motion.space(rules, 1.0, 0, self.strings).strings
            before = self._motion.evolve([self._rules.restricted(strings)[0]], strings)[0]
            start = self._start_on(strings, self.states)
        after = self._motion.evolve([rules.restricted(strings)[0]], strings)[0]
        change = self._evaluated((after - before) / _STEP, start)
        lags = self.window.times[:, None, None] * (self.window.basis[:, None] < 2) * self._subsets
        return self.parities(change) * self._spectrum.envelope(lags)

    def by_neighbour(self, qubit: int, change: np.ndarray) -> np.ndarray:
        moved = self.states.copy()
        moved[self.window.sites.index(qubit)] += change
        difference = self._start_on(self.strings, moved) - self._start
        return self.parities(self._evaluated(self._amplitudes, difference))

    def by_entry(self) -> Iterator[Block]:
        window, (strings, weights, adjoints) = self.window, self._slope_space

        def paths_of(circuits: slice) -> Iterator[Paths]:
            initial = self._start_on(strings, self.states, circuits).astype(np.float32)
            when = window.times[circuits], window.frame[circuits]
            for weight, adjoint in zip(weights.astype(np.float32), adjoints):
                yield from self._motion.paths(adjoint, strings, *when, weight * initial)

        return path_slopes(window, paths_of)

    @cached_property
    def _unshifted(self) -> np.ndarray:
        return self._motion.evolve([self._rules.restricted(self.strings)[0]], self.strings)[0]

    @cached_property
    def _slope_space(self) -> tuple[np.ndarray, np.ndarray, list[sparse.csr_array]]:
        size = len(self._motion.observables)
        outside, which = np.unique(self.strings & -size, return_inverse=True)
        amplitude = np.zeros(len(outside))
        np.maximum.at(amplitude, which, np.abs(self._each).max(axis=(0, 1, 3)))
        amplitude[0] = np.inf
        best = np.argsort(-amplitude, kind="stable")[:_MAX_OUTSIDE]
        kept = outside[best[amplitude[best] > _MIN_AMPLITUDE]]
        strings = self._motion.whole_blocks(kept)
        mixed, weights = {}, np.ones(1)
        for qubit in self.window.qubits:
            mixed[qubit] = self._spectrum.quadrature(qubit, self._span, SLOPE_TOLERANCE)
            weights = np.kron(weights, self._spectrum.weights(qubit, mixed[qubit]))
        return strings, weights, self._shifted(strings, mixed)

    def _quadratures(self, slopes: bool) -> tuple[dict[int, Quadrature], float]:
        """Return the shifts of each site that needs some, and the squared error that is left."""
        window, size = self.window, np.abs(self._plain).max(axis=(0, 2))
        spectrum = Spectrum(window.flaws, window.sites)
        tolerance, needs = self.allowed_bias, {}
        for place, site in enumerate(window.sites):
            phase = min(spectrum.variance[place] * self._span**2, 1.0)
            if site in window.qubits:
                angle = min(self._asymmetry.get(site, 0.0) * self._span, 1.0)
                if angle * phase > tolerance or (slopes and angle > WEAK_ANGLE):
                    needs[site] = 1.0
            elif phase:
                # The window feels an outside qubit's phase only through strings with its X or Y.
                share = min(size[digit(self.strings, place) % 3 > 0].max(initial=0.0), 1.0) ** 2
                if share * phase > 3 * tolerance:
                    needs[site] = share / 3
        mixed, count, missed = {}, len(self.strings), 0.0
        for site in sorted(needs, key=lambda site: -needs[site]):
            own = site in window.qubits
            rule = spectrum.quadrature(site, self._span, tolerance / needs[site], slopes and own)
            if own or count * len(rule.shifts) <= _MAX_MIXED_STRINGS:
                mixed[site], count = rule, count * len(rule.shifts)
                missed += (needs[site] * rule.error) ** 2
            else:
                missed += needs[site] * min(window.flaw(VARIANCE, site) * self._span**2 / 6, 1.0)
        return mixed, missed

    def _shifted(
        self, strings: np.ndarray, mixed: Mapping[int, Quadrature]
    ) -> list[sparse.csr_array]:
        """Return the adjoint generator for each combination of shifts, the last site fastest."""
        adjoint = self._rules.restricted(strings)[0]
        turns = [turn(strings, self.window.sites.index(site)) for site in mixed]
        return [
            sum((shift * matrix for shift, matrix in zip(shifts, turns) if shift), adjoint)
            for shifts in product(*(rule.shifts for rule in mixed.values()))
        ]

    @cached_property
    def _lags(self) -> np.ndarray:
        """Where the envelope is needed: (times, one axis for each qubit, qubits).

        That is at a quadrature's lags, or else at the time times each charge.
        """
        window = self.window
        times = np.unique(window.times) + window.pulse_time
        if all(qubit in self._mixed for qubit in window.qubits):
            times = times[:1]
        axes = []
        for place, qubit in enumerate(window.qubits):
            lags = (
                self._mixed[qubit].lags[None]
                if qubit in self._mixed
                else np.outer(times, [0, 1, -1])
            )
            shape = [-1 if other == place else 1 for other in range(len(window.qubits))]
            axes.append(lags.reshape(len(lags), *shape))
        return np.stack(np.broadcast_arrays(*axes), axis=-1)

    def _averaged(self, envelope: np.ndarray) -> np.ndarray:
        """Return the amplitudes of the mixture that has this envelope at ``_lags``."""
        window, (unitary, patterns, pattern_of) = self.window, ladder(len(self.window.qubits))
        # The axes of a qubit with shifts become those shifts, and the others' their charge.
        weights, index = envelope.astype(complex), []
        own = [site for site in self._mixed if site in window.qubits]
        shifts = np.indices([len(self._mixed[site].shifts) for site in own])
        for place, qubit in enumerate(window.qubits):
            if qubit in own:
                weights = np.moveaxis(
                    np.tensordot(self._mixed[qubit].matching, weights, (1, place + 1)), 0, place + 1
                )
                index.append(shifts[own.index(qubit)].reshape(-1, 1))
            else:
                index.append(patterns[pattern_of, place][None])
        count = math.prod(shifts.shape[1:])
        weights = np.broadcast_to(
            weights[(slice(None), *index)], (len(weights), count, len(unitary))
        )
        matrices = (unitary.T * weights[:, :, None] @ unitary.conj()).real
        around = np.ones(1)
        for site, rule in list(self._mixed.items())[len(own) :]:
            around = np.kron(around, self._spectrum.weights(site, rule))
        each = self._each.reshape(count, len(around), *self._each.shape[1:])
        each = np.tensordot(around, each, (0, 1)) if len(around) > 1 else each[:, 0]
        node = np.unique(self._motion.times, return_inverse=True)[1].clip(max=len(matrices) - 1)
        return (each @ matrices[node].swapaxes(0, 1)).sum(axis=0)

    def _evaluated(self, amplitudes: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.vstack([start[g] @ part for g, part in zip(self._groups, amplitudes)])

    @property
    def _subsets(self) -> np.ndarray:
        count = len(self.window.qubits)
        return np.arange(1, 2**count)[:, None] >> np.arange(count) & 1

    @cached_property
    def _start(self) -> np.ndarray:
        return self._start_on(self.strings, self.states)

    def _start_on(
        self, strings: np.ndarray, states: np.ndarray, circuits: slice = slice(None)
    ) -> np.ndarray:
        """Return each string's value at the start, shaped (circuits, strings)."""
        size = len(self._motion.observables)
        outside, which = np.unique(strings & -size, return_inverse=True)
        around = product_values(self._bloch(states, circuits), outside)
        return around[:, which] * self.initial[circuits][:, strings % size]

    def _bloch(self, states: np.ndarray, circuits: slice = slice(None)) -> np.ndarray:
        return states[np.arange(len(states)), self.window.prep[circuits]]
