"""What a simulated device does wrong, beside its idle model."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..algebra import checks
from ..algebra.paulis import Support, spell, support_of
from ..algebra.supports import clusters
from ..algebra.units import Unstated, is_physical
from ..model.lindbladian import Lindbladian
from .exchange import Exchange

#: The one-qubit gates that take a pulse. Turns about Z do not.
PULSES = ("sx", "x", "y", "h", "rx", "ry")
ONE_QUBIT_GATES = ("id", "rz", "z", "s", "sdg", *PULSES)
TWO_QUBIT_GATES = ("cz", "cx", "rzz", "ecr", "iswap")

#: A gate's name and its qubits, or ``None`` for wherever it acts.
GateKey = tuple[str, Support | None]

#: The most qubits of one operation: a qubit and its neighbours on a heavy-hex lattice.
MAX_TIED = 4

_SYMMETRIC = ("cz", "rzz", "iswap")


@dataclass(frozen=True)
class Flaws:
    """The checked options of :class:`.LindbladianSimulator`. Times are in s."""

    preparation: Mapping[int, float]
    readout: Mapping[int, tuple[float, float]]
    crosstalk: Mapping[tuple[int, int], float]
    wander: Mapping[int, float]
    over_rotation: Mapping[int, float]
    tilt: Mapping[int, float]
    durations: Mapping[GateKey, float]
    errors: Mapping[GateKey, float | Lindbladian]
    exchanges: Mapping[Support, Exchange]

    @property
    def beyond_aer(self) -> list[str]:
        """The options in use that a circuit handed to Aer would lose."""
        options = {
            "readout_crosstalk": self.crosstalk,
            "wander": self.wander,
            "over_rotation": self.over_rotation,
            "tilt": self.tilt,
            "pulse_time or gate_durations": any(self.durations.values()),
            "gate_errors": self.errors,
            "exchanges": self.exchanges,
        }
        return [name for name, used in options.items() if used]

    def duration(self, name: str, qubits: Support) -> float:
        """Return how long a gate takes."""
        return _entry(self.durations, name, qubits) or 0.0

    def error(self, name: str, qubits: Support) -> Lindbladian | None:
        """Return the generator of the error that follows a gate, if it was given one."""
        given = _entry(self.errors, name, qubits)
        if given is None or isinstance(given, Lindbladian):
            return given
        size = 2 ** len(qubits)
        rate = -np.log1p(-given * size / (size - 1)) / size**2
        labels = [spell(index, qubits) for index in range(1, size**2)]
        return Lindbladian(gamma={(p, p): rate for p in labels}, qubits=qubits, time_unit="layer")

    def exchange(self, qubits: Support) -> tuple[Support, Exchange] | None:
        """Return a gate's pair with the leaking qubit first, and its exchange, if it has one."""
        orders = (on for on in (qubits, qubits[::-1]) if on in self.exchanges)
        return next(((on, self.exchanges[on]) for on in orders), None)


def by_qubit(
    name: str, value: Any, qubits: Sequence[int], check: Callable[[str, Any], float]
) -> dict[int, float]:
    """Return the non-zero entries of an option that has a number for each qubit."""
    given = checks.per_qubit(name, value, qubits)
    return {qubit: number for qubit, entry in given.items() if (number := check(name, entry))}


def not_negative(name: str, value: Any) -> float:
    """Return ``value`` as a float, if it is finite and zero or more."""
    return checks.positive(name, value, or_zero=True)


def readout_pairs(errors: Any, qubits: Sequence[int]) -> dict[int, tuple[float, float]]:
    """Return P(1|0) and P(0|1) by qubit."""
    if isinstance(errors, tuple) and np.shape(errors) == (2,):
        errors = [errors] * len(qubits)
    pairs = {}
    for qubit, entry in checks.per_qubit("readout_error", errors, qubits).items():
        if np.shape(entry) not in ((), (2,)):
            raise ValueError(
                f"each readout_error must be one number or two, got {checks.shown(entry)}"
            )
        up, down = entry if np.ndim(entry) else (entry, entry)
        pairs[qubit] = (
            checks.probability("readout_error", up),
            checks.probability("readout_error", down),
        )
    return pairs


def crosstalk_pairs(
    value: Any, qubits: Sequence[int], edges: Sequence[Support] | None
) -> dict[tuple[int, int], float]:
    """Return by how much P(1|0) of each pair's first qubit rises when its second is in 1."""
    name = "readout_crosstalk"
    if not isinstance(value, Mapping):
        if checks.probability(name, value) and edges is None:
            raise ValueError(f"{name} as one number needs a coupling_map, got None")
        value = {pair: value for edge in edges or () for pair in (edge, edge[::-1])}
    result = {}
    for key, entry in value.items():
        a, b = _on(f"each key of {name}", key, 2, qubits)
        if rise := checks.probability(name, entry):
            result[a, b] = rise
    return result


