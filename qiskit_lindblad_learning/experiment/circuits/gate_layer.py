"""A layer of gates, repeated with a frame of ``rz`` gates after each repeat."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator

from ...algebra.paulis import Support, spell
from ...design.frames import draw_frames, layer_depths, spread_frames
from ...design.scan import scan_points
from ...dynamics.blocks import WAITS, split_layer
from ...dynamics.ideal import layer_exposure
from ...dynamics.measurements import is_measurement, with_own_bits
from ...dynamics.program import Gate
from ...model.lindbladian import Lindbladian
from ..device import calibration
from ..device.native import Device
from .evolution import MAX_REPETITIONS, Evolution
from .scan import Scan

# What to assume of a gate on one or two qubits, or of a measurement, whose error is not reported.
_USUAL_ERRORS = {1: 3e-4, 2: 3e-3}
_USUAL_READOUT_ERROR = 1e-2

#: Devices report an error of 1 for a gate that they have stopped calibrating.
DEAD_ERROR = 0.99

# An rz by less than this many rad is left out.
_NO_TURN = 1e-12


class GateLayer(Evolution):
    """The ``layer`` option. Times are numbers of layers.

    Args:
        device: Where it runs.
        layer: The circuit, on the experiment's qubits.
        coupling: The coupled pairs, over which the frames are spread.
        supports: Where terms may sit. The frames are spread over these too, as far as they go.
        seed: Fixes which circuit gets which frame.
        exchanges: Whether to add the scan of delays, where the device can run it.
    """

    unit = "layer"
    # Deeper circuits gain little against drift.
    default_limit = 513
    repeats = True

    def __init__(
        self,
        device: Device,
        layer: QuantumCircuit,
        coupling: Sequence[Support],
        supports: Sequence[Support],
        seed: int,
        exchanges: bool = True,
    ):
        super().__init__(device)
        self._written = split_layer(layer, device.qubits)
        self.pairs = [block.qubits for block in self._written if len(block.qubits) == 2]
        self._coupling, self._supports, self._seed = coupling, supports, seed
        device.require("rz", "the frames between the layers would not be exact")
        if "delay" in layer.count_ops():
            device.require("delay", "the layer's delays cannot run")
        plain = device.on_grid(with_own_bits(layer))
        if not device.offers("id"):  # It would be translated into pulses.
            plain.data = [step for step in plain.data if step.name != "id"]
        if all(step.name == "barrier" for step in plain.data):
            raise ValueError("layer must hold a gate or a delay that this device can run, got none")
        #: One layer as it runs, on the device's qubits, with a delay wherever a qubit waits.
        self.native = device.padded(device.translate(plain))
        self.num_bits = self.native.num_clbits
        self._period = device.duration(self.native) or 0.0
        self._scans = exchanges and device.offers("delay")

    @cached_property
    def blocks(self) -> list[Gate]:
        """The ideal layer: what runs, where that only approximates the gate that was written."""
        parts = split_layer(self.as_run(), self.device.qubits)
        part_on = {qubit: part for part in parts for qubit in part.qubits}
        found = []
        for block in self._written:
            whole = Operator(np.eye(len(block.unitary)))
            for part in {
                part_on[q].qubits: part_on[q] for q in block.qubits if q in part_on
            }.values():
                whole = whole.compose(part.unitary, list(map(block.qubits.index, part.qubits)))
            ran = part_on.get(block.qubits[0], block)
            unitary = block.unitary if whole.equiv(block.unitary) else whole.data
            found.append(block._replace(unitary=unitary, pulses=ran.pulses))
        return found

    @cached_property
    def frames(self) -> dict[int, np.ndarray]:
        """By physical qubit, the angle of the ``rz`` in each frame.

        They are drawn from the qubits and not from the seed. A frame's number then means the same
        in every run of a layer, so that runs can be merged, or recovered without their seed.
        """
        qubits = sorted(self.device.qubits)
        rng = np.random.default_rng([len(qubits), *qubits])
        return draw_frames(qubits, self.blocks, self._coupling, self._supports, rng)

    def frame_numbers(self, num_times: int, num_settings: int) -> np.ndarray:
        # A stream of its own, so that frames are independent of the settings.
        entropy = np.random.SeedSequence([self._seed, 1], spawn_key=self.device.qubits)
        return spread_frames(num_times, num_settings, np.random.default_rng(entropy))

    def duration(self, time: float, wait: int = 0) -> float:
        return self._scan.duration(time, wait) if wait else time * self._period

    def scan_labels(self, times: np.ndarray, num_settings: int) -> list[dict[str, Any]]:
        points = scan_points(len(times) * num_settings, times[-1]) if self._scans else []
        return self._scan.labels(points)

    def scanned(self, time: float, native: bool, wait: int) -> QuantumCircuit:
        repeat = self._scan.repeat(wait)
        return _repeats(repeat if native else self.device.protect(self._own(repeat)), time)

    @cached_property
    def _scan(self) -> Scan:
        return Scan(self.device, self.native)

    def strengths(self) -> np.ndarray:
        # A gate whose error is all coherent turns its qubits by about the root of that error.
        angles = {q: math.sqrt(error) for on, error in self._errors().items() for q in on}
        # Gates are what the depths are for, however many quiet spectators there are.
        floor = np.median(list(angles.values()) or [0.0])
        qubits = self.device.qubits
        idle = calibration.idle_strengths(self.device.backend, qubits) * self._period
        result = np.hypot([max(angles.get(qubit, 0.0), floor) for qubit in qubits], idle)
        return result if result.any() else result + math.sqrt(_USUAL_ERRORS[2])

    def times(self, max_time: float, num_times: int) -> np.ndarray:
        if not 1 <= round(max_time) <= MAX_REPETITIONS:
            raise ValueError(
                f"with a layer, max_time counts layers and must be from 1 to {MAX_REPETITIONS:,}, "
                f"got {max_time:g}. A strength is for each layer too, such as 0.05."
            )
        return layer_depths(round(max_time), num_times)

    def circuit(self, time: float, native: bool, frame: int = 0) -> QuantumCircuit:
        return self._repeated(time, native, self.turns(frame))

    def turns(self, frame: int) -> list[float]:
        return [float(self.frames[qubit][frame]) for qubit in self.device.qubits]

    def template(self, time: float, turns: Sequence[Parameter]) -> QuantumCircuit:
        return self._repeated(time, True, turns)

    def _repeated(self, time: float, native: bool, turns: Sequence[Any]) -> QuantumCircuit:
        repeat = (self.native if native else self._protected).copy()
        places = self.device.qubits if native else range(len(self.device.qubits))
        repeat.barrier(places)
        for place, angle in zip(places, turns):
            if isinstance(angle, Parameter) or abs(angle) > _NO_TURN:
                repeat.rz(angle, place)
        if not native:  # Users may optimise these circuits, and the frame must stay where it is.
            repeat.barrier()
        return _repeats(repeat, time)

    def exposure(self) -> dict[int, float]:
        lengths = [length or 0.0 for length in self.device.lengths(self.native)]
        return layer_exposure(self.as_run(), lengths, self.device.qubits, self.blocks, self.frames)

    def assumed_model(self) -> Lindbladian:
        """Return a stand-in for the layer's error: the reported errors, as depolarising noise."""
        qubits, errors = self.device.qubits, self._errors()
        # A channel's process infidelity is (d + 1) / d times the error that devices report.
        gamma: dict[tuple[str, str], complex] = {
            (spell(index, on), spell(index, on)): error * (1 + 0.5 ** len(on)) / (4 ** len(on) - 1)
            for on, error in errors.items()
            for index in range(1, 4 ** len(on))
        }
        waiting = [qubit for qubit in qubits if not any(qubit in on for on in errors)]
        if waiting and (idle := calibration.coherence_model(self.device.backend, waiting)):
            gamma.update({key: rate * self._period for key, rate in idle.gamma.items()})
        return Lindbladian(gamma=gamma, qubits=qubits, time_unit=self.unit)

    def warn_of_dead_gates(self) -> None:
        """Warn if device time would go to a gate that the backend has given up on."""
        if dead := sorted({on for on, error in self._reported() if error >= DEAD_ERROR}):
            warnings.warn(
                f"the backend reports an error of 1 for the layer's gates on {dead}, so they are "
                "probably out of use. Leave them out of the layer.",
                stacklevel=2,
            )

    def as_run(self) -> QuantumCircuit:
        """Return :attr:`native` on the experiment's own qubits."""
        return self._own(self.native)

    def _own(self, native: QuantumCircuit) -> QuantumCircuit:
        result = QuantumCircuit(len(self.device.qubits), native.num_clbits)
        own = {native.qubits[qubit]: i for i, qubit in enumerate(self.device.qubits)}
        for step in native.data:
            bits = [native.find_bit(bit).index for bit in step.clbits]
            result.append(step.operation, [own[qubit] for qubit in step.qubits], bits)
        return result

    @cached_property
    def _protected(self) -> QuantumCircuit:
        return self.device.protect(self.as_run())

    def _reported(self) -> list[tuple[Support, float]]:
        """Return the qubits and the reported error, or 0, of each instruction with a pulse."""
        result = []
        for step in self.native.data:
            if step.name not in (*WAITS, "rz"):
                on = tuple(self.native.find_bit(qubit).index for qubit in step.qubits)
                error = calibration.instruction_property(
                    self.device.backend, step.name, on, "error"
                )
                result.append((on, error or _USUAL_READOUT_ERROR * is_measurement(step.name)))
        return result

    def _errors(self) -> dict[Support, float]:
        """Return the sum of the errors of each block's gates."""
        block_of = {qubit: block.qubits for block in self.blocks for qubit in block.qubits}
        result: dict[Support, float] = {}
        for on, error in self._reported():
            if not 0 < error < DEAD_ERROR:
                error = _USUAL_ERRORS[len(on)]
            result[block_of[on[0]]] = result.get(block_of[on[0]], 0.0) + error
        return result


def _repeats(repeat: QuantumCircuit, depth: float) -> QuantumCircuit:
    result = repeat.copy_empty_like()
    for _ in range(round(depth)):
        result.compose(repeat, inplace=True, copy=False)
    return result
