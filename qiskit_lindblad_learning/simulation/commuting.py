"""Terms and gates that keep every qubit's Z a classical variable, as tables of effects.

A table has a row for each effect: its kind, its qubits ``a`` and ``b``, for a jump what it does to
each, its amount and the step at which it acts. A missing qubit is -1.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product

import numpy as np

from ..algebra.checks import ROUNDING
from ..algebra.paulis import parse, support_of
from .gates import Disturbance, Gate, Measurement

EFFECT = np.dtype(
    [
        ("kind", "i1"),
        ("a", "i4"),
        ("b", "i4"),
        ("on_a", "i1"),
        ("on_b", "i1"),
        ("amount", "f8"),
        ("step", "i4"),
        ("record", "i4"),
    ]
)

#: exp(-i amount Z_a Z_b); a covariance of random phases; a measurement of amount Z_a, which has a
#: ``record`` if its bit is kept; a time for which shifts act; the mean number of some jump; and how
#: far what was left out can move a qubit.
PHASE, DEPHASING, MEASURED, EXPOSURE, JUMP, LEFT_OUT = range(6)

#: A jump sets Z to +1 or -1, flips the qubit, or applies Z.
DECAY, EXCITE, FLIP, KICK = 1, -1, 2, 3


def table(rows: list[tuple]) -> np.ndarray:
    """Return the table of rows ``(kind, a, b, on_a, on_b, amount)``."""
    return np.array([(*row, 0, 0) for row in rows if row[-1]], EFFECT)


def effects(h: Mapping[str, float], gamma: Mapping[tuple[str, str], complex]) -> np.ndarray:
    """Return what a model does in one unit of time.

    Gamma is averaged over turns of each qubit about Z, and of the rest only these are kept: the
    diagonal on one or two qubits, each qubit's direction of decay, and the real entries between
    single Zs. Each of those steps leaves gamma positive.
    """
    rows: list[tuple] = []
    lost: list[tuple[tuple[int, ...], float]] = []
    for label, value in h.items():
        if set((letters := parse(label)).values()) == {3} and len(letters) <= 2:
            rows.append((PHASE, *(*letters, -1)[:2], 0, 0, value))
        else:
            lost.append((tuple(letters), value))
    patterns: dict[tuple, dict[tuple, float]] = defaultdict(dict)
    bias: dict[int, float] = defaultdict(float)
    for (b, c), rate in gamma.items():
        left, right = parse(b), parse(c)
        both = (*left.values(), *right.values())
        if both == (3, 3):
            rows.append((DEPHASING, *left, *right, 0, 0, rate.real))
            lost.append((support_of(b, c), rate.imag))
        elif b == c and len(left) <= 2:
            pattern = tuple((q, KICK if letter == 3 else FLIP) for q, letter in left.items())
            patterns[pattern][tuple(left.values())] = rate.real
        elif both in ((1, 2), (2, 1)) and left.keys() == right.keys():
            bias[min(left)] += rate.imag if both == (1, 2) else -rate.imag
            lost.append((tuple(left), rate.real))
        else:
            lost.append((support_of(b, c), abs(rate)))
    for pattern, rates in patterns.items():
        alike = list(product(*[(3,) if action == KICK else (1, 2) for _, action in pattern]))
        total, on = sum(rates.values()), tuple(q for q, _ in pattern)
        uneven = sum(abs(rates.get(letters, 0.0) - total / len(alike)) for letters in alike)
        lost.append((on, uneven if uneven > ROUNDING * total else 0.0))
        if len(pattern) == 2:
            rows.append((JUMP, *on, pattern[0][1], pattern[1][1], total))
        else:
            for action in (DECAY, EXCITE):
                rate = total - action * bias[on[0]]
                rows.append((JUMP, on[0], -1, action, 0, rate if rate > ROUNDING * total else 0.0))
    rows += [(LEFT_OUT, q, -1, 0, 0, 2 * abs(size)) for on, size in lost for q in on]
    return table(rows)


def is_classical(gate: Gate) -> bool:
    """Whether the ideal gate takes each basis state to one other, without entangling flips."""
    if isinstance(gate, Measurement | Disturbance):
        return True
    return gate.ideal.flips or (gate.ideal.diagonal and len(gate.qubits) <= 2)


def gate_effects(gate: Gate) -> np.ndarray:
    """Return the phases of a classical gate, which act before its flip."""
    if isinstance(gate, Measurement):
        return np.array([(MEASURED, *gate.qubits, -1, 0, 0, 1.0, 0, gate.record or 0)], EFFECT)
    if isinstance(gate, Disturbance):
        return table([])
    assert gate.ideal.unitary is not None
    angles = -np.angle(gate.ideal.unitary.sum(axis=0))
    if len(gate.qubits) == 1:
        (a,), half = gate.qubits, (angles[0] - angles[1]) / 2
        return table([(PHASE, a, -1, 0, 0, half), (LEFT_OUT, a, -1, 0, 0, gate.pulse_error)])
    a, b = gate.qubits
    parts = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) @ angles / 4
    places = [(a, -1), (b, -1), (min(a, b), max(a, b))]
    return table([(PHASE, *on, 0, 0, part) for on, part in zip(places, parts)])


def toggled(rows: np.ndarray, signs: np.ndarray, step: int, scale: float = 1.0) -> np.ndarray:
    """Return a table ``step`` steps later, for qubits that flips have given these ``signs``.

    The last sign is 1, and serves for a missing qubit.
    """
    rows = rows.copy()
    rows["step"] += step
    first = signs[rows["a"]]
    rows["amount"] *= scale * np.where(rows["kind"] <= EXPOSURE, first * signs[rows["b"]], 1)
    rows["on_a"] *= np.where(np.abs(rows["on_a"]) == 1, first, 1)
    return rows