def gate_durations_of(given: Any, pulse_time: Any, qubits: Sequence[int]) -> dict[GateKey, float]:
    """Return the durations, in which ``pulse_time`` fills in for the pulses not given."""
    pulses = dict.fromkeys(PULSES, not_negative("pulse_time", pulse_time))
    entries = _by_gate("gate_durations", pulses, qubits) | _by_gate("gate_durations", given, qubits)
    return {key: not_negative("each of gate_durations", value) for key, value in entries.items()}


def gate_errors_of(given: Any, qubits: Sequence[int]) -> dict[GateKey, float | Lindbladian]:
    """Return the errors, each an average gate error or a model."""
    errors = _by_gate("gate_errors", given, qubits)
    for (gate, on), error in errors.items():
        name = f"gate_errors[{gate if on is None else (gate, on)!r}]"
        if not isinstance(error, Lindbladian):
            # The error of a gate that leaves nothing of the state, which no finite rate gives.
            worst = 0.75 if gate in TWO_QUBIT_GATES else 0.5
            if not_negative(name, error) >= worst:
                raise ValueError(f"{name} must be below {worst}, got {error!r}")
        elif on is None:
            raise ValueError(f"{name} is a model, so its key must be (name, qubits)")
        elif is_physical(error.time_unit) and not isinstance(error._unit, Unstated):
            raise ValueError(f"{name} must have time_unit='layer', got {error.time_unit!r}")
        elif others := sorted({q for support, _ in error._sizes() for q in support} - set(qubits)):
            raise ValueError(f"{name} must act on the device's qubits alone, got terms on {others}")
        elif len(tied := max(pieces(error), key=len, default=())) > MAX_TIED:
            raise ValueError(
                f"{name} must tie at most {MAX_TIED} qubits together, got {list(tied)}"
            )
        elif error.slow_noise:
            raise ValueError(f"{name} must have no slow noise, which belongs in lindbladian")
        elif not error.is_completely_positive:
            raise ValueError(f"{name} must be completely positive, got a negative rate")
    return errors


def pieces(error: Lindbladian) -> dict[Support, Lindbladian]:
    """Split an error into the smallest parts that are each positive, by their qubits."""
    found: dict[Support, tuple[dict, dict]] = defaultdict(lambda: ({}, {}))
    for label, value in error.h.items():
        found[support_of(label)][0][label] = value
    home = {label: support_of(*labels) for labels in clusters(error.gamma) for label in labels}
    for key, rate in error.gamma.items():
        found[home[key[0]]][1][key] = rate
    return {on: Lindbladian(*terms, time_unit="layer") for on, terms in found.items()}


def exchanges_of(given: Any, qubits: Sequence[int]) -> dict[Support, Exchange]:
    """Return the exchanges by pair."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"exchanges must be a dictionary by pair, got {checks.shown(given)}")
    result = {}
    for key, exchange in (given or {}).items():
        pair = _on("each key of exchanges", key, 2, qubits)
        if not isinstance(exchange, Exchange):
            raise ValueError(f"exchanges[{pair}] must be an Exchange, got {checks.shown(exchange)}")
        if pair[::-1] in result:
            raise ValueError(f"exchanges must name each pair once, got {pair[::-1]} and {pair}")
        result[pair] = exchange
    return result


def _by_gate(name: str, given: Any, qubits: Sequence[int]) -> dict[GateKey, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{name} must be a dictionary by gate, got {checks.shown(given)}")
    result, gates = {}, get_standard_gate_name_mapping()
    for key, value in (given or {}).items():
        gate, on = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
        checks.one_of(f"each gate of {name}", gate, (*ONE_QUBIT_GATES, *TWO_QUBIT_GATES, "measure"))
        if on is not None:
            on = _on(f"the qubits of {gate} in {name}", on, gates[gate].num_qubits, qubits)
        result[gate, on] = value
    return result


def _on(name: str, value: Any, size: int, qubits: Sequence[int]) -> Support:
    on = checks.distinct_qubits(name, value)
    if len(on) != size or max(on) >= len(qubits):
        raise ValueError(
            f"{name} must be {size} of the {len(qubits)} qubits, got {checks.shown(value)}"
        )
    return on


def _entry(table: Mapping[GateKey, Any], name: str, qubits: Support) -> Any:
    places = (qubits, qubits[::-1] if name in _SYMMETRIC else qubits, None)
    return next((table[name, on] for on in places if (name, on) in table), None)
