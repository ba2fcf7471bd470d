"""A layer's error as Aer noise on its gates."""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Operator, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError

from ...algebra import checks
from ...algebra.paulis import support_of
from ...dynamics.blocks import WAITS
from ...dynamics.matrices import channel
from ...dynamics.program import Gate
from ..coefficients import local_generators
from ..layer_noise import LayerNoise
from .channels import check_positive, to_kraus


class _Step(NamedTuple):
    """A gate of the layer, on physical qubits."""

    name: str
    #: What Aer looks its noise up by: its label, or else its name.
    key: str
    on: tuple[int, ...]
    matrix: Operator


def to_layer_noise_model(noise: LayerNoise) -> NoiseModel:
    """Return an Aer noise model that puts each gate's error on that gate, on its physical qubits.

    Coherent terms are kept. Aer knows a gate by its qubits and its label, or its name if it has no
    label. So the error follows every such gate in a circuit, at any angle. A gate that Aer lacks,
    such as ``iswap``, gives a warning that says how to write it. Terms on spectators, crosstalk
    between gates and slow noise have no gate to follow, and are left out with a warning.
    So is a measurement's error, which Aer would put on the final measurements too.
    ``noise.to_circuit()`` keeps all but the slow noise.
    """
    if not isinstance(noise, LayerNoise):
        raise ValueError(f"noise must be a LayerNoise, got {checks.shown(noise)}")
    model, layer = noise._exported, noise.layer
    check_positive(model)
    noise._warn_of_doubts()
    generators = local_generators(model.h, model.gamma)
    place = dict(zip(layer.qubits, noise.physical_qubits))
    steps = [
        _Step(name, s.label or name, tuple(place[q] for q in s.qubits), Operator(s.operation))
        for s, stored in zip(layer.data, noise._layer["steps"])
        if (name := stored["name"]) not in WAITS and s.qubits and not s.clbits
    ]
    result, native = NoiseModel(), AerSimulator(method="density_matrix").operation_names
    # A gate outside the model's basis is transpiled away, and its noise with it.
    result.add_basis_gates([step.name for step in steps])
    kept: dict[int, set[int]] = {}
    foreign: dict[str, str] = {}
    for block in noise._blocks:
        if (carrier := _carrier([s for s in steps if s.on[0] in block.qubits], block)) is None:
            continue
        (name, key, on, matrix), keys, rest = carrier
        if name not in native:
            foreign[name] = key
            result.add_basis_gates("unitary")
        # The error follows the whole block, so it is moved back through the gates after this one.
        error = (
            SuperOp(rest).compose(channel(generators, block.qubits, 1.0)).compose(rest.adjoint())
        )
        for order in {on, on[::-1]} if matrix == matrix.reverse_qargs() else {on}:
            placed = SuperOp(np.eye(4 ** len(on))).compose(
                error, list(map(order.index, block.qubits))
            )
            result.add_quantum_error(QuantumError(to_kraus(placed)), keys, order)
        kept.update({qubit: set(block.qubits) for qubit in block.qubits})
    terms = [(f"h_{a}", support_of(a), complex(value)) for a, value in model.h.items()]
    terms += [
        (f"gamma_{b}_{c}", support_of(b, c), v) for (b, c), v in model.gamma.items() if b <= c
    ]
    if lost := [(abs(v), name) for name, on, v in terms if not set(on) <= kept.get(on[0], set())]:
        size, name = max(lost)
        warnings.warn(
            f"the noise model leaves out {len(lost)} terms that belong to no single gate; the "
            f"largest is {name}, of size {size:.3g}. LayerNoise.to_circuit keeps them.",
            stacklevel=2,
        )
    for name, key in foreign.items():
        warnings.warn(
            f"Aer lacks the gate {name!r}, at least in its density-matrix method, and transpiling "
            "it away loses its error. Use LayerNoise.to_circuit, or write it as "
            f"circuit.unitary(Operator(gate), qubits, label={key!r}).",
            stacklevel=2,
        )
    noise._warn_of_slow_noise("the noise model")
    return result


def _carrier(steps: list[_Step], block: Gate) -> tuple[_Step, list[str], Operator] | None:
    """Find the last gate that spans a block and that Aer can tell from its others.

    Returns:
        That gate, the label and name that stand for it alone, and the product of later gates.
    """
    counts = Counter((key, frozenset(step.on)) for step in steps for key in {step.name, step.key})
    rest = Operator(np.eye(2 ** len(block.qubits)))
    for step in reversed(steps):
        # Noise on rz would also follow every change of phase elsewhere in a circuit.
        keys = [
            k for k in sorted({step.name, step.key} - {"rz"}) if counts[k, frozenset(step.on)] == 1
        ]
        if len(step.on) == len(block.qubits) and step.key in keys:
            return step, keys, rest
        rest = rest.dot(step.matrix, [block.qubits.index(qubit) for qubit in step.on])
    return None
