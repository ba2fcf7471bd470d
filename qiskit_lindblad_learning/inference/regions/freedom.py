"""What a fit may vary: which coefficients, in which combinations, and which flaws."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...algebra.layout import LocalLayout, embedded, exact_terms, local_layout, place_of
from ...algebra.paulis import Support, digit, index_of, support_of
from ...algebra.supports import num_coefficients
from ...algebra.transfer import to_coefficients, to_generator, z_turn
from .erasure import learnable

_LABEL = "((?:[XYZ][0-9]+)+)"

#: A support's ``terms``, and its places that are measured.
_Choice = tuple[str | tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Axes:
    """The free combinations of a window's coefficients."""

    layout: LocalLayout
    #: Orthonormal columns, shaped (coefficients, combinations).
    matrix: sparse.csc_array
    #: A coefficient that is typical of each combination.
    lead: np.ndarray
    #: Whether every idle qubit is expected to have it: detuning, ZZ, relaxation or dephasing.
    usual: np.ndarray
    #: Whether it is known to change some qubit's Z.
    asymmetric: np.ndarray
    #: By coefficient, whether no measurement erases it.
    lasting: np.ndarray

    @cached_property
    def excluded(self) -> np.ndarray:
        """The coefficients that no combination holds, though one could."""
        return np.setdiff1d(np.flatnonzero(self.lasting), self.matrix.indices)

    def columns(self, chosen: np.ndarray) -> np.ndarray:
        """Return some of the combinations as a dense array."""
        return self.matrix[:, chosen].toarray()


@dataclass(frozen=True)
class Freedom:
    """See :func:`learn` for ``terms`` and ``slow_noise``."""

    #: A name such as ``"idle"``, or for each support the positions of its free coefficients.
    terms: str | Mapping[Support, tuple[int, ...]] = "all"
    slow_noise: bool = True
    #: The preparation errors that the user stated.
    preparation_error: Mapping[int, float] = field(default_factory=dict)
    #: The qubits that each repeat measures.
    measured: frozenset[int] = frozenset()

    @property
    def restricted(self) -> bool:
        """Whether some coefficients are taken to be zero."""
        return self.terms != "all"

    def allowed(self, support: Support) -> np.ndarray:
        """Return which of the coefficients on exactly ``support`` may be non-zero."""
        return _allowed(len(support), *self._choice(support))

    def erased(self, support: Support) -> np.ndarray:
        """Return which coefficients a measurement fixes at 0, or ties to others."""
        return _erased(len(support), *self._choice(support))

    def with_rows(self, names: Sequence[str], supports: Sequence[Support]) -> "Freedom":
        """Return the freedom on ``supports`` with the coefficients of these rows too."""
        more = term_positions(names)
        places = {
            s: {*np.flatnonzero(self.allowed(s)).tolist(), *more.get(s, ())} for s in supports
        }
        return replace(self, terms={s: tuple(sorted(own)) for s, own in places.items()})

    def axes(self, qubits: Support, regions: tuple[Support, ...]) -> Axes:
        """Return the free combinations on a window."""
        layout = local_layout(*regions)
        return _axes(layout, tuple(self._choice(support) for support in layout.on(qubits)))

    def _choice(self, support: Support) -> _Choice:
        terms = self.terms if isinstance(self.terms, str) else self.terms.get(support, ())
        return terms, tuple(i for i, qubit in enumerate(support) if qubit in self.measured)


def checked_terms(terms: Any) -> str | list[str]:
    """Return a ``terms`` argument as a known name or as a list of row names."""
    expected = "terms must be 'all', 'pauli', 'idle' or a list of names such as 'gamma_Z0_Z1'"
    if isinstance(terms, str) and terms in ("all", "pauli", "idle"):
        return terms
    if isinstance(terms, str) or not isinstance(terms, Iterable) or not (names := list(terms)):
        raise ValueError(f"{expected}, got {terms!r}")
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(
            f"h_{_LABEL}|gamma_{_LABEL}_{_LABEL}", name
        ):
            raise ValueError(f"{expected}, got {name!r} in the list")
    return names


def term_positions(names: Sequence[str]) -> dict[Support, tuple[int, ...]]:
    """Return where the named coefficients lie. An entry of gamma brings its mirror image."""
    found: dict[Support, set[int]] = defaultdict(set)
    for name in names:
        labels = name.split("_")[1:]
        support = support_of(*labels)
        b, c = [*(index_of(label, support) for label in labels), 0][:2]
        place = place_of(len(support))
        found[support].update([int(place[b, c]), *([int(place[c, b])] if c else [])])
    return {support: tuple(sorted(places)) for support, places in found.items()}


