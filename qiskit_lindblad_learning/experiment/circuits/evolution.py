"""What the qubits do between preparation and measurement: idle, a timed circuit, or a layer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter
from qiskit.providers import BackendV2

from ...algebra.nodes import lobatto_nodes
from ...dynamics.ideal import exposures, phase_times, rotation_angles
from ...model.lindbladian import Lindbladian
from ..device.calibration import idle_strengths, instruction_property, reported_model
from ..device.native import Device, without_clbits

MAX_REPETITIONS = 10_000

_DEFAULT_MAX_REPETITIONS = 64
_MAX_LAYER_ANGLE = math.pi / 4

# Room for a gate's coherent error, which calibrations do not report, in rad.
_UNREPORTED_ANGLE = 0.01

# A qubit's strength is a sum over its terms, and so somewhat above its fastest rotation.
_STRENGTH_PER_ANGLE = 1.5

# The last time of an echo, in T1. By then the misfit of Z is 0.002, which a million shots hide.
_ECHO_SPAN = 0.25


class Evolution(ABC):
    """A family of circuits, one for each time."""

    #: The unit of the times.
    unit = "s"
    #: The longest time to choose unasked.
    default_limit: float = math.inf
    #: Whether its circuits grow with the time.
    repeats = False
    #: The classical bits that its measurements write.
    num_bits = 0

    def __init__(self, device: Device):
        self.device = device

    def duration(self, time: float, wait: int = 0) -> float:
        """Return the seconds that evolving for ``time`` takes, or 0 if they are not known.

        ``wait`` is that of :meth:`scan_labels`.
        """
        return self.device.duration(self.circuit(time, native=True)) or 0.0

    def exposure(self) -> dict[int, float]:
        """Return, by physical qubit, the phase that a shift of its frequency adds in unit time.

        That is 1 for idling, 0 under an echo, and 1 where it cannot be told.
        """
        return dict.fromkeys(self.device.qubits, 1.0)

    def assumed_model(self) -> Lindbladian | None:
        """Return what a forecast should assume, if that is not what idle qubits report."""
        return None

    def frame_numbers(self, num_times: int, num_settings: int) -> np.ndarray | None:
        """Return each circuit's frame, shaped (times, settings), if there are frames."""
        return None

    def turns(self, frame: int) -> list[float]:
        """Return the angle of each qubit's ``rz`` in a frame, if there are frames."""
        return []

    def scan_labels(self, times: np.ndarray, num_settings: int) -> list[dict[str, Any]]:
        """Return the metadata of the circuits that follow those of the nodes, if there are any."""
        return []

    def scanned(self, time: float, native: bool, wait: int) -> QuantumCircuit:
        """Return the evolution of one of :meth:`scan_labels`."""
        raise NotImplementedError

    def template(self, time: float, turns: Sequence[Parameter]) -> QuantumCircuit:
        """Return the native circuit, with a parameter for each of :meth:`turns`."""
        return self.circuit(time, native=True)

    @abstractmethod
    def strengths(self) -> np.ndarray:
        """Estimate each qubit's local strength; zero with nothing to go on."""

    @abstractmethod
    def times(self, max_time: float, num_times: int) -> np.ndarray:
        """Return the Chebyshev-Lobatto nodes as they will really run."""

    @abstractmethod
    def circuit(self, time: float, native: bool, frame: int = 0) -> QuantumCircuit:
        """Return the evolution on the experiment's qubits, or in native gates on the device's."""


