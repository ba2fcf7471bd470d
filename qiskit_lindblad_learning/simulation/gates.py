"""A gate as the simulated device plays it."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Measure
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import PTM, Operator
from scipy import linalg
from scipy.spatial.transform import Rotation

from ..algebra.checks import ROUNDING
from ..algebra.paulis import Support
from ..algebra.supports import clusters
from ..dynamics.matrices import dense_generator
from ..model.coefficients import unsymmetric
from ..model.lindbladian import Lindbladian
from .flaws import MAX_TIED, Flaws, pieces

_MAX_CACHED = 100_000

# A pulse plays in this many parts, with idling between them. What acts during a pi pulse is then
# right to 0.7%, and during a pi/2 pulse to 0.2%.
_SLICES = 8


def error_matrix(error: Lindbladian, qubits: Support) -> np.ndarray:
    """Return the transfer matrix of a gate's error."""
    return linalg.expm(dense_generator(error._generators(), qubits))


class Ideal:
    """The matrices of an operation, wherever it acts."""

    def __init__(self, operation: Any):
        self.measures = operation.name == "measure"
        self.transfer = np.diag([1.0, 0, 0, 1]) if self.measures else PTM(operation).data.real
        lossy = self.measures or operation.name == "reset"
        self.unitary = unitary = None if lossy else Operator(operation).data
        zeros = np.zeros((2, 2), bool) if unitary is None else np.abs(unitary) < ROUNDING
        #: Whether it is a phase on each basis state, or flips one qubit with a phase.
        self.diagonal = bool((zeros | np.eye(len(zeros), dtype=bool)).all())
        self.flips = len(zeros) == 2 and bool(zeros.diagonal().all())


