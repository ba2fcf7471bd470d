"""Adding up, carrying and cutting the terms of models that need not be physical."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from scipy import linalg

from ..algebra.checks import ROUNDING
from ..algebra.operators import diagonalize
from ..algebra.paulis import Support, label_of, parse, phase, support_of
from ..dynamics.program import Gate
from ..model.export.twirl import conjugation
from ..model.lindbladian import Lindbladian

#: An instruction's name and its physical qubits.
Key = tuple[str, Support]

#: Gamma by its two labels, and h by its label and an empty one.
Terms = dict[tuple[str, str], complex]

# These many nodes average a term over half a turn to six digits.
_NODES = 8

# For one gate, smaller terms than this are rounding error.
_NO_ERROR = 1e-13


def terms_of(model: Lindbladian) -> Terms:
    """Return a model's h and gamma."""
    return {**{(label, ""): value for label, value in model.h.items()}, **model.gamma}


def model_of(terms: Terms, qubits: Iterable[int], time_unit: str = "layer") -> Lindbladian:
    """Return the model of some terms, on ``qubits`` and any others that they touch."""
    h = {b: value.real for (b, c), value in terms.items() if not c}
    gamma = {key: value for key, value in terms.items() if key[1]}
    touched = {qubit for key in terms for qubit in place_of(key)}
    return Lindbladian(h, gamma, qubits={*qubits, *touched}, time_unit=time_unit)


def place_of(key: tuple[str, str]) -> Support:
    """Return the qubits of a term."""
    return support_of(*filter(None, key))


def summed(*weighted: tuple[float, Mapping[tuple[str, str], complex]]) -> Terms:
    """Return the sum of several sets of terms, each times a weight."""
    total: Terms = defaultdict(complex)
    for weight, terms in weighted:
        for key, value in terms.items():
            total[key] += weight * value
    return {key: value for key, value in total.items() if abs(value) > _NO_ERROR}


def within(terms: Terms, qubits: Collection[int]) -> Terms:
    """Return the terms that act on no other qubit."""
    inside = set(qubits)
    return {key: value for key, value in terms.items() if inside.issuperset(place_of(key))}


def beside_ground(terms: Terms, qubits: Collection[int]) -> Terms:
    """Return what the terms do to ``qubits`` while all others are in 0. A ZZ is then a detuning."""
    found: Terms = defaultdict(complex)
    for key, value in terms.items():
        if not any(qubit in qubits for qubit in place_of(key)):
            continue
        left, right = (parse(label) if label else {} for label in key)
        for qubit in (left.keys() | right.keys()).difference(qubits):
            first, second = left.pop(qubit, 0), right.pop(qubit, 0)
            value *= complex(phase(second, first, 1)) * (first ^ second in (0, 3))
        b, c = label_of(left), label_of(right)
        if key[1] and not c:  # With its mirror entry, this is a Hamiltonian.
            value = -value.imag
        if b and value:
            found[b, c] += value
    return dict(found)


def positive(terms: Terms) -> Terms:
    """Return the terms without gamma's negative rates, with the others scaled to keep the sum."""
    modes = diagonalize({key: value for key, value in terms.items() if key[1]})
    kept = [(rate, mode) for rate, mode in modes if rate > 0]
    scale = max(sum(rate for rate, _ in modes), 0) / (sum(rate for rate, _ in kept) or 1)
    found: Terms = defaultdict(complex, {key: value for key, value in terms.items() if not key[1]})
    for rate, mode in kept if scale else ():
        for b, left in mode.items():
            for c, right in mode.items():
                found[b, c] += scale * rate * left * right.conjugate()
    return dict(found)


def idling_during(idle: Terms, gates: Mapping[Key, float], duration: float) -> Terms:
    """Return the error that idle terms leave after ``duration``, in which ``gates`` start at once.

    A gate turns evenly for its length, and carries with it what has happened so far. Devices echo
    a two-qubit gate in many ways, so terms that reach out of one are left as they are.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    pairs = {qubit: set(on) for _, on in gates if len(on) == 2 for qubit in on}
    found: Terms = defaultdict(complex)
    for time, weight in zip((nodes + 1) / 2 * duration, weights / 2 * duration) if duration else ():
        back = [ideal_gate(key, min(time / t - 1, 0) if t else 0) for key, t in gates.items()]
        by_all, by_pulses = conjugation(back), conjugation([g for g in back if len(g.qubits) == 1])
        for (b, c), value in idle.items():
            on = place_of((b, c))
            moved = by_all if pairs.get(on[0], set()).issuperset(on) else by_pulses
            for left, first in moved(b).items():
                for right, second in moved(c).items() if c else [("", 1.0)]:
                    found[left, right] += weight * value * first * second
    return summed((1.0, found))


def ideal_gate(key: Key, power: float = 1.0) -> Gate:
    """Return a power of an instruction's unitary. A measurement turns nothing."""
    name, on = key
    return Gate(name, tuple(sorted(on)), _power(name, on[0] > on[-1], power))


@cache
def _power(name: str, backwards: bool, power: float) -> np.ndarray:
    if name.startswith("measure"):
        return np.eye(2)
    operator = Operator(get_standard_gate_name_mapping()[name])
    triangle, vectors = linalg.schur((operator.reverse_qargs() if backwards else operator).data)
    # Half a turn goes forwards, as an x pulse does, whatever the sign of the rounding error.
    angles = np.angle(triangle.diagonal() * np.exp(-1j * ROUNDING**0.5)) + ROUNDING**0.5
    return vectors * np.exp(1j * power * angles) @ vectors.conj().T


def infidelity(terms: Terms) -> tuple[float, float]:
    """Return the incoherent and the coherent part of a small error's process infidelity."""
    incoherent = sum(value.real for (b, c), value in terms.items() if b == c)
    return incoherent, sum(value.real**2 for (_, c), value in terms.items() if not c)
