"""Putting circuits on a device's qubits, gates and time grid, without optimising them."""

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Delay, Qubit
from qiskit.providers import BackendV2
from qiskit.transpiler import TranspilerError
from qiskit.utils import apply_prefix

from ...dynamics.ideal import finish_time, start_times
from ...dynamics.measurements import is_measurement, renamed
from .calibration import instruction_property

# IBM's service refuses other angles, though its targets do not say so.
_IBM_RZZ_ANGLES = (0.0, math.pi / 2)

# Sums of durations agree to well within this share.
_ROUNDING = 1e-6


def seconds(delay: Delay, dt: float | None) -> float | None:
    """Return a delay's length in s, or ``None`` if it is in samples of unknown length."""
    if delay.unit != "dt":
        return float(apply_prefix(float(delay.duration), delay.unit))
    return None if dt is None else float(delay.duration) * dt


def without_clbits(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit that uses no classical bits, without them."""
    result = QuantumCircuit(circuit.qubits)
    for step in circuit.data:
        result.append(step)
    return result


def faulty_qubits(backend: BackendV2) -> set[int]:
    """Return the qubits that a backend reports as not operational."""
    properties = backend.properties() if callable(getattr(backend, "properties", None)) else None
    return set(getattr(properties, "faulty_qubits", list)())


class Device:
    """Some physical qubits of a backend, which may not be known yet."""

    def __init__(self, backend: BackendV2 | None, qubits: Sequence[int]):
        self.backend, self.qubits = backend, list(qubits)
        self._target = None if backend is None else backend.target
        self.width = max(max(qubits) + 1, getattr(self._target, "num_qubits", 0) or 0)
        self._dt = getattr(self._target, "dt", None)
        limits = ("granularity", "pulse_alignment", "acquire_alignment")
        self._samples = math.lcm(*(getattr(self._target, limit, 1) or 1 for limit in limits))
        #: The step of the delays in s, or 0 if any length will do.
        self.grid = self._samples * (self._dt or 0.0)
        #: The shortest delay in s.
        self.shortest = (getattr(self._target, "min_length", 1) or 1) * (self._dt or 0.0)
        if backend is not None:
            self._check_operational(faulty_qubits(backend))

    def offers(self, name: str) -> bool:
        """Whether every qubit has this one-qubit instruction, as far as is known."""
        return not self._lacking(name)

    def require(self, name: str, consequence: str) -> None:
        """Refuse a device that lacks a one-qubit instruction on some of the qubits."""
        if lacking := self._lacking(name):
            raise ValueError(
                f"the backend's target has no {name!r} on qubits {lacking}, so {consequence}"
            )

    def lengths(self, circuit: QuantumCircuit) -> list[float | None]:
        """Return the length in s of each instruction of a native circuit, where it is known."""
        result: list[float | None] = []
        for step in circuit.data:
            if step.name == "delay":
                result.append(seconds(step.operation, self._dt))
            elif step.name == "barrier":
                result.append(0.0)
            else:
                on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
                result.append(instruction_property(self.backend, step.name, on, "duration"))
        return result

    def duration(self, circuit: QuantumCircuit) -> float | None:
        """Return the length of a native circuit in s, if every instruction's is known."""
        known = [length for length in self.lengths(circuit) if length is not None]
        return finish_time(circuit, known) if len(known) == len(circuit.data) else None

    def on_grid(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Round each delay to the grid, and drop those of no length."""
        result = circuit.copy_empty_like()
        for step in circuit.data:
            if step.name == "delay":
                if self.grid:
                    steps = round((seconds(step.operation, self._dt) or 0.0) / self.grid)
                    step = step.replace(operation=Delay(steps * self._samples, "dt"))
                if not step.operation.duration:
                    continue
            result.append(step)
        return result

    def padded(self, circuit: QuantumCircuit, until: float = 0.0) -> QuantumCircuit:
        """Put a delay wherever a qubit of a native circuit waits, if the durations are known.

        On a device that changes nothing, but simulators let a qubit decay only during a delay.
        The result lasts at least ``until``.
        """
        if not (total := self.duration(circuit)) or not self.offers("delay"):
            return circuit
        total, lengths = max(total, until), [length or 0.0 for length in self.lengths(circuit)]
        result = circuit.copy_empty_like()
        clock = {circuit.qubits[qubit]: 0.0 for qubit in self.qubits}
        shortest = getattr(self._target, "min_length", 1) or 1

        def wait(qubit: Qubit, until: float) -> None:
            gap = until - clock[qubit]
            if not self.grid:
                if gap > _ROUNDING * total:
                    result.delay(gap, qubit, unit="s")
            elif (samples := int(gap / self.grid + _ROUNDING) * self._samples) >= shortest:
                result.delay(samples, qubit, unit="dt")

        for step, start, length in zip(circuit.data, start_times(circuit, lengths), lengths):
            for qubit in step.qubits:
                wait(qubit, start)
                clock[qubit] = start + length
            result.append(step)
        for qubit in clock:
            wait(qubit, total)
        return result

    def protect(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Follow each gate with a barrier on its own qubits, so that no transpiler merges it."""
        result = circuit.copy_empty_like()
        for step in circuit.data:
            result.append(step)
            if step.name not in ("barrier", "delay"):
                result.barrier(step.qubits)
        return result

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit on the experiment's qubits in native gates on the physical ones."""
        placed = QuantumCircuit(self.width, circuit.num_clbits).compose(circuit, self.qubits)
        if self._target is None:
            return placed
        placed = renamed(placed, self._mid_circuit) if placed.num_clbits else placed
        self._check_angles(placed)
        if all(self._is_native(placed, step) for step in placed.data):
            return placed
        return self._check_angles(self.transpile([placed])[0])

    def transpile(self, circuits: list[QuantumCircuit], **options: object) -> list[QuantumCircuit]:
        """Transpile circuits on physical qubits, with no optimisation, layout or routing."""
        fixed = {"optimization_level": 0, "routing_method": "none", "layout_method": "trivial"}
        try:
            return transpile(circuits, self.backend, **{**options, **fixed})
        except TranspilerError as error:
            raise ValueError(
                f"the circuits must run on qubits {self.qubits} without rerouting, so they "
                f"may only use gates between coupled qubits: {error}"
            ) from error

    def _mid_circuit(self, written: str, qubit: int) -> str:
        """Choose among the device's own mid-circuit measurements, the written one first."""
        assert self._target is not None
        names = sorted({*filter(is_measurement, self._target.operation_names)} - {"measure"})
        own = [name for name in names if self._target.instruction_supported(name, (qubit,))]
        return written if written in own else next(iter(own), "measure")

    def _lacking(self, name: str) -> list[int]:
        if self._target is None:
            return []
        return [q for q in self.qubits if not self._target.instruction_supported(name, (q,))]

    def _check_operational(self, faulty: set[int]) -> None:
        assert self._target is not None
        names = {name for name in self._target.operation_names if not is_measurement(name)}
        names -= {"delay", "id", "reset", "barrier"}
        unread = self._lacking("measure") if "measure" in self._target else []
        for qubit in self.qubits:
            driven = any(self._target.instruction_supported(name, (qubit,)) for name in names)
            if qubit in faulty or qubit in unread or (names and not driven):
                cause = "reports it as faulty" if qubit in faulty else "has no gates for it"
                cause = "cannot measure it" if driven and qubit in unread else cause
                raise ValueError(
                    f"qubit {qubit} is not operational: the backend {cause}. "
                    "Leave it out of physical_qubits."
                )

    def _check_angles(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Refuse a native two-qubit gate at an angle that the device does not offer."""
        assert self._target is not None
        ibm = any(
            cls.__module__.startswith("qiskit_ibm_runtime") for cls in type(self.backend).__mro__
        )
        low, high = _IBM_RZZ_ANGLES
        for step in circuit.data:
            if len(step.qubits) != 2 or not step.params or step.name not in self._target:
                continue
            if not step.is_standard_gate() or step.is_parameterized():
                continue
            angles = [float(angle) for angle in step.params]
            limited = ibm and step.name == "rzz"
            if (limited and not low < angles[0] <= high + 1e-10) or (
                not self._target.instruction_supported(step.name, parameters=angles)
            ):
                offered = "angles in (0, pi/2]" if limited else "other angles"
                raise ValueError(
                    f"the backend's {step.name} takes only {offered}, got "
                    f"{', '.join(f'{angle:g}' for angle in angles)}. Write the gate with an angle "
                    "that the device has, and one-qubit gates around it."
                )
        return circuit

    def _is_native(self, circuit: QuantumCircuit, step: CircuitInstruction) -> bool:
        assert self._target is not None
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        return step.name in ("barrier", "delay") or self._target.instruction_supported(
            step.name, on
        )