class Gate:
    """An operation on certain qubits, with its flaws. Equal gates are one object."""

    #: For a measurement whose bit is kept, what stands for that bit among the measured qubits.
    record: int | None = None
    #: What acts right after it, on other qubits too.
    disturbances: "tuple[Disturbance, ...]" = ()

    def __init__(self, name: str, qubits: Support, ideal: Ideal, flaws: Flaws):
        self.name, self.qubits, self.ideal = name, qubits, ideal
        self.duration, self.error = flaws.duration(name, qubits), flaws.error(name, qubits)
        if self.error is not None:
            self.error, self.disturbances = _split(
                self.error, () if ideal.measures else qubits, flaws
            )
        self.exchange = flaws.exchange(qubits)
        self._turn, self.pulse_error = None, 0.0
        if quarters := {"sx": 1, "x": 2}.get(name):
            extra, tilt = (flaw.get(qubits[0], 0.0) for flaw in (flaws.over_rotation, flaws.tilt))
            self._turn = quarters * (np.pi / 2 + extra) * np.array([np.cos(tilt), 0, np.sin(tilt)])
            #: About the angle in rad by which the pulse misses.
            self.pulse_error = quarters * float(np.hypot(extra, tilt))

    @cached_property
    def transfer(self) -> np.ndarray:
        """The transfer matrix of the gate and its errors."""
        played = _rotation(self._turn) if self.pulse_error else self.ideal.transfer
        return self._with_error(played)

    @property
    def is_pulse(self) -> bool:
        """Whether it turns one qubit away from Z over some time."""
        one = len(self.qubits) == 1 and self.ideal.unitary is not None
        return one and self.duration > 0 and not self.ideal.diagonal

    @cached_property
    def turn(self) -> np.ndarray:
        """The axis of a one-qubit gate as it is played, times its angle."""
        if self._turn is None:
            return Rotation.from_matrix(self.ideal.transfer[1:, 1:]).as_rotvec()
        return self._turn

    @cached_property
    def parts(self) -> list[tuple[float, np.ndarray]]:
        """Transfer matrices, each with the time after the gate's start at which it acts."""
        if not self.is_pulse:
            return [(0.0, self.transfer)]
        part = _rotation(self.turn / _SLICES)
        times = (np.arange(_SLICES) + 0.5) * self.duration / _SLICES
        return list(zip(times.tolist(), [part] * (_SLICES - 1) + [self._with_error(part)]))

    @cached_property
    def mixes(self) -> set[int]:
        """The qubits on which a turn about Z before the gate is no such turn after it."""
        ideal = self.ideal
        if (
            self.is_pulse
            or self.pulse_error
            or not (ideal.diagonal or ideal.flips or ideal.measures)
        ):
            return set(self.qubits)
        return set() if self.error is None else unsymmetric(self.error.h, self.error.gamma)

    def _with_error(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self.error is None else error_matrix(self.error, self.qubits) @ matrix


class Measurement(Gate):
    """A measurement in the middle of a circuit. If its ``bit`` is overwritten, it only dephases."""

    def __init__(self, qubits: Support, bit: int, flaws: Flaws):
        super().__init__("measure", qubits, Ideal(Measure()), flaws)
        up, down = flaws.readout.get(qubits[0], (0.0, 0.0))
        #: The chance of each outcome, by the qubit's level.
        self.bit, self.reading = bit, np.array([[1 - up, down], [up, 1 - down]])

    @cached_property
    def recording(self) -> "Measurement":
        """The same measurement, if its bit is kept."""
        twin = copy.copy(self)
        twin.record = -1 - self.bit
        return twin

    @cached_property
    def branches(self) -> np.ndarray:
        """The transfer matrix of each outcome."""
        levels = np.array([[1, 0, 0, 1], [1, 0, 0, -1]])
        return np.einsum("bl,lv,lw->bvw", self.reading, levels, levels) / 2


class Disturbance(Gate):
    """Terms of an error that reach beyond its gate, or those of a measurement."""

    def __init__(self, qubits: Support, error: Lindbladian, flaws: Flaws):
        super().__init__("disturbance", qubits, Ideal(UnitaryGate(np.eye(2 ** len(qubits)))), flaws)
        self.error, self.exchange = error, None


def _split(
    error: Lindbladian, own: Support, flaws: Flaws
) -> tuple[Lindbladian, tuple[Disturbance, ...]]:
    """Return the part of an error within ``own``, which stands for idling there, and the others.

    Parts that share a qubit act as one where they are few, and otherwise one after the other.
    """
    parts, none = pieces(error), Lindbladian(time_unit="layer")
    inside = sum([parts.pop(on) for on in list(parts) if set(on) <= set(own)], none)
    for tied in clusters(parts):
        if len(tied) <= MAX_TIED:
            parts[tied] = sum([parts.pop(on) for on in list(parts) if on[0] in tied], none)
    return inside, tuple(Disturbance(on, part, flaws) for on, part in parts.items())


class GateSet:
    """Makes each gate once."""

    def __init__(self, flaws: Flaws):
        self._flaws = flaws
        self._ideals: dict[Any, Ideal] = {}
        self._gates: dict[Any, Gate] = {}

    def measurement(self, qubits: Support, bit: int) -> Gate:
        """Return the measurement of a qubit into a classical bit, in the middle of a circuit."""
        if (key := (bit, qubits)) not in self._gates:
            self._gates[key] = Measurement(qubits, bit, self._flaws)
        return self._gates[key]

    def get(self, step: CircuitInstruction, qubits: Support) -> Gate | None:
        """Return the gate of an instruction, or ``None`` if it is no gate or reset."""
        name = step.name
        if step.is_standard_gate() or name == "reset":
            key: Any = (name, *step.params)
        elif isinstance(step.operation, QiskitGate) and 0 < len(qubits) <= MAX_TIED:
            key = (name, Operator(step.operation).data.tobytes())
        else:
            return None
        if (gate := self._gates.get((key, qubits))) is None:
            if len(self._gates) > _MAX_CACHED:
                self._ideals, self._gates = {}, {}
            if key not in self._ideals:
                self._ideals[key] = Ideal(step.operation)
            gate = self._gates[key, qubits] = Gate(name, qubits, self._ideals[key], self._flaws)
        return gate


def _rotation(turn: Any) -> np.ndarray:
    return linalg.block_diag(1.0, Rotation.from_rotvec(turn).as_matrix())
