"""Checks of the experiment's options."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..algebra import checks
from ..algebra.paulis import Support
from ..algebra.supports import MAX_LOCALITY
from ..design import budget
from ..dynamics.blocks import split_layer
from ..dynamics.nesting import shallow_circuit
from ..inference.options import check_for_layer
from .circuits.evolution import check_evolution
from .circuits.forms import as_circuit, plain_layer
from .saving.stored_circuits import check_units, repaired


def checked_options(
    options: Mapping[str, Any], qubits: Sequence[int], width: int | None
) -> dict[str, Any]:
    """Return the options as plain Python values, which both JSON encoders keep.

    ``width`` is the backend's number of qubits.
    """
    options = {**options, "layer": as_circuit(options["layer"])}
    for name in ("layer", "evolution"):
        shallow_circuit(name, options[name])
    result = {
        name: repaired(v) if isinstance(v, QuantumCircuit) else v for name, v in options.items()
    }
    result["locality"] = checks.integer("locality", options["locality"], 1, MAX_LOCALITY)
    result["supports"] = plain_supports(options["supports"])
    result["balanced"] = bool(options["balanced"])
    if not isinstance(options["exchanges"], bool | np.bool_):
        raise ValueError(f"exchanges must be True or False, got {options['exchanges']!r}")
    result["exchanges"] = bool(options["exchanges"])
    for name in ("strength", "max_time"):
        if options[name] is not None:
            result[name] = checks.positive(name, options[name])
    ranges = {"num_times": (2, budget.MAX_TIMES), "num_settings": (1,), "seed": (0,)}
    for name, limits in ranges.items():
        if options[name] is not None:
            result[name] = checks.integer(name, options[name], *limits)
    budget.check_circuits(result["num_times"] or 2, result["num_settings"] or 1, len(qubits))
    if options["evolution"] is not None:
        check_evolution(result["evolution"], len(qubits))
    if options["layer"] is not None:
        if options["evolution"] is not None:
            raise ValueError("layer and evolution exclude each other, got both. Set one to None.")
        check_units({"layer": result["layer"]})
        if isinstance(result["layer"], QuantumCircuit):
            result["layer"] = plain_layer(result["layer"], qubits, width)
        check_for_layer(gate_pairs(result["layer"], qubits), result["locality"])
    return result


def gate_pairs(layer: QuantumCircuit | None, qubits: Sequence[int]) -> list[Support]:
    """Return the physical qubits of each two-qubit gate of the ``layer`` option."""
    blocks = [] if layer is None else split_layer(layer, qubits)
    return [block.qubits for block in blocks if len(block.qubits) == 2]


def with_pairs(supports: Any, pairs: Sequence[Support]) -> Any:
    """Return a ``supports`` argument that holds ``pairs``. The named ones hold a layer's anyway."""
    if isinstance(supports, str):
        return supports
    listed = {tuple(sorted(group)) for group in supports}
    return [*supports, *(list(pair) for pair in pairs if pair not in listed)]


def plain_supports(supports: Any) -> str | list[list[int]]:
    """Return a ``supports`` argument as a known name or as lists of ints."""
    if isinstance(supports, str) or not isinstance(supports, Iterable):
        return checks.one_of("supports", supports, ("auto", "all", "coupling"))
    return [list(checks.distinct_qubits("each entry of supports", group)) for group in supports]