class Timed(Evolution):
    """A circuit whose one parameter is the time."""

    def __init__(self, device: Device, template: QuantumCircuit):
        super().__init__(device)
        self._template = template
        self._delays = [
            s.operation for s in template.data if s.name == "delay" and s.is_parameterized()
        ]

    @cached_property
    def default_limit(self) -> float:  # type: ignore[override]
        """Relaxation on either side of a flip is no exp(t L), except while little has relaxed."""
        flipped = [qubit for qubit, share in self.exposure().items() if abs(share - 1) > 0.1]
        model = reported_model(self.device.backend, flipped) if flipped and self._delays else None
        rates = [-model.generator([qubit])[3, 3] for qubit in flipped] if model else [0.0]
        return _ECHO_SPAN / max(rates) if max(rates) > 0 else math.inf

    def strengths(self) -> np.ndarray:
        idle = idle_strengths(self.device.backend, self.device.qubits) * bool(self._delays)
        if all(step.name in ("delay", "barrier") for step in self._template.data):
            return idle
        # The parameter's scale is unknown, so look for a time at which the ideal circuit has moved.
        for time in np.logspace(-12, 3, 16):
            if (angles := np.nan_to_num(rotation_angles(self._bound(time)))).max() > 1e-2:
                return idle + _STRENGTH_PER_ANGLE * angles / time
        return idle

    def times(self, max_time: float, num_times: int) -> np.ndarray:
        if (angle := np.nan_to_num(rotation_angles(self._bound(0.0))).max()) > 1e-3:
            raise ValueError(
                f"evolution must be the identity at time 0, got a rotation by {angle:.2g} rad"
            )
        times = lobatto_nodes(max_time, num_times)
        if self._delays and (step := self._step()):
            times = np.round(times / step) * step
            if np.any(np.diff(times) == 0):
                raise ValueError(
                    f"the {num_times} times up to max_time={max_time:g} s collapse on the device's "
                    f"grid of {step:g} s. Raise max_time (or lower strength), or lower num_times."
                )
        return times

    def circuit(self, time: float, native: bool, frame: int = 0) -> QuantumCircuit:
        bound = self._bound(time)
        return self.device.translate(bound) if native else self.device.protect(bound)

    def exposure(self) -> dict[int, float]:
        if not self._delays:
            return super().exposure()
        # Only what grows with the time counts. Rotations that grow with it are in the generator.
        start, lengths = self._template.copy_empty_like(), []
        for step in self._template.data:
            if step.name != "delay":
                start.append(step)
                lengths.append(0.0)
            elif step.is_parameterized():
                start.append(step.replace(operation=Delay(0)))
                lengths.append(self._slope(step.operation))
        start.assign_parameters([0.0] * start.num_parameters, inplace=True)
        shares = phase_times(start, lengths, range(start.num_qubits))
        return dict(zip(self.device.qubits, np.nan_to_num(shares, nan=1.0).tolist()))

    def _bound(self, time: float) -> QuantumCircuit:
        result = self._template.copy_empty_like()
        for step in self._template.data:
            if step.name == "delay" and step.is_parameterized():
                step = step.replace(operation=Delay(self._length(step.operation, time), "s"))
            result.append(step)
        return self.device.on_grid(result.assign_parameters([time] * result.num_parameters))

    def _length(self, delay: Delay, time: float) -> float:
        # "dt" is only what Qiskit writes when no unit is given; the parameter is in seconds.
        if delay.unit not in ("s", "dt"):
            raise ValueError(f"evolution's time is in 's', got a delay in {delay.unit!r}")
        return float(delay.duration.bind({self._template.parameters[0]: time}))

    def _slope(self, delay: Delay) -> float:
        return self._length(delay, 1.0) - self._length(delay, 0.0)

    def _step(self) -> float:
        """Return the shortest time for which every delay, such as t / 2, lies on the grid."""
        grid = self.device.grid
        slopes = np.array([self._slope(delay) for delay in self._delays])
        whole = (n for n in range(1, 129) if np.allclose(n * slopes, np.round(n * slopes)))
        return grid * next(whole, 1)


