"""A layer's error as Aer noise on its gates."""

import warnings
from collections import Counter

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SuperOp
from qiskit_aer.noise import NoiseModel, QuantumError

from ...algebra.paulis import support_of
from ...dynamics.blocks import WAITS
from ...dynamics.matrices import channel
from ...dynamics.program import Gate
from ..coefficients import local_generators
from ..layer_noise import LayerNoise
from .channels import check_positive, to_kraus


def to_layer_noise_model(noise: LayerNoise) -> NoiseModel:
    """Return an Aer noise model that puts each gate's error on that gate, on its physical qubits.

    Coherent terms are kept. Aer knows a gate by its name and qubits alone, so the error follows
    every such gate in a circuit, at any angle. Terms on spectators, crosstalk between gates and
    slow noise have no gate to follow, and are left out with a warning. ``noise.to_circuit()``
    keeps the first two.
    """
    if not isinstance(noise, LayerNoise):
        raise ValueError(f"noise must be a LayerNoise, got {noise!r}")
    model, layer = noise.lindbladian, noise.layer
    check_positive(model)
    noise._warn_of_doubts()
    generators = local_generators(model.h, model.gamma)
    result = NoiseModel()
    kept: dict[int, set[int]] = {}
    for block in noise._blocks:
        if (carrier := _carrier(layer, noise.physical_qubits, block)) is None:
            continue
        name, on, rest, symmetric = carrier
        # The error follows the whole block, so it is moved back through the gates after this one.
        error = (
            SuperOp(rest).compose(channel(generators, block.qubits, 1.0)).compose(rest.adjoint())
        )
        for order in {on, on[::-1]} if symmetric else {on}:
            placed = SuperOp(np.eye(4 ** len(on))).compose(
                error, list(map(order.index, block.qubits))
            )
            result.add_quantum_error(QuantumError(to_kraus(placed)), name, order)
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
    noise._warn_of_slow_noise("the noise model")
    return result


def _carrier(
    layer: QuantumCircuit, qubits: tuple[int, ...], block: Gate
) -> tuple[str, tuple[int, ...], Operator, bool] | None:
    """Find the last gate that spans a block and occurs in it once, to carry the block's error.

    Returns:
        Its name, its qubits, the product of the gates after it, and whether its qubits can swap.
    """
    place = dict(zip(layer.qubits, qubits))
    steps = [
        (step.operation, tuple(place[qubit] for qubit in step.qubits))
        for step in layer.data
        if step.name not in WAITS and step.qubits and place[step.qubits[0]] in block.qubits
    ]
    counts = Counter((gate.label or gate.name, frozenset(on)) for gate, on in steps)
    rest = Operator(np.eye(2 ** len(block.qubits)))
    for gate, on in reversed(steps):
        name, matrix = gate.label or gate.name, Operator(gate)
        # Noise on rz would also follow every change of phase elsewhere in a circuit.
        if len(on) == len(block.qubits) and counts[name, frozenset(on)] == 1 and name != "rz":
            return name, on, rest, matrix == matrix.reverse_qargs()
        rest = rest.dot(matrix, [block.qubits.index(qubit) for qubit in on])
    return None
