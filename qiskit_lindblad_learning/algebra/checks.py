"""Argument checks. Each error names the argument, what was expected and what came."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

#: Relative size below which a number counts as rounding error.
ROUNDING = 1e-10

# Real data is a few levels deep, and NumPy takes few more than this.
_MAX_LEVELS = 32

# A longer sequence, such as range(10**9), takes gigabytes before its entries can be checked.
_MAX_ENTRIES = 10**7

_CONTAINERS = (Mapping, list, tuple, set, frozenset)


def _containers(value: Any) -> Iterable[Any]:
    if not isinstance(value, _CONTAINERS):
        return ()
    items = [*value, *value.values()] if isinstance(value, Mapping) else value
    # The types are gathered first, so that no Python loop runs over shots.
    kinds = tuple(kind for kind in set(map(type, items)) if issubclass(kind, _CONTAINERS))
    return [item for item in items if isinstance(item, kinds)] if kinds else ()


def shallow(
    name: str,
    value: Any,
    parts: Callable[[Any], Iterable[Any]] = _containers,
    levels: int = _MAX_LEVELS,
) -> Any:
    """Return ``value``, if code that recurses into its ``parts`` can get to the bottom of it."""
    level = {id(value): value}
    for _ in range(levels + 1):
        if not (level := {id(part): part for each in level.values() for part in parts(each)}):
            return value
    raise ValueError(
        f"{name} must be nested at most {levels} levels deep, got a deeper {type(value).__name__}"
    )


def shown(value: Any) -> str:
    """Return ``repr(value)``, unless it is nested too deeply to have one."""
    try:
        shallow("value", value)
    except ValueError:
        return f"a deeply nested {type(value).__name__}"
    return repr(value)


def entries(name: str, value: Any) -> list[Any]:
    """Return one value, or those of a sequence or an array, as a flat list."""
    if isinstance(value, Sequence) and len(value) > _MAX_ENTRIES:
        raise ValueError(f"{name} must have at most {_MAX_ENTRIES:,} entries, got {len(value):,}")
    shallow(name, value)
    try:
        return np.ravel(value).tolist()
    except ValueError:
        raise ValueError(f"{name} must be a number or an array, got {value!r:.60}") from None


def integer(name: str, value: Any, minimum: int, maximum: float = math.inf) -> int:
    """Return ``value`` as an int, if it is a whole number in the range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not minimum <= int(value) <= maximum
    ):
        span = f"of at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum:,}"
        raise ValueError(f"{name} must be an integer {span}, got {shown(value)}")
    return int(value)


def finite(name: str, value: Any) -> float:
    """Return ``value`` as a float, if it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, got {shown(value)}")
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return ``value`` as a float, if it is finite and above zero."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be {'zero or ' * or_zero}positive, got {shown(value)}")
    return number


def probability(name: str, value: Any, maximum: float = 1.0) -> float:
    """Return ``value`` as a float, if it lies from 0 to ``maximum``."""
    number = finite(name, value)
    if not 0 <= number <= maximum:
        raise ValueError(f"{name} must be a probability from 0 to {maximum:g}, got {shown(value)}")
    return number


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return ``value``, if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}, got {shown(value)}"
        )
    return value


def distinct_qubits(name: str, value: Any) -> tuple[int, ...]:
    """Return ``value`` as a tuple, if it lists one or more different qubits."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ValueError(f"{name} must be a sequence of qubit indices, got {shown(value)}")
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
