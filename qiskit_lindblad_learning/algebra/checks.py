"""Argument checks. Each error names the argument, what was expected and what came."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from numbers import Integral, Real
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Instruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

#: Relative size below which a number counts as rounding error.
ROUNDING = 1e-10

# Real data is a few levels deep. Qiskit and Aer run out of stack at some 200 levels of circuits.
_MAX_LEVELS, _MAX_CIRCUIT_LEVELS = 32, 100

# A longer sequence, such as range(10**9), takes gigabytes before its entries can be checked.
_MAX_ENTRIES = 10**7

_CONTAINERS = (Mapping, list, tuple, set, frozenset)
_PLAIN_STEPS = {*get_standard_gate_name_mapping(), "barrier"}


def shown(value: Any) -> str:
    """Return ``repr(value)``, unless it is nested too deeply to have one."""
    return f"a deeply nested {type(value).__name__}" if _is_deep(value) else repr(value)


def shallow(name: str, value: Any) -> Any:
    """Return a container or a circuit, if code that recurses can get to the bottom of it."""
    if _is_deep(value):
        raise ValueError(
            f"{name} must be nested at most {_levels(value)} levels deep, got a deeper "
            f"{type(value).__name__}"
        )
    return value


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


def _levels(value: Any) -> int:
    return _MAX_CIRCUIT_LEVELS if isinstance(value, QuantumCircuit) else _MAX_LEVELS


def _is_deep(value: Any) -> bool:
    level = {id(value): value}
    for _ in range(_levels(value) + 1):
        if not (level := {id(part): part for each in level.values() for part in _parts(each)}):
            return False
    return True


def _parts(value: Any) -> Iterable[Any]:
    """Return the containers in a container, or the circuits in a circuit."""
    if isinstance(value, _CONTAINERS):
        items = [*value, *value.values()] if isinstance(value, Mapping) else value
        # The types are gathered first, so that no Python loop runs over shots.
        kinds = tuple(kind for kind in set(map(type, items)) if issubclass(kind, _CONTAINERS))
        return [item for item in items if isinstance(item, kinds)] if kinds else ()
    if not isinstance(value, QuantumCircuit) or value.count_ops().keys() <= _PLAIN_STEPS:
        return ()
    return chain.from_iterable(_bodies(s.operation) for s in value.data if not s.is_standard_gate())


def _bodies(operation: Any) -> Iterable[QuantumCircuit]:
    # A gate with a matrix of its own is never opened, and would have to be synthesised here.
    opened = isinstance(operation, Gate) and not hasattr(operation, "__array__")
    if (opened or type(operation) is Instruction) and operation.definition is not None:
        return [operation.definition]
    return getattr(operation, "blocks", ())
