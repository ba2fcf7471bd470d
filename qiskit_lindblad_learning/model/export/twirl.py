"""The Pauli noise that twirling makes of a layer's error."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from ...algebra.checks import ROUNDING
from ...algebra.operators import canonical
from ...algebra.paulis import LETTERS, parse, spell, support_of
from ...algebra.unitaries import transfer_matrix
from ...dynamics.program import Gate

# A gate within about 1e-4 rad of a Clifford gate, such as rzz(1.5708), is twirled as that one.
_NOT_CLIFFORD = 1e-8

# A term matters if it can move a value by as much as a usual readout error. It adds up until the
# Pauli noise has damped the value, or for the depth of the deepest mitigated circuits.
_NOTICEABLE, _DEEPEST = 0.05, 10_000


def twirled_rates(
    h: Mapping[str, float],
    gamma: Mapping[tuple[str, str], complex],
    shift_variances: Mapping[int, float],
    moved_through: Sequence[Gate] = (),
) -> dict[str, float]:
    """Return the rate of each Pauli in the twirl of ``exp(L)``.

    The rates are exact for any one term of h and for Pauli noise. Products of two different small
    terms are left out where they add to a Pauli of their own.

    Args:
        h: The Hamiltonian of L, in rad.
        gamma: Its dissipative coefficients.
        shift_variances: By qubit, the variance of a random angle about Z, in rad^2.
        moved_through: Gates that L follows. The rates are then those of the same error before them.
    """
    moved = conjugation(moved_through)
    angles = _summed((p, value * w) for a, value in h.items() for p, w in moved(a).items())
    rates = [(pauli, _rate_of_turn(pauli, angle)) for pauli, angle in angles.items()]
    for (b, c), value in gamma.items():
        rates += [(p, value.real * w * moved(c).get(p, 0.0)) for p, w in moved(b).items()]
    for qubit, variance in shift_variances.items():
        rates += [(p, variance / 4 * w**2) for p, w in moved(f"Z{qubit}").items()]
    total = _summed(rates)
    largest = max(map(abs, total.values()), default=0.0)
    return {pauli: rate for pauli, rate in total.items() if abs(rate) > ROUNDING * largest}


def conjugation(gates: Sequence[Gate]) -> Callable[[str], dict[str, float]]:
    """Return what takes a Pauli after some disjoint gates to the same operator before them."""
    block_of = {qubit: block for block in gates for qubit in block.qubits}
    matrices = {block.qubits: transfer_matrix(block.unitary).round(14) for block in gates}

    @cache
    def moved(label: str) -> dict[str, float]:
        """Expand ``U^dagger P U`` in Paulis."""
        factors = parse(label)
        terms = {"".join(f"{LETTERS[p]}{q}" for q, p in factors.items() if q not in block_of): 1.0}
        for on in {block_of[qubit].qubits for qubit in factors if qubit in block_of}:
            row = matrices[on][sum(factors.get(q, 0) << 2 * i for i, q in enumerate(on))]
            terms = {
                start + spell(index, on): weight * row[index]
                for start, weight in terms.items()
                for index in np.flatnonzero(np.abs(row) > ROUNDING).tolist()
            }
        return {canonical(term): weight for term, weight in terms.items()}

    return moved


def untwirled_terms(
    h: Mapping[str, float],
    gamma: Mapping[tuple[str, str], complex],
    shift_variances: Mapping[int, float],
    gates: Sequence[Gate],
    rates: Mapping[str, float],
) -> list[str]:
    """Name the terms that no twirl of the gates makes random and that matter, largest first.

    A twirl can use only the Paulis that a gate takes to Paulis. A term that commutes with all of
    those stays as it is. ``rates`` are those of :func:`twirled_rates`.
    """
    twirls: dict[int, list[dict[int, int]]] = {}
    for gate in gates:
        (rows,) = np.nonzero(np.abs(transfer_matrix(gate.unitary)).max(axis=1) > 1 - _NOT_CLIFFORD)
        if len(rows) < 4 ** len(gate.qubits):
            paulis = [{q: r >> 2 * i & 3 for i, q in enumerate(gate.qubits)} for r in rows.tolist()]
            twirls |= dict.fromkeys(gate.qubits, paulis)
    if not twirls:
        return []
    damping = _summed((str(q), rate) for label, rate in rates.items() for q in parse(label))

    def stays(size: float, left: str, right: str = "") -> bool:
        first, second = parse(left), parse(right) if right else {}
        product = {q: p for q in first | second if (p := first.get(q, 0) ^ second.get(q, 0))}
        rate = max(damping[str(qubit)] for qubit in support_of(left, right or left))
        return 2 * size > _NOTICEABLE * max(2 * rate, 1 / _DEEPEST) and all(
            qubit in twirls and all(_commute(product, pauli) for pauli in twirls[qubit])
            for qubit in product
        )

    terms: list[tuple[float, str, tuple[str, ...]]] = [
        *((abs(value), f"h_{a}", (a,)) for a, value in h.items()),
        *((abs(value), f"gamma_{b}_{c}", (b, c)) for (b, c), value in gamma.items() if b < c),
        *((v**0.5 / 2, f"qubit {q}'s slow noise", (f"Z{q}",)) for q, v in shift_variances.items()),
    ]
    return [name for size, name, labels in sorted(terms, reverse=True) if stays(size, *labels)]


def _commute(first: Mapping[int, int], second: Mapping[int, int]) -> bool:
    return sum(second.get(qubit, 0) not in (0, p) for qubit, p in first.items()) % 2 == 0


def _rate_of_turn(pauli: str, angle: float) -> float:
    """Twirled, ``exp(-i angle P)`` applies P with probability sin^2 = (1 - exp(-2 rate)) / 2."""
    if abs(angle) >= math.pi / 4:
        raise ValueError(
            f"a coherent error must be below pi/4 to have a Pauli rate, got {angle:.3g} rad on "
            f"{pauli}"
        )
    return -math.log1p(-2 * math.sin(angle) ** 2) / 2


def _summed(terms: Iterable[tuple[str, float]]) -> dict[str, float]:
    result: dict[str, float] = defaultdict(float)
    for label, value in terms:
        result[label] += float(value)
    return result
