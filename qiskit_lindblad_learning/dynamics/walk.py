"""Following an observable that gates carry too far for any fixed space of strings."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.paulis import product_values
from .program import Gate, Program
from .repeats import gate_rules
from .strings import Rules

# Strings are dropped below the first of these amplitudes at which few enough are left. The finest
# are wasted beside the error of averaging over slow noise.
_CUTOFFS = (1e-8, 1e-7, 1e-6, 1e-5)
_MAX_STRINGS = 5_000


class _Sum(NamedTuple):
    """A sum of Pauli strings, with amplitudes shaped (strings, shifts of the slow noise)."""

    strings: np.ndarray
    amplitudes: np.ndarray


class Walk:
    """Steps in the Heisenberg picture, with a tally of what they drop.

    Args:
        program: It must have a period, and no frames.
        sites: The qubits of the strings.
        terms: Parts of the generator, each with its factor for every shift of the slow noise.
    """

    def __init__(
        self, program: Program, sites: Sequence[int], terms: Sequence[tuple[Rules, np.ndarray]]
    ):
        self._terms = [(rules, factors * program.period) for rules, factors in terms]
        self._steps = [
            gate_rules(step, sites, change=True) if isinstance(step, Gate) else None
            for step in reversed(program.steps)
            if not isinstance(step, Gate) or set(step.qubits) & set(sites)
        ]
        self._cutoffs = _CUTOFFS if len(terms) == 1 else _CUTOFFS[2:]
        #: The squared amplitude that has been dropped.
        self.lost = 0.0

    def values(self, string: int, bloch: np.ndarray) -> Iterator[np.ndarray]:
        """Yield a string's value in a product state, for each shift, after 0, 1, ... repeats."""
        current = _Sum(np.array([string]), np.ones((1, len(self._terms[0][1]))))
        while True:
            yield product_values(bloch[None], current.strings)[0] @ current.amplitudes
            for change in self._steps:
                if change is None:
                    current = self._through_noise(current)
                else:
                    current = self._added([current, _flowed(current, change)])

    def _through_noise(self, current: _Sum) -> _Sum:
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


def _flowed(current: _Sum, rules: Rules) -> _Sum:
    source, target, rate = rules.flows(current.strings)
    strings, place = np.unique(target, return_inverse=True)
    matrix = sparse.csr_array((rate, (place, source)), (len(strings), len(current.strings)))
    return _Sum(strings, matrix @ current.amplitudes)
