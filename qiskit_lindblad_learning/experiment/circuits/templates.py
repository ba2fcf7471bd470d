"""A few circuits with parameters that stand for all of a deep run's.

Every setting and frame is a choice of ``rz`` angles, so one template for each time will do, and one
for each delay of the scan. A layer on 156 qubits then takes a million instructions, where bound
circuits take 30 million.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from ...algebra.paulis import BASES, STATES
from ...dynamics.two_pulses import MEASURING, PREPARING
from .evolution import Evolution

#: The key of a template's metadata that lists that of each of its circuits.
BINDINGS = "bindings"

# The service may run a template's circuits all together. So each time comes round in this many
# stretches of the run, which is enough for a drift not to look like decay.
_STRETCHES = 4

# Bound circuits take about 640 bytes for each instruction while they are submitted, but they play
# fewer pulses. They are used up to this many instructions of the evolution.
_MAX_BOUND_INSTRUCTIONS = 1_000_000


def are_needed(evolution: Evolution, labels: Sequence[Mapping[str, Any]]) -> bool:
    """Whether bound circuits would be too large, and the device has the gates of a template."""
    if not (evolution.repeats and evolution.device.offers("sx") and evolution.device.offers("rz")):
        return False
    times = [label["time"] for label in labels if label["time"]] or [1]
    once = len(evolution.circuit(min(times), native=True)) / min(times)
    return once * sum(times) > _MAX_BOUND_INSTRUCTIONS


class Templates:
    """The circuits with these ``labels``, on the device's qubits."""

    def __init__(self, evolution: Evolution, labels: Sequence[Mapping[str, Any]]):
        self.labels = [{**label, "pulses": 2} for label in labels]
        self._evolution, device = evolution, evolution.device
        # For each qubit, two angles that prepare, two that measure, and that of the frame.
        angles = np.reshape(list(ParameterVector("a", 5 * len(device.qubits))), (5, -1))
        #: By their time and their delay, which is -1 outside the scan.
        self.by_point = {p: self._template(*p, angles) for p in set(map(_point, labels))}
        self._num_main = sum("wait" not in label for label in labels) or len(labels)

    def pubs(self, rows: range) -> list[tuple[QuantumCircuit, np.ndarray]]:
        """Return what a sampler takes for some of the circuits, the times in turn."""
        count = math.ceil(_STRETCHES * len(rows) / self._num_main)
        found = []
        for stretch in np.array_split(rows, count):
            by_point = defaultdict(list)
            for row in stretch:
                by_point[_point(self.labels[row])].append(self.labels[row])
            for point, labels in by_point.items():
                template = self.by_point[point].copy()
                template.metadata = {BINDINGS: labels}
                values = np.array([self._angles(label) for label in labels])
                found.append((template, values[:, : template.num_parameters]))
        return found

    def bound(self) -> list[QuantumCircuit]:
        """Return the same circuits one by one."""
        circuits = []
        for label in self.labels:
            template = self.by_point[_point(label)]
            circuits.append(
                template.assign_parameters(self._angles(label)[: template.num_parameters])
            )
            circuits[-1].metadata = label
        return circuits

    def _template(self, time: float, wait: int, angles: np.ndarray) -> QuantumCircuit:
        qubits = self._evolution.device.qubits
        bits = range(len(qubits), len(qubits) + self._evolution.num_bits)
        circuit = QuantumCircuit(self._evolution.device.width, bits.stop)
        for qubit, (b, c) in zip(qubits, angles[:2].T):
            circuit.sx(qubit), circuit.rz(b, qubit), circuit.sx(qubit), circuit.rz(c, qubit)
        circuit.barrier(qubits)
        if wait < 0:
            evolved = self._evolution.template(time, angles[4])
        else:
            evolved = self._evolution.scanned(time, True, wait)
        circuit.compose(evolved, clbits=bits[: evolved.num_clbits], inplace=True, copy=False)
        circuit.barrier(qubits)
        for qubit, (a, b) in zip(qubits, angles[2:4].T):
            circuit.rz(a, qubit), circuit.sx(qubit), circuit.rz(b, qubit), circuit.sx(qubit)
        circuit.measure(qubits, range(len(qubits)))
        return circuit

    def _angles(self, label: Mapping[str, Any]) -> np.ndarray:
        prep = PREPARING[[STATES.index(letter) for letter in reversed(label["prep"])]]
        basis = MEASURING[[BASES.index(letter) for letter in reversed(label["basis"])]]
        return np.concatenate([*prep.T, *basis.T, self._evolution.turns(label.get("frame", 0))])


def _point(label: Mapping[str, Any]) -> tuple[float, int]:
    return label["time"], label.get("wait", -1)
