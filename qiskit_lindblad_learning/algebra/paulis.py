"""Pauli strings: their labels, their indices and their products.

The letters I, X, Y, Z are 0, 1, 2, 3. On a list of qubits, a string's index has one base-4 digit
for each qubit, the first qubit lowest. The product of two strings is then the XOR of their
indices, times a phase.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

LETTERS = "IXYZ"
STATES = "+-rl01"
BASES = "XYZ"

#: What stands for the basis of a qubit that was not measured, after the positions in ``BASES``.
UNREAD = 3

#: (1, <X>, <Y>, <Z>) of each of ``STATES``.
BLOCH = np.column_stack([np.ones(6), np.kron(np.eye(3), [[1], [-1]])])

_PHASES = np.array([[1, 1, 1, 1], [1, 1, 1j, -1j], [1, -1j, 1, 1j], [1, 1j, -1j, 1]])

Support = tuple[int, ...]


def parse(label: str, name: str = "a Pauli label") -> dict[int, int]:
    """Map each qubit of a label, sparse (``"X3Y7"``) or dense (``"IZX"``), to its letter."""
    if isinstance(label, str) and re.fullmatch("[IXYZ]+", label):
        factors = list(enumerate(reversed(label)))
    elif isinstance(label, str) and re.fullmatch("([IXYZ][0-9]+)+", label):
        factors = [(int(q), letter) for letter, q in re.findall("([IXYZ])([0-9]+)", label)]
    else:
        raise ValueError(
            f"{name} must use the letters I, X, Y, Z, as in 'X3Y7' or 'IZX', got {label!r}"
        )
    if len(dict(factors)) < len(factors):
        raise ValueError(f"{name} must name each qubit once, got {label!r}")
    return {q: LETTERS.index(letter) for q, letter in sorted(factors) if letter != "I"}


@lru_cache(2**16)
def support_of(*labels: str) -> Support:
    """Return the qubits on which any of the labels acts."""
    return tuple(sorted({qubit for label in labels for qubit in parse(label)}))


def index_of(label: str, qubits: Sequence[int]) -> int:
    """Return the index of a label among the strings on ``qubits``."""
    return sum(letter << 2 * qubits.index(qubit) for qubit, letter in parse(label).items())


def spell(index: int, qubits: Sequence[int]) -> str:
    """Return the sparse label of the string with this index on ``qubits``."""
    return label_of({qubit: digit(index, place) for place, qubit in enumerate(qubits)})


def label_of(letters: Mapping[int, int]) -> str:
    """Undo :func:`parse`."""
    return "".join(f"{LETTERS[letter]}{q}" for q, letter in sorted(letters.items()) if letter)


def digit(index: Any, place: int) -> Any:
    """Return the letter that a string, or each of an array of strings, has at one place."""
    return index >> 2 * place & 3


def moved(index: np.ndarray, places: Sequence[int]) -> np.ndarray:
    """Return the indices of strings after moving digit ``i`` to ``places[i]``."""
    result = np.zeros(np.shape(index), np.int64)
    for old, new in enumerate(places):
        result |= digit(index, old) << 2 * new
    return result


def phase(left: Any, right: Any, size: int) -> np.ndarray:
    """Return xi in ``P_left P_right = xi P_(left ^ right)`` for strings on ``size`` qubits."""
    result = np.ones((), complex)
    for place in range(size):
        result = result * _PHASES[digit(left, place), digit(right, place)]
    return result


def product_values(bloch: np.ndarray, strings: np.ndarray) -> np.ndarray:
    """Expectation values (states, strings) in product states given as (states, qubits, 4)."""
    values = np.ones((len(bloch), len(strings)), bloch.dtype)
    occupied = int(np.bitwise_or.reduce(strings))
    for place in range(bloch.shape[1]):
        if digit(occupied, place):
            values *= bloch[:, place, digit(strings, place)]
    return values