class Layer(Evolution):
    """A circuit without parameters, repeated a whole number of times."""

    repeats = True

    def __init__(self, device: Device, layer: QuantumCircuit):
        super().__init__(device)
        self._layer = device.on_grid(layer)
        self._angles = np.nan_to_num(rotation_angles(layer))
        if self._angles.max() > _MAX_LAYER_ANGLE:
            raise ValueError(
                "evolution must be close to the identity, but it turns qubit "
                f"{device.qubits[self._angles.argmax()]} by {self._angles.max():.2f} rad. Far from "
                "the identity the logarithm is ambiguous: many generators give the same layer. "
                "To learn the error of such gates, pass the circuit as layer= instead."
            )
        self._native = device.translate(self._layer)
        duration = device.duration(self._native)
        self.unit, self._period = ("s", duration) if duration else ("layer", 1.0)
        self.default_limit = _DEFAULT_MAX_REPETITIONS * self._period

    def strengths(self) -> np.ndarray:
        backend, qubits = self.device.backend, self.device.qubits
        per_layer = dict(zip(qubits, _STRENGTH_PER_ANGLE * self._angles + _UNREPORTED_ANGLE))
        for step in self._native.data:
            if step.name not in ("barrier", "delay", "rz"):
                on = tuple(self._native.find_bit(qubit).index for qubit in step.qubits)
                error = instruction_property(backend, step.name, on, "error") or 0.0
                for qubit in on:
                    per_layer[qubit] += 2 * error + _UNREPORTED_ANGLE
        idle = idle_strengths(backend, qubits) if self.unit == "s" else 0.0
        return np.array([per_layer[qubit] for qubit in qubits]) / self._period + idle

    def times(self, max_time: float, num_times: int) -> np.ndarray:
        last = round(max_time / self._period)
        if not 1 <= last <= MAX_REPETITIONS:
            length = f"{self._period:g} s" if self.unit == "s" else "1, its duration being unknown"
            raise ValueError(
                f"max_time must span 1 to {MAX_REPETITIONS:,} layers, got {max_time:g}, which is "
                f"{last:,} layers. One layer lasts {length}."
            )
        # Nodes that would collide move on to the next whole repetition, while there is room.
        steps = np.arange(min(num_times, last + 1))
        gaps = np.round(lobatto_nodes(last, len(steps))) - steps
        return (np.maximum.accumulate(gaps).clip(0, last - steps[-1]) + steps) * self._period

    def circuit(self, time: float, native: bool, frame: int = 0) -> QuantumCircuit:
        layer = self._native if native else self._protected
        result = layer.copy_empty_like()
        for repetition in range(round(time / self._period)):
            if repetition:
                result.barrier(self.device.qubits if native else result.qubits)
            result.compose(layer, inplace=True)
        return result

    def exposure(self) -> dict[int, float]:
        # The layer is nearly the identity, so every repeat adds the same phase as the first.
        lengths = [length or 0.0 for length in self.device.lengths(self._native)]
        return dict(zip(self.device.qubits, exposures(self._native, lengths, self.device.qubits)))

    @cached_property
    def _protected(self) -> QuantumCircuit:
        return self.device.protect(self._layer)


def check_evolution(circuit: object, num_qubits: int) -> None:
    """Refuse what cannot serve as the ``evolution`` option."""
    if not isinstance(circuit, QuantumCircuit):
        raise ValueError(f"evolution must be a QuantumCircuit or None, got {circuit!r}")
    if circuit.num_qubits != num_qubits:
        raise ValueError(f"evolution must act on {num_qubits} qubits, got {circuit.num_qubits}")
    if circuit.num_parameters > 1:
        names = [parameter.name for parameter in circuit.parameters]
        raise ValueError(f"evolution must have one parameter (the time) or none, got {names}")
    if not circuit.data or any(step.clbits or step.name == "reset" for step in circuit.data):
        raise ValueError(
            f"evolution must hold gates, delays and barriers, got {dict(circuit.count_ops())}"
        )


def make_evolution(
    circuit: QuantumCircuit | None, backend: BackendV2 | None, qubits: Sequence[int]
) -> Evolution:
    """Return the evolution that the experiment's option describes."""
    device = Device(backend, qubits)
    if circuit is None:
        circuit = QuantumCircuit(len(qubits))
        circuit.delay(Parameter("time"), unit="s")
    circuit = without_clbits(circuit)
    if any(step.name == "delay" for step in circuit.data):
        device.require("delay", "they cannot idle for a chosen time")
    return Timed(device, circuit) if circuit.num_parameters else Layer(device, circuit)
