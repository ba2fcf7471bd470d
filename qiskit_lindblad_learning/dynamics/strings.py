"""Evolve local Pauli strings in the space of the strings that they reach."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.paulis import digit, moved
from ..algebra.transfer import Generator
from .propagation import propagate

#: A string is one int64, two bits a qubit.
MAX_SITES = 31

# A space that closes within this size is taken whole, which is exact and needs no trial runs.
_CLOSED_SIZE = 600
_LEAK_TIMES = 12


def surroundings(qubits: Sequence[int], neighbours: Callable[[int], Iterable[int]]) -> list[int]:
    """List ``qubits`` and then the qubits connected to them, nearest first, up to the limit."""
    sites = list(qubits)
    for site in sites:
        if len(sites) >= MAX_SITES:
            break
        sites.extend(sorted(set(neighbours(site)).difference(sites)))
    return sites[:MAX_SITES]


class Rules(NamedTuple):
    """A generator as rewriting rules on strings.

    A string whose bits under ``mask`` equal ``pattern`` flows into itself XOR ``flip`` at ``rate``.
    """

    mask: np.ndarray
    pattern: np.ndarray
    flip: np.ndarray
    rate: np.ndarray

    @classmethod
    def on(cls, generator: Generator, sites: Sequence[int]) -> "Rules":
        """Return the rules of the terms that touch ``sites``.

        A term that reaches beyond them sends strings to one marked as lost, by its sign bit.
        """
        place = {site: index for index, site in enumerate(sites)}
        parts = [(np.zeros(0, np.int64),) * 3 + (np.zeros(0),)]
        for support, (rows, columns, values) in generator.items():
            if all(qubit in place for qubit in support):
                places = [place[qubit] for qubit in support]
                mask = np.full(len(rows), sum(3 << 2 * index for index in places))
                parts.append((mask, moved(rows, places), moved(rows ^ columns, places), values))
                continue
            for index in (place[qubit] for qubit in support if qubit in place):
                letters, rate = np.arange(1, 4) << 2 * index, np.abs(values).max(initial=0.0)
                lost = np.full(3, np.iinfo(np.int64).min)
                parts.append((np.full(3, 3 << 2 * index), letters, lost, np.full(3, rate)))
        return cls(*map(np.concatenate, zip(*parts)))

    @classmethod
    def turning(cls, place: int) -> "Rules":
        """Return the rules of a unit shift in one site's frequency."""
        both, letters = np.full(2, 3 << 2 * place), np.array([1, 2]) << 2 * place
        return cls(both, letters, both, np.array([-1.0, 1.0]))

    def times(self, factor: float) -> "Rules":
        """Return the same flows, faster by a factor."""
        return self._replace(rate=factor * self.rate)

    def plus(self, *others: "Rules") -> "Rules":
        """Return the rules of the sum of the generators."""
        return Rules(*map(np.concatenate, zip(self, *others)))

    def plus_window(self, generator: np.ndarray) -> "Rules":
        """Add a dense generator on the first sites."""
        rows, columns = np.nonzero(generator)
        mask = np.full(len(rows), len(generator) - 1)
        return self.plus(Rules(mask, rows, rows ^ columns, generator[rows, columns]))

    def flows(self, strings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return every flow out of ``strings``: source position, target string and rate."""
        near = np.flatnonzero(self.mask & np.bitwise_or.reduce(strings))
        source, rule = np.nonzero(strings[:, None] & self.mask[near] == self.pattern[near])
        return source, strings[source] ^ self.flip[near[rule]], self.rate[near[rule]]

    def restricted(
        self, strings: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray, sparse.csr_array]:
        """Return the adjoint generator on sorted ``strings``, the strings just outside them,
        and the matrix of flows into those."""
        source, target, rate = self.flows(strings)
        position = np.searchsorted(strings, target).clip(max=len(strings) - 1)
        stays = strings[position] == target
        frontier, exits = np.unique(target[~stays], return_inverse=True)
        size = len(strings)
        inside = sparse.csr_array((rate[stays], (position[stays], source[stays])), (size, size))
        leaks = sparse.csr_array((rate[~stays], (exits, source[~stays])), (len(frontier), size))
        return inside, frontier, leaks


class Evolved(NamedTuple):
    """Observables in the Heisenberg picture."""

    #: The sorted strings that were kept.
    strings: np.ndarray
    #: Shaped (times, strings, observables).
    amplitudes: np.ndarray
    #: At each time, an estimate from above of the squared amplitude that any observable lost.
    lost: np.ndarray


def evolve_strings(
    rules: Rules,
    observables: np.ndarray,
    times: np.ndarray,
    tolerance: float,
    max_strings: int,
    start: np.ndarray | None = None,
) -> Evolved:
    """Evolve each of the strings ``observables`` to the ascending ``times``.

    The space grows from ``start`` until no string outside it gathers an amplitude above
    ``tolerance``, or until it holds ``max_strings``.
    """
    strings = closed_space(rules, observables, _CLOSED_SIZE + len(observables))
    if strings is None:
        strings = np.unique(observables) if start is None else start
    grid = (np.arange(_LEAK_TIMES) + 0.5) * times[-1] / _LEAK_TIMES
    while True:
        matrix, frontier, leaks = rules.restricted(strings)
        initial = (strings[:, None] == observables).astype(float)
        lost = np.zeros(_LEAK_TIMES + 1)
        if not len(frontier):
            break
        gathered = np.zeros((len(frontier), len(observables)))
        for index, amplitudes in enumerate(propagate(matrix, initial, grid, 1e-2 * tolerance)):
            gathered += np.abs(leaks @ amplitudes) * (times[-1] / _LEAK_TIMES)
            lost[index + 1] = np.square(gathered).sum(axis=0).max()
        worth = np.where(frontier < 0, 0.0, gathered.max(axis=1))
        best = np.argsort(-worth, kind="stable")[: max(max_strings - len(strings), 0)]
        best = best[worth[best] > tolerance]
        if not len(best):
            break
        strings = np.union1d(strings, frontier[best])
    lost = np.interp(times, np.linspace(0, times[-1], _LEAK_TIMES + 1), np.sqrt(lost)) ** 2
    return Evolved(strings, propagate(matrix, initial, times, 1e-5 * tolerance), lost)


def partners(strings: np.ndarray, place: int) -> np.ndarray:
    """Return the strings with X and Y exchanged on one site."""
    return strings ^ np.where(digit(strings, place) % 3 > 0, 3 << 2 * place, 0)


def turn(strings: np.ndarray, place: int) -> sparse.csr_array:
    """Return the adjoint generator of a unit shift in one site's frequency, on sorted strings."""
    return Rules.turning(place).restricted(strings)[0]


def closed_space(rules: Rules, observables: np.ndarray, max_strings: float) -> np.ndarray | None:
    """Return all strings that the rules lead to, or ``None`` if there are too many."""
    strings = new = np.unique(observables)
    while len(new):
        new = np.setdiff1d(rules.flows(new)[1], strings)
        strings = np.union1d(strings, new)
        if len(strings) > max_strings or strings[0] < 0:
            return None
    return strings
