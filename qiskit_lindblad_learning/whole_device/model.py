"""What is known of a device, and whether that covers a circuit."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from ..algebra.paulis import Support
from ..model.lindbladian import Lindbladian
from .terms import Key, Terms, beside_ground, place_of, terms_of

#: The names under which idling and the last measurement of a qubit are doubted or missing.
IDLE, READOUT = "delay", "readout"

#: The gates that are the same in both directions.
SYMMETRIC = ("cz", "iswap")

# The most instructions that fit in a warning.
_MAX_NAMED = 6


@dataclass(frozen=True, repr=False)
class DeviceModel:
    """The numbers of a :class:`DeviceNoise`. An instruction's key is like ``("cz", (0, 1))``."""

    #: What acts all the time, in 1/s, with its slow noise.
    idle: Lindbladian
    #: By instruction, what follows it beyond the idle noise of its duration. It may reach the
    #: neighbours, and as a difference of two estimates it may have small negative rates.
    gate_errors: Mapping[Key, Lindbladian]
    #: By instruction, its length in s as the backend reported it, or 0.
    durations: Mapping[Key, float]
    #: By qubit, P(1|0) and P(0|1).
    readout_errors: Mapping[int, tuple[float, float]]
    #: By instruction, why its fit was bad. Idling goes by ``"delay"``.
    doubts: Mapping[Key, str]
    #: By instruction, why the run gave no values for it. The last measurement is ``"readout"``.
    unlearned: Mapping[Key, str]
    #: The backend's number of qubits.
    num_qubits: int
    #: The backend's sample in s.
    dt: float | None

    def _key(self, name: str, on: Support) -> Key:
        """Return the key of an instruction's error, or refuse it."""
        if name in ("rz", "id") and on[0] in self.idle.qubits:
            return name, on
        for key in [(name, on), *[(name, on[::-1])] * (name in SYMMETRIC)]:
            if key in self.unlearned:
                raise ValueError(f"{spelled(key)} was not learned: {self.unlearned[key]}")
            if key in self.gate_errors or (name in (IDLE, READOUT) and on[0] in self.idle.qubits):
                return key
        names = sorted({"rz", IDLE, *(name for name, _ in self.gate_errors)})
        advice = "Transpile the circuit for to_simulator(), whose target has just those"
        if name.startswith("measure"):
            advice = "To measure before a qubit's end, learn that with the option measured"
        raise ValueError(
            f"{spelled((name, on))} was not learned. The model has {', '.join(names)} and a last "
            f"measurement, on the qubits and couplers that it ran on. {advice}."
        )

    def _warn_of_doubts(self, keys: Collection[Key], qubits: Collection[int]) -> None:
        """Idle noise acts on the qubits in use, whether or not they have a delay."""
        found = {
            key: why
            for key, why in {**self.doubts, **self.unlearned}.items()
            if key in keys or (key[0] == IDLE and any(qubit in qubits for qubit in key[1]))
        }
        if found:
            warnings.warn(
                f"the circuit depends on {listed(found)}, where the fit was bad, so the model may "
                f"be wrong there. For the first: {next(iter(found.values()))}",
                stacklevel=4,
            )

    def _idle_on(self, qubits: Collection[int]) -> Terms:
        """Return the idle terms of some qubits while the others are in 0."""
        near = {key: value for qubit in qubits for key, value in self._idle_terms[qubit].items()}
        return beside_ground(near, qubits)

    @cached_property
    def _idle_terms(self) -> Mapping[int, Terms]:
        found: dict[int, Terms] = defaultdict(dict)
        for key, value in terms_of(self.idle).items():
            for qubit in place_of(key):
                found[qubit][key] = value
        return found


def spelled(key: Key) -> str:
    """Return an instruction in words, such as ``cz on 0, 1``."""
    name, on = key
    return f"{'idling' if name == IDLE else name} on {', '.join(map(str, on))}"


def listed(keys: Iterable[Key]) -> str:
    """Return the first few of some instructions in words."""
    names = list(map(spelled, keys))
    more = len(names) - _MAX_NAMED
    return "; ".join(names[:_MAX_NAMED]) + f" and {more} more" * (more > 0)
