"""Pauli rates as a Stim circuit."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...algebra.operators import sparse_term
from ...algebra.paulis import Support, parse


def stim_circuit(
    rates: Mapping[str, float], place: Mapping[int, int], gates: Iterable[Support], channels: bool
) -> Any:
    """Return an independent error for each Pauli, with qubit ``q`` as Stim's ``place[q]``.

    With ``channels``, the errors within one of the ``gates``, or else on the same one or two
    qubits, are multiplied into one Pauli channel. Stim has none on more qubits.
    """
    try:
        import stim
    except ImportError as error:
        raise ImportError(
            "to_stim needs Stim: pip install 'qiskit-lindblad-learning[stim]'"
        ) from error
    gate_on = {qubit: gate for gate in gates for qubit in gate}
    circuit, shared = stim.Circuit(), defaultdict(list)
    for label, rate in rates.items():
        if rate < 0:
            raise ValueError(f"a Stim channel needs rates of 0 or more, got {rate:.3g} for {label}")
        (letters, on), chance = sparse_term(label), -np.expm1(-2 * rate) / 2
        if channels and len(on) <= 2:
            gate = gate_on.get(on[0], ())
            shared[gate if set(on) <= set(gate) else tuple(on)].append((parse(label), chance))
        else:
            targets = sorted(zip(map(place.__getitem__, on), letters))
            circuit.append("E", [stim.target_pauli(*target) for target in targets], chance)
    for support, errors in sorted(shared.items()):
        paulis = np.arange(4 ** len(support))
        chances = 1.0 * (paulis == 0)
        for factors, chance in errors:
            # Stim's first target is the highest digit. The digits of a product are an exclusive or.
            pauli = sum(factors.get(q, 0) << 2 * i for i, q in enumerate(reversed(support)))
            chances += chance * (chances[paulis ^ pauli] - chances)
        circuit.append(f"PAULI_CHANNEL_{len(support)}", [place[q] for q in support], chances[1:])
    return circuit
