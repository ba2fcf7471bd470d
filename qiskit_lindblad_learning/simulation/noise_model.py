"""A Lindbladian as an Aer noise model."""

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.quantum_info import Kraus
from qiskit.transpiler import TransformationPass
from qiskit_aer.noise import NoiseModel

from ..algebra import checks
from ..algebra.paulis import Support
from ..dynamics.matrices import MAX_DENSE_QUBITS
from ..model.lindbladian import Lindbladian
from .timeline import idle_clusters, timeline, with_idling


class IdleChannels(TransformationPass):
    """Insert each cluster's exact channel wherever it idles.

    Aer's own noise passes see one qubit's delay at a time, and so cannot hold correlated terms.
    """

    def __init__(self, lindbladian: Lindbladian, dt: float | None):
        super().__init__()
        self._cluster_of = idle_clusters(lindbladian, MAX_DENSE_QUBITS)
        model = lindbladian.in_unit("s")
        self._model, self._dt = Lindbladian(model.h, model.gamma, qubits=model.qubits), dt
        self._channels: dict[tuple[Support, float], Instruction] = {}

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with the channels in it."""
        return circuit_to_dag(self.insert(dag_to_circuit(dag)))

    def insert(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Do what :meth:`run` does, on a circuit."""
        result = circuit.copy_empty_like()
        for waits, event in with_idling(timeline(circuit, self._dt), self._cluster_of):
            for cluster, duration in waits:
                if cluster[-1] >= circuit.num_qubits:
                    raise ValueError(
                        f"the circuit must hold all of the coupled qubits {list(cluster)}, got one "
                        f"of width {circuit.num_qubits}"
                    )
                if (cluster, duration) not in self._channels:
                    channel = Kraus(self._model.to_channel(duration, cluster))
                    self._channels[cluster, duration] = channel.to_instruction()
                result.append(self._channels[cluster, duration], cluster)
            result.append(event.step)
        return result


def to_noise_model(lindbladian: Lindbladian, *, dt: float | None = None) -> NoiseModel:
    """Return an Aer noise model in which idle qubits evolve exactly under ``lindbladian``.

    Coherent and correlated terms are kept. Gates take no time, and a cluster of coupled qubits
    evolves as one during any delay on it. Gate and readout errors can be added as usual.
    Aer adds noise before it binds parameters, so a delay that is one is refused when it runs.

    Args:
        lindbladian: The model, in clusters of at most 6 coupled qubits.
        dt: The length of a sample in s, for circuits whose delays are in samples.
    """
    noise_model = NoiseModel()
    # Aer has no public way to add a noise pass; its own device models do this.
    noise_model._custom_noise_passes.append(
        IdleChannels(lindbladian, None if dt is None else checks.positive("dt", dt))
    )
    lindbladian._warn_of_slow_noise("the noise model leaves", lindbladian.qubits)
    return noise_model
