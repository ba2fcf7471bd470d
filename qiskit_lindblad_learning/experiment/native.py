"""Putting circuits on a device's qubits, gates and time grid, without optimising them."""

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Delay
from qiskit.providers import BackendV2
from qiskit.transpiler import TranspilerError
from qiskit.utils import apply_prefix


def seconds(delay: Delay, dt: float | None) -> float | None:
    """Return a delay's length in s, or ``None`` if it is in samples of unknown length."""
    if delay.unit != "dt":
        return float(apply_prefix(float(delay.duration), delay.unit))
    return None if dt is None else float(delay.duration) * dt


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
        placed = QuantumCircuit(self.width).compose(circuit, self.qubits, clbits=[])
        if self._target is None or all(self._is_native(placed, step) for step in placed.data):
            return placed
        return self.transpile([placed])[0]

    def transpile(self, circuits: list[QuantumCircuit], **options: object) -> list[QuantumCircuit]:
        """Transpile circuits on physical qubits, with no optimisation, layout or routing."""
        fixed = {"optimization_level": 0, "routing_method": "none", "layout_method": "trivial"}
        try:
            return transpile(circuits, self.backend, **{**options, **fixed})
        except TranspilerError as error:
            raise ValueError(
                f"the circuits must run on qubits {self.qubits} without rerouting, so evolution "
                f"may only use gates between coupled qubits: {error}"
            ) from error

    def _is_native(self, circuit: QuantumCircuit, step: CircuitInstruction) -> bool:
        assert self._target is not None
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        return step.name in ("barrier", "delay") or self._target.instruction_supported(
            step.name, on
        )
