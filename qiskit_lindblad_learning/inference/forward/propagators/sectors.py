"""The part of a window's model that commutes with every qubit's Z, and the size of the rest."""

from collections import defaultdict
from functools import cache

import numpy as np
from scipy import linalg

from ....algebra.paulis import Support
from ...regions.window import Window
from .ladder import Modes, Turned, ladder, layer_matrix, turned, turned_entries

# Splits equal rates, so that every matrix has a full set of eigenvectors. It is far below any
# error.
_JITTER = 1e-8

# What is left of a coherence that a measurement erases, so that it has a logarithm.
_GONE = 1e-30


class Sectors:
    """Sorts the terms and gates into the window's own, and those with each outside neighbour."""

    def __init__(self, window: Window):
        self._window, self._ladder = window, ladder(len(window.qubits))
        inside, gates = set(window.qubits), window.program.gates
        own = turned(window.generator)
        self._own = own.matrix
        #: For each site, the rate at which the model changes its charge.
        self.asymmetry: dict[int, float] = defaultdict(float, zip(window.qubits, own.asymmetry))

        ties = [s for s in (*window.outside, *(g.qubits for g in gates)) if inside & set(s)]
        doubtful = [pair for _, pair in window.doubts if len(pair) == 2]
        near = {qubit for support in (*ties, *doubtful) for qubit in support} - inside
        self.neighbours = sorted(near.intersection(window.sites))
        shape = len(self.neighbours), len(self._ladder.patterns), 2, 2
        #: Each neighbour's generator on its (1, Z), for each pattern of the window's charges.
        self.around = np.zeros(shape, complex)
        self._gates_around = np.broadcast_to(np.eye(2, dtype=complex), shape).copy()
        #: The rate of all that the closed form leaves out.
        self.remainder = np.inf if len(near) > len(self.neighbours) else 0.0
        for support, entries in window.outside.items():
            if not (near | inside).isdisjoint(support):
                self._add_terms(support, turned_entries(entries, len(support)))
        self._own_gate = turned(layer_matrix(gates, window.qubits)).matrix if gates else None
        for gate in gates:
            self._add_gate(gate.qubits, *turned(gate.transfer)[:2])
        self.remainder += max(self.asymmetry[qubit] for qubit in inside)
        for qubit in self.neighbours:
            # A neighbour's Z matters only as far as it has turned the window's qubits.
            coupling = np.abs(self.around[self.neighbours.index(qubit), :, 0, 1]).max()
            tied = any(qubit in g.qubits and inside & set(g.qubits) for g in gates)
            if share := 1.0 if tied else min(coupling * window.times[-1], 1.0):
                self.remainder += share * self.asymmetry[qubit]

    @property
    def error_rate(self) -> float:
        """A bound on how fast the terms, without the gates, turn the window's state."""
        around = np.abs(self.around).sum(axis=3).max(axis=(1, 2), initial=0.0)
        return float(np.abs(self._own).sum(axis=1).max() + around.sum())

    def own_modes(self) -> Modes:
        """Return the evolution within the window."""
        rates = np.zeros(len(self._own), complex)
        vectors, inverse = np.zeros((2, *self._own.shape), complex)
        gate = np.eye(len(rates)) if self._own_gate is None else self._own_gate
        for blocks in _blocks(len(self._window.qubits)):
            where = blocks[:, :, None], blocks[:, None]
            modes = self._modes(self._own[where], gate[where])
            rates[blocks], vectors[where], inverse[where] = modes
        return Modes(rates, vectors, inverse)

    def neighbour_modes(self, generators: np.ndarray, which: int | slice = slice(None)) -> Modes:
        """Return the evolution of some neighbours, given their part of ``around``."""
        return self._modes(generators, self._gates_around[which])

    def felt(self, support: Support, matrix: np.ndarray, neutral: float = 0.0) -> np.ndarray:
        """Return a ladder matrix on a neighbour, and at most one window qubit, for each pattern.

        A window qubit without charge gives ``neutral`` times the identity.
        """
        patterns = self._ladder.patterns
        if len(support) == 1:
            return np.broadcast_to(matrix[::3, ::3], (len(patterns), 2, 2))
        first = support[0] in self._window.qubits
        table = matrix.reshape(4, 4, 4, 4)
        table = table.transpose(1, 0, 3, 2) if first else table
        blocks = np.array([neutral * np.eye(2), table[1, ::3, 1, ::3], table[2, ::3, 2, ::3]])
        return blocks[patterns[:, self._window.qubits.index(support[not first])]]

    def _add_terms(self, support: Support, terms: Turned) -> None:
        matrix, asymmetry, mixing = terms
        for qubit, rate in zip(support, asymmetry.tolist()):
            self.asymmetry[qubit] += rate
        outside = [qubit for qubit in support if qubit not in self._window.qubits]
        if len(support) == 3:
            self.remainder += np.abs(matrix).sum(axis=1).max()
            return
        if len(support) == 2:
            self.remainder += mixing
        if len(outside) == 1 and outside[0] in self.neighbours:
            self.around[self.neighbours.index(outside[0])] += self.felt(support, matrix)

    def _add_gate(self, support: Support, matrix: np.ndarray, asymmetry: np.ndarray) -> None:
        qubits = self._window.qubits
        if asymmetry.max() > 1e-9:
            self.asymmetry |= dict.fromkeys(support, np.inf)
        elif len(set(support) & set(qubits)) == len(support) - 1 == 1:
            (partner,) = set(support) - set(qubits)
            self._gates_around[self.neighbours.index(partner)] = self.felt(support, matrix, 1.0)

    def _modes(self, generators: np.ndarray, gates: np.ndarray) -> Modes:
        generators = generators - _JITTER * np.diag(np.arange(generators.shape[-1]))
        if (period := self._window.program.period) and generators.size:
            modes = _diagonalized(linalg.expm(generators * period) @ gates)
            return modes._replace(rates=np.log(modes.rates + _GONE) / period)
        return _diagonalized(generators)


@cache
def _blocks(size: int) -> list[np.ndarray]:
    """Return the ladder elements of each pattern, stacked by their number."""
    pattern_of = ladder(size).pattern_of
    counts = np.bincount(pattern_of)
    return [
        np.array([np.flatnonzero(pattern_of == p) for p in np.flatnonzero(counts == count)])
        for count in np.unique(counts)
    ]


def _diagonalized(matrices: np.ndarray) -> Modes:
    """Most of the matrices are 1 by 1 or 2 by 2, for which LAPACK takes ten times too long."""
    if matrices.shape[-1] == 1:
        return Modes(matrices[..., 0], *np.ones((2, *matrices.shape)))
    if matrices.shape[-1] > 2:
        rates, vectors = np.linalg.eig(matrices)
        return Modes(rates, vectors, np.linalg.inv(vectors))
    a, b, c, d = (matrices[..., row, column] for row in range(2) for column in range(2))
    half = (a - d) / 2
    root = np.sqrt(half**2 + b * c)
    # With this sign of the root, nothing cancels in the sum below.
    root = np.where((half.conj() * root).real < 0, -root, root)
    total = half + root + 1e-150
    mixing = np.zeros_like(matrices)
    mixing[..., 0, 1], mixing[..., 1, 0] = -b / total, c / total
    determinant = 1 - mixing[..., :1, 1:] * mixing[..., 1:, :1]
    rates = ((a + d) / 2)[..., None] + root[..., None] * [1, -1]
    return Modes(rates, np.eye(2) + mixing, (np.eye(2) - mixing) / determinant)
