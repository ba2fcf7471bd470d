"""The model of a whole device, and the forms in which other tools take it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.quantum_info import PauliLindbladMap

from ..algebra import checks
from ..model.storage import check_version, stamped
from .boxes import noise_maps
from .model import DeviceModel
from .simulator import DeviceSimulator

_BY_INSTRUCTION = ("gate_errors", "durations", "doubts", "unlearned")


class DeviceNoise(DeviceModel):
    """The noise that acts all the time, and each gate's own error apart from it.

    The analysis of a :class:`DeviceLearningExperiment` adds one as the artifact ``"device_noise"``.
    All qubits are physical ones, and an instruction's key is like ``("cz", (0, 1))``.

    A circuit with an instruction that was not learned is refused. One that depends on a bad fit
    gives a warning.
    """

    def to_simulator(self, **options: Any) -> BackendV2:
        """Return a backend that runs native circuits under the model, readout errors included.

        Its target holds what was learned, so ``transpile`` and the primitives work with it. It
        simulates the qubits that a circuit uses, with the others in 0. Up to 8 of them may be
        coupled together. Instructions run as late as the circuit's delays allow.

        Args:
            options: Aer's options, such as ``seed_simulator``.
        """
        return DeviceSimulator(self, **options)

    def noise_maps(self, circuit: QuantumCircuit) -> dict[str, PauliLindbladMap]:
        """Return the noise of each of samplomatic's twirled boxes, by ``InjectNoise`` reference.

        A map holds the gates' errors, the noise of the two ``sx`` that dress each qubit, and the
        idling of all the box's qubits. That of a last measurement holds the readout errors. Its
        qubits are the box's in ascending order, and it acts before or after as the box says.

        Args:
            circuit: Boxes of native gates, on the device's physical qubits.
        """
        if not isinstance(circuit, QuantumCircuit):
            raise ValueError(f"circuit must be a QuantumCircuit, got {checks.shown(circuit)}")
        return noise_maps(self, circuit)

    def __repr__(self) -> str:
        return (
            f"<DeviceNoise of {len(self.idle.qubits)} qubits: {len(self.gate_errors)} "
            f"instructions, {len(self.doubts)} doubts, {len(self.unlearned)} not learned>"
        )

    def __json_encode__(self) -> dict[str, Any]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for name in _BY_INSTRUCTION:
            fields[name] = [[gate, list(on), value] for (gate, on), value in fields[name].items()]
        fields["readout_errors"] = [[qubit, *pair] for qubit, pair in self.readout_errors.items()]
        return stamped(**fields)

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "DeviceNoise":
        check_version("this device's noise", value)
        fields = {field.name: value[field.name] for field in dataclasses.fields(cls)}
        for name in _BY_INSTRUCTION:
            fields[name] = {(gate, tuple(on)): entry for gate, on, entry in fields[name]}
        fields["readout_errors"] = {q: (up, down) for q, up, down in fields["readout_errors"]}
        return cls(**fields)