@lru_cache(256)
def _axes(layout: LocalLayout, choices: tuple[_Choice, ...]) -> Axes:
    blocks = [_free(len(s), *choice) for s, choice in zip(layout.supports, choices)]
    matrix = sparse.csc_array(sparse.block_diag(blocks, format="csc"))
    idle = sparse.block_diag([_columns(len(s), "idle") for s in layout.supports], format="csc")
    usual = (matrix.T @ idle).power(2) @ np.ones(idle.shape[1]) > 0.4
    asymmetric = [
        np.sum(block * (_projector(len(s)) @ block), axis=0) < 0.5
        if choice in ("all", "pauli") and len(s) < 3
        else np.zeros(block.shape[1], bool)
        for block, s, (choice, _) in zip(blocks, layout.supports, choices)
    ]
    lead = matrix.indices[matrix.indptr[:-1]]
    lasting = [_allowed(len(s), "all", places) for s, (_, places) in zip(layout.supports, choices)]
    return Axes(layout, matrix, lead, usual, np.concatenate(asymmetric), np.concatenate(lasting))


@cache
def _allowed(size: int, choice: str | tuple[int, ...], measured: tuple[int, ...]) -> np.ndarray:
    return abs(_free(size, choice, measured)).sum(axis=1) > 0


@cache
def _erased(size: int, choice: str | tuple[int, ...], measured: tuple[int, ...]) -> np.ndarray:
    whole, left = (_free(size, choice, each).power(2).sum(axis=1) for each in ((), measured))
    return ~np.isclose(whole, left)


@cache
def _free(size: int, choice: str | tuple[int, ...], measured: tuple[int, ...]) -> sparse.csc_array:
    columns = _columns(size, choice)
    return learnable(columns, size, measured) if measured else columns


@cache
def _columns(size: int, choice: str | tuple[int, ...]) -> sparse.csc_array:
    identity = sparse.eye_array(num_coefficients(size), format="csc")
    if choice == "all":
        return _by_symmetry(size) if size < 3 else identity
    if choice == "pauli":
        b, c = exact_terms(size)
        # Only on one qubit do the combinations by symmetry keep to the diagonal.
        every = _by_symmetry(size) if size == 1 else identity
        return every[:, abs(every).T @ ((c != 0) & (b != c)).astype(float) == 0]
    if choice != "idle":
        return identity[:, list(choice)]
    place = place_of(size)
    if size > 1:
        return identity[:, [place[15, 0]] if size == 2 else []]
    relaxation = (identity[:, [place[1, 1]]] + identity[:, [place[2, 2]]]) / 2**0.5
    return sparse.hstack([identity[:, place[[3, 3, 2], [0, 3, 1]]], relaxation], format="csc")


def _by_symmetry(size: int) -> sparse.csc_array:
    """Return combinations of which each either commutes with every qubit's Z or has no such part.

    For example gamma_XX + gamma_YY and gamma_XX - gamma_YY. The sparse model of an ordinary idle
    device then commutes with Z exactly, whatever the noise, and has a closed form.
    """
    projector = _projector(size)
    families = defaultdict(list)
    for position, sides in enumerate(zip(*exact_terms(size))):
        kinds = [tuple("IEEZ"[digit(side, place)] for place in range(size)) for side in sides]
        families[frozenset(kinds)].append(position)
    matrix = np.eye(len(projector))
    for family in families.values():
        part = projector[np.ix_(family, family)]
        left = np.hstack([part, np.eye(len(family)) - part])
        for position in family:
            column = left[:, np.argmax(np.linalg.norm(left, axis=0) > 1e-6)]
            matrix[family, position] = column = column / np.linalg.norm(column)
            left = left - np.outer(column, column @ left)
    return sparse.csc_array(np.where(np.abs(matrix) > 1e-9, matrix, 0.0))


@cache
def _projector(size: int) -> np.ndarray:
    """Return the projector on the coefficients that commute with every Z: a mean over turns."""
    packed = embedded(range(size), size)
    generators = to_generator(size)[:, packed].toarray().T.reshape(-1, 4**size, 4**size)
    for place in range(size):
        turns = [linalg.expm(z_turn(size, place) * 2 * np.pi * k / 3) for k in range(3)]
        generators = sum(turn @ generators @ turn.T for turn in turns) / 3
    return to_coefficients(size)[packed] @ generators.reshape(len(packed), -1).T
