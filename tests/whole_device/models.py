"""A device's model, written down and not learned."""

from qiskit_lindblad_learning import Lindbladian
from qiskit_lindblad_learning.whole_device.noise import DeviceNoise

PULSE, GATE, READ = 30e-9, 60e-9, 900e-9


def error(h=None, gamma=None):
    return Lindbladian(h, gamma, time_unit="layer")


def written(idle, errors=(), pairs=((0, 1), (1, 2)), pulse=PULSE, **fields):
    """Perfect pulses, CZs and readout on the qubits of `idle`, but for `errors`."""
    lengths = {(name, (q,)): pulse for q in idle.qubits for name in ("sx", "x")}
    lengths |= {("cz", pair): GATE for pair in pairs}
    errors = dict.fromkeys(lengths, error()) | dict(errors)
    lengths |= {("measure", (q,)): READ for q in idle.qubits} | fields.pop("durations", {})
    usual = {"readout_errors": dict.fromkeys(idle.qubits, (0.0, 0.0)), "dt": 1e-9}
    usual |= {"doubts": {}, "unlearned": {}, "num_qubits": idle.num_qubits}
    return DeviceNoise(idle, errors, lengths, **usual | fields)
