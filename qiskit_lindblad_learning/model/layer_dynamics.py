"""Expectation values after many noisy layers, by following the Pauli strings that matter."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

from .blocks import Block
from .heisenberg import Rules, surroundings
from .operators import ROUNDING
from .paulis import BLOCH, STATES, index_of, product_values, support_of
from .slow_noise import SlowNoise
from .supports import neighbours
from .transfer import Entries, Generator, entries_of
from .unitaries import transfer_matrix

# Strings are dropped below the first of these amplitudes at which few enough are left.
_CUTOFFS = (1e-8, 1e-7, 1e-6, 1e-5)
_MAX_STRINGS = 5_000
_MAX_ERROR = 2e-3

# Quasi-random draws of the slow noise. This many average a coherence to about 0.002.
_DRAWS = 256


class _Sum(NamedTuple):
    """A sum of Pauli strings, with amplitudes shaped (strings, draws of the slow noise)."""

    strings: np.ndarray
    amplitudes: np.ndarray


def layer_expectation(
    generator: Generator,
    gates: Sequence[Block],
    between: Sequence[Block],
    slow_noise: SlowNoise | None,
    label: str,
    state: Mapping[int, str],
    depths: Sequence[int],
) -> np.ndarray:
    """Return <P_label> at each of the ascending ``depths``, from a product state.

    Each step is ``gates``, then ``exp(generator)``, then ``between``. The slow noise adds
    rotations about Z to the generator.
    """
    links = [*generator, *(block.qubits for block in (*gates, *between))]
    sites = surroundings(support_of(label), neighbours(links).__getitem__)
    walk = _Walk(generator, _shifts(slow_noise, sites), sites)
    first, last = (
        [_gate_rules(block, sites) for block in blocks if set(block.qubits) & set(sites)]
        for blocks in (between, gates)
    )
    bloch = BLOCH[[STATES.index(state[site]) for site in sites]]
    current, values = _Sum(np.array([index_of(label, sites)]), np.ones((1, walk.draws))), []
    for depth in range(depths[-1] + 1):
        if depth:
            current = walk.through_gates(
                walk.through_noise(walk.through_gates(current, first)), last
            )
        if walk.lost > _MAX_ERROR**2:
            raise ValueError(
                f"by depth {depth}, {label} spreads over too many Pauli strings to be predicted to "
                f"{_MAX_ERROR:g}. Use a smaller depth, or simulate to_circuit()."
            )
        if depth in depths:
            weights = product_values(bloch[None], current.strings)[0]
            values.append((weights @ current.amplitudes).mean())
    return np.array(values)


class _Walk:
    """Steps in the Heisenberg picture, with a tally of what they drop."""

    def __init__(self, generator: Generator, shifts: Mapping[int, np.ndarray], sites: list[int]):
        turn = entries_of(np.array([3]), np.array([0]), np.array([0.5]), 1)
        self._terms = [(Rules.on(generator, sites), np.ones(1))]
        self._terms += [(Rules.on({(q,): turn}, sites), shifts[q]) for q in sites if q in shifts]
        self.draws = max(len(factors) for _, factors in self._terms)
        # The finest cutoffs are wasted beside the error of averaging over draws.
        self._cutoffs = _CUTOFFS if self.draws == 1 else _CUTOFFS[2:]
        #: The squared amplitude that has been dropped.
        self.lost = 0.0

    def through_gates(self, current: _Sum, gates: Sequence[Rules]) -> _Sum:
        for rules in gates:
            current = self._added([current, _flowed(current, rules)])
        return current

    def through_noise(self, current: _Sum) -> _Sum:
        """Sum the series of the exponential until its terms are all below the cutoff."""
        series = [current]
        while len(series[-1].strings):
            series.append(self._added(list(self._derivative(series[-1], 1 / len(series)))))
        return self._added(series)

    def _derivative(self, term: _Sum, scale: float) -> Iterator[_Sum]:
        for rules, factors in self._terms:
            strings, amplitudes = _flowed(term, rules)
            yield _Sum(strings, amplitudes * (scale * factors))

    def _added(self, parts: Sequence[_Sum]) -> _Sum:
        strings, place = np.unique(np.concatenate([p.strings for p in parts]), return_inverse=True)
        merge = (np.ones(len(place)), (place, np.arange(len(place))))
        stacked = np.vstack([part.amplitudes for part in parts])
        amplitudes = sparse.csr_array(merge, (len(strings), len(place))) @ stacked
        squares = np.square(amplitudes).mean(axis=1)
        for cutoff in self._cutoffs:
            # A negative string has left the sites.
            if (kept := (squares > cutoff**2) & (strings >= 0)).sum() <= _MAX_STRINGS:
                break
        else:
            kept[np.argsort(-squares * kept)[_MAX_STRINGS:]] = False
        self.lost += squares[~kept].sum()
        return _Sum(strings[kept], amplitudes[kept])


def _shifts(noise: SlowNoise | None, sites: Sequence[int]) -> dict[int, np.ndarray]:
    """Return equally likely draws of the angle by which each noisy site turns in a layer."""
    if noise is None or not (noisy := [q for q in sites if q in noise.qubits]):
        return {}
    # The first coordinates are the most even, and go to the nearest sites.
    points = stats.qmc.Sobol(2 * len(noisy), scramble=False).random(_DRAWS) + 0.5 / _DRAWS
    normal, signs = special.ndtri(points[:, ::2]), np.sign(points[:, 1::2] - 0.5)
    sizes, axes = np.linalg.eigh(noise.covariance(noisy))
    gaussian = normal / normal.std(axis=0) @ (axes * np.sqrt(sizes.clip(min=0)) @ axes.T)
    frequencies = gaussian + signs * [noise.parity.get(qubit, 0.0) for qubit in noisy]
    return dict(zip(noisy, 2 * np.pi * frequencies.T))


def _flowed(current: _Sum, rules: Rules) -> _Sum:
    source, target, rate = rules.flows(current.strings)
    strings, place = np.unique(target, return_inverse=True)
    matrix = sparse.csr_array((rate, (place, source)), (len(strings), len(current.strings)))
    return _Sum(strings, matrix @ current.amplitudes)


def _gate_rules(block: Block, sites: Sequence[int]) -> Rules:
    """Return the change that a gate makes to each string."""
    change = transfer_matrix(block.unitary) - np.eye(len(block.unitary) ** 2)
    rows, columns = np.nonzero(np.abs(change) > ROUNDING)
    return Rules.on({block.qubits: Entries(rows, columns, change[rows, columns])}, sites)
