"""Argument checks. Each error names the argument, what was expected and what came."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

#: Relative size below which a number counts as rounding error.
ROUNDING = 1e-10


def integer(name: str, value: Any, minimum: int, maximum: float = math.inf) -> int:
    """Return ``value`` as an int, if it is a whole number in the range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not minimum <= int(value) <= maximum
    ):
        span = f"of at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum:,}"
        raise ValueError(f"{name} must be an integer {span}, got {value!r}")
    return int(value)


def finite(name: str, value: Any) -> float:
    """Return ``value`` as a float, if it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, got {value!r}")
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return ``value`` as a float, if it is finite and above zero."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be {'zero or ' * or_zero}positive, got {value!r}")
    return number


def probability(name: str, value: Any, maximum: float = 1.0) -> float:
    """Return ``value`` as a float, if it lies from 0 to ``maximum``."""
    number = finite(name, value)
    if not 0 <= number <= maximum:
        raise ValueError(f"{name} must be a probability from 0 to {maximum:g}, got {value!r}")
    return number


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return ``value``, if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def distinct_qubits(name: str, value: Any) -> tuple[int, ...]:
    """Return ``value`` as a tuple, if it lists one or more different qubits."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ValueError(f"{name} must be a sequence of qubit indices, got {value!r}")
    qubits = tuple(integer(f"each qubit of {name}", qubit, 0) for qubit in value)
    if not qubits or len(set(qubits)) < len(qubits):
        raise ValueError(f"{name} must list one or more qubits, each once, got {list(qubits)}")
    return qubits


def per_qubit(name: str, value: Any, qubits: Sequence[int]) -> dict[int, Any]:
    """Spread one value, a sequence in the order of ``qubits``, or a mapping over the qubits."""
    if isinstance(value, Mapping):
        # JSON turns integer keys into strings.
        given = {int(q) if isinstance(q, str) and q.isdigit() else q: v for q, v in value.items()}
        if unknown := [q for q in given if q not in qubits]:
            raise ValueError(f"{name} names qubits {unknown}, expected some of {list(qubits)}")
        return given
    if isinstance(value, str) or not isinstance(value, Iterable):
        return dict.fromkeys(qubits, value)
    values = list(value)
    if len(values) != len(qubits):
        raise ValueError(f"{name} must have {len(qubits)} entries, one a qubit, got {len(values)}")
    return dict(zip(qubits, values))
