"""What the analysis needs to know of the circuits, beyond each record."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...model.paulis import Support

# Below this share of a turn an echo has cancelled the noise.
_MIN_EXPOSURE = 0.01


class IdealGate(NamedTuple):
    """One block of a layer."""

    #: For the summary, such as ``"CZ"``.
    name: str
    #: One or two physical qubits, ascending.
    qubits: Support
    #: In Qiskit's order: ``qubits[0]`` is the lowest bit.
    unitary: np.ndarray


@dataclass(frozen=True)
class Protocol:
    """The defaults describe idling, with pulses that take no time."""

    time_unit: str = "s"
    #: Whether an experiment made the circuits, so that advice may name its options.
    from_experiment: bool = False
    #: The length of the pulses that prepare and measure, if the Lindbladian acts during them.
    pulse_time: float = 0.0
    #: By physical qubit, the signed share of the time for which a shift of its frequency adds to
    #: its phase: 0 under an echo. A qubit that is not listed has 1.
    exposure: Mapping[int, float] = field(default_factory=dict)
    #: The blocks of the ideal layer, or ``None`` if time is continuous. Other qubits idle.
    gates: tuple[IdealGate, ...] | None = None
    #: By physical qubit, the angle of the ``rz`` that follows every repeat of the layer, in each
    #: of the frames. A record's ``"frame"`` is a position in these arrays.
    frames: Mapping[int, np.ndarray] = field(default_factory=dict)

    def exposes(self, qubit: int) -> bool:
        """Whether the qubit's phase adds up a shift of its frequency."""
        return abs(self.exposure.get(qubit, 1.0)) > _MIN_EXPOSURE

    def as_fitted(self) -> "Protocol":
        """Leave it to the gates to echo the noise of the qubits whose Z they move.

        The fit shifts each frequency after the ideal layer, where such a qubit's share of the
        layer's length has no meaning.
        """
        moved = {
            qubit
            for gate in self.gates or ()
            if not np.allclose(gate.unitary, np.diag(gate.unitary.diagonal()))
            for qubit in gate.qubits
        }
        exposure = {q: e for q, e in self.exposure.items() if q not in moved or not self.exposes(q)}
        return replace(self, exposure=exposure)
