"""One flat vector for the real coefficients on a family of supports."""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from .paulis import Support, digit, moved
from .supports import closure, num_coefficients
from .transfer import Entries, to_coefficients, to_generator

#: A sparse model: for each support, the coefficients that act on exactly those qubits.
Terms = dict[Support, np.ndarray]


@cache
def exact_terms(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places (b, c) in ``theta`` of the terms that act on all ``size`` qubits."""
    b, c = np.divmod(np.arange(4**size, 16**size), 4**size)
    exact = np.all([digit(b | c, place) > 0 for place in range(size)], axis=0)
    return b[exact], c[exact]


@cache
def place_of(size: int) -> np.ndarray:
    """Return, for each (b, c), its position among the exact terms, or -1."""
    table = np.full((4**size, 4**size), -1)
    table[exact_terms(size)] = np.arange(num_coefficients(size))
    return table


def embedded(places: Sequence[int], size: int) -> np.ndarray:
    """Return where the terms on exactly ``places`` lie in the flat ``theta`` of ``size`` qubits."""
    b, c = exact_terms(len(places))
    return moved(b, places) * 4**size + moved(c, places)


def term_entries(values: np.ndarray, size: int) -> Entries:
    """Return the generator of the terms on one support."""
    matrix = (_exact_generators(size) @ values).reshape(4**size, -1)
    rows, columns = np.nonzero(matrix)
    return Entries(rows, columns, matrix[rows, columns])


@cache
def _exact_generators(size: int) -> sparse.csc_array:
    return to_generator(size)[:, embedded(range(size), size)]


@cache
def _extensions(places: tuple[int, ...], size: int) -> np.ndarray:
    """For each term on ``places``, the terms on all ``size`` qubits that extend it.

    An extension has the same non-identity Pauli on both sides of each added qubit.
    """
    rest = [place for place in range(size) if place not in places]
    letters = np.arange(4 ** len(rest))
    letters = letters[np.all([digit(letters, i) > 0 for i in range(len(rest))], axis=0)]
    b, c = (
        moved(side, places)[:, None] | moved(letters, rest) for side in exact_terms(len(places))
    )
    return place_of(size)[b, c]


class Layout:
    """The order of the coefficients on ``supports``, a list that holds all its own subsets."""

    def __init__(self, supports: Sequence[Support]):
        self.supports = list(supports)
        counts = [num_coefficients(len(support)) for support in supports]
        ends = np.cumsum(counts).tolist()
        self.span = {s: slice(end - count, end) for s, count, end in zip(supports, counts, ends)}
        self.size = ends[-1]
        #: The number of qubits on which each coefficient acts.
        self.weight = np.repeat([len(support) for support in supports], counts)
        b, c = np.hstack([exact_terms(len(support)) for support in supports])
        self.coherent = c == 0
        self.diagonal = b == c
        partners = [
            self.span[s].start + place_of(len(s))[exact_terms(len(s))[::-1]] for s in supports
        ]
        #: The other part of the same complex coefficient, or the coefficient itself if real.
        self.partner = np.where(self.coherent, np.arange(self.size), np.concatenate(partners))

    @cached_property
    def aliases(self) -> sparse.csr_array:
        """The matrix A for which the paper's local extension sums are ``(1 + A) theta``."""
        rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
        for support, span in self.span.items():
            for size in range(1, len(support)):
                for places in combinations(range(len(support)), size):
                    inner = self.span[tuple(support[place] for place in places)]
                    extensions = _extensions(places, len(support))
                    rows.append(np.arange(inner.start, inner.stop).repeat(extensions.shape[1]))
                    columns.append(span.start + extensions.ravel())
        where = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(where[0])), where), shape=(self.size, self.size))

    def flatten(self, terms: Terms) -> np.ndarray:
        """Return the vector of those ``terms`` that lie in this layout."""
        vector = np.zeros(self.size)
        for support in self.span.keys() & terms.keys():
            vector[self.span[support]] = terms[support]
        return vector

    def split(self, vector: np.ndarray) -> Terms:
        """Return the supports on which ``vector`` is not zero, with their coefficients."""
        return {support: vector[span] for support, span in self.span.items() if vector[span].any()}


class LocalLayout(Layout):
    """A layout on the qubits 0, 1, ... of one small window, with its dense generator."""

    def __init__(self, regions: Sequence[Support]):
        super().__init__(closure(regions))
        self.regions = list(regions)
        self.num_qubits = n = 1 + max(map(max, regions))
        packed = np.concatenate([embedded(support, n) for support in self.supports])
        identity = sparse.eye_array(self.size, format="csr")
        #: From coefficients to the window's flat generator, and back.
        self.to_generator = to_generator(n)[:, packed]
        self.from_generator = to_coefficients(n)[packed]
        #: From coefficients to local extension sums, and back. A^3 is zero on three qubits.
        self.to_sums = identity + self.aliases
        self.from_sums = identity - self.aliases + self.aliases @ self.aliases

    def on(self, qubits: Sequence[int]) -> list[Support]:
        """Return the supports when the window lies on ``qubits``."""
        return [tuple(qubits[place] for place in support) for support in self.supports]


@cache
def local_layout(*regions: Support) -> LocalLayout:
    """Return the shared layout of a window made of these regions."""
    return LocalLayout(regions)


def full_layout(size: int) -> LocalLayout:
    """Return the layout of every coefficient on ``size`` qubits."""
    return local_layout(tuple(range(size)))
