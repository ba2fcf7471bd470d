"""The circuits of the scan of delays. All gates of a layer share them."""

import math
from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit

from ...design.scan import PREPARATIONS, STEP
from ..device.native import Device


class Scan:
    """Repeats the layer's native two-qubit gates alone, with a delay after each repeat.

    A repeat without that delay lasts as long as the layer, so an exchange slips equally in both.

    Args:
        device: Where it runs.
        layer: One layer as it runs, on the device's qubits.
    """

    def __init__(self, device: Device, layer: QuantumCircuit):
        self._device, self._period = device, device.duration(layer) or 0.0
        self._pairs: list[list[int]] = []
        bare = QuantumCircuit(layer.qubits)
        for step in layer.data:
            on = sorted(layer.find_bit(qubit).index for qubit in step.qubits)
            if len(on) == 2 and step.name != "barrier" and on not in self._pairs:
                self._pairs.append(on)
                bare.append(step)
        self._bare = device.padded(bare, self._period)
        self._step = max(round(STEP / device.grid), 1) * device.grid if device.grid else STEP

    def labels(self, points: Sequence[tuple[int, int]]) -> list[dict[str, Any]]:
        """Return the metadata of the circuits at these depths and delays. Spectators stay in 0."""
        preps, qubits = [], self._device.qubits
        for states in PREPARATIONS if self._pairs else ():
            own = {q: state for pair in self._pairs for q, state in zip(pair, states[::-1])}
            preps.append("".join(own.get(qubit, "0") for qubit in reversed(qubits)))
        # A delay of no length is left out, so only a device with a longer least delay needs this.
        least = math.ceil(self._device.shortest / self._step - 1e-6)
        least *= least > 1
        return [
            {"time": float(depth), "prep": prep, "basis": "Z" * len(qubits), "wait": wait + least}
            for depth, wait in points
            for prep in preps
        ]

    def duration(self, depth: float, wait: int) -> float:
        """Return the seconds that the repeats take, as far as they are known."""
        return depth * (self._period + wait * self._step)

    def repeat(self, wait: int) -> QuantumCircuit:
        """Return one repeat on the device's qubits, with a delay of this many steps."""
        qubits, delays = self._device.qubits, self._bare.copy_empty_like()
        delays.delay(wait * self._step, qubits, unit="s")
        result = self._bare.copy()
        result.compose(self._device.on_grid(delays), inplace=True)
        result.barrier(qubits)
        return result
