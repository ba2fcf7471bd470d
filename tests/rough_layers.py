"""Simulated shots of a layer whose errors do not commute with Z, with ZZ between its gates.

The device must fall into groups of a few qubits, of which every Pauli's value is evolved. Half of
the other errors acts before the ZZ and half after, which is right to third order in a repeat.
"""

from collections import Counter, defaultdict
from functools import reduce
from typing import NamedTuple

import numpy as np
import rustworkx
from qiskit.circuit.library import RZGate, RZZGate
from qiskit.quantum_info import PTM
from scipy import sparse
from scipy.linalg import expm, hadamard

from qiskit_lindblad_learning import Lindbladian
from tests.reference import transfer_generator

_BLOCH = {s: np.eye(4)[0] + (-1) ** i * np.eye(4)[1 + i // 2] for i, s in enumerate("+-rl01")}


class RoughLayer(NamedTuple):
    """``errors`` holds the terms of each gate's pair and each idle qubit, as if on qubits 0, 1."""

    gate: object
    errors: dict
    #: The coefficient of ZZ on pairs that no gate joins.
    zz: dict

    @property
    def model(self):
        h, gamma = {f"Z{a}Z{b}": value for (a, b), value in self.zz.items()}, {}
        for unit, error in self.errors.items():
            names = str.maketrans({str(place): str(qubit) for place, qubit in enumerate(unit)})
            h |= {label.translate(names): value for label, value in error.h.items()}
            gamma |= {tuple(x.translate(names) for x in key): v for key, v in error.gamma.items()}
        return Lindbladian(h, gamma)

    def groups(self):
        graph = rustworkx.PyGraph()
        graph.add_nodes_from(range(sum(map(len, self.errors))))
        graph.add_edges_from_no_data([*self.zz, *(unit for unit in self.errors if len(unit) == 2)])
        return sorted(map(sorted, rustworkx.connected_components(graph)))

    def chances(self, qubits, settings, frames):
        """Each setting's probabilities on one group, with its first qubit as the lowest bit."""
        units = [unit for unit in self.errors if unit[0] in qubits]
        # The qubit of each axis of the values. Those of a unit are next to each other.
        axes = [qubit for unit in units for qubit in reversed(unit)]
        strings = np.arange(4 ** len(axes)).reshape([4] * len(axes))
        between = sparse.eye_array(strings.size, format="csr")
        for pair in (pair for pair in self.zz if pair[0] in qubits):
            order = np.moveaxis(strings, list(map(axes.index, pair)), [0, 1]).ravel().argsort()
            turn = PTM(RZZGate(2 * self.zz[pair])).data.real.round(12)
            turn = sparse.kron(turn, sparse.eye_array(strings.size // 16), "csr")
            between = (turn[order][:, order] @ between).astype("f")
        between.eliminate_zeros()
        halves = [expm(transfer_generator(self.errors[unit]) / 2) for unit in units]
        gates = {1: np.eye(4), 2: PTM(self.gate).data.real}
        before = [half @ gates[len(unit)] for unit, half in zip(units, halves)]

        def apply(matrices, values):
            done = 1
            for matrix in matrices:
                values = matrix.astype("f") @ values.reshape(done, len(matrix), -1)
                done *= len(matrix)
            return values.reshape(done, -1)

        def letters(index, key):
            return [settings[index][key][-1 - qubit] for qubit in axes]

        by_frame, result = defaultdict(list), np.empty((len(settings), 2 ** len(qubits)))
        for index in np.argsort([setting["time"] for setting in settings]):
            by_frame[settings[index].get("frame")].append(index)
        for frame, waiting in by_frame.items():
            turns = {
                q: PTM(RZGate(0 if frame is None else frames[q][frame])).data.real for q in axes
            }
            turns = [reduce(np.kron, [turns[q] for q in unit[::-1]]) for unit in units]
            each = [reduce(np.kron, map(_BLOCH.get, letters(i, "prep"))) for i in waiting]
            values, depth = np.stack(each, axis=-1).astype("f"), 0
            # What is still to come of the last repeat is applied with the next.
            rest = [np.eye(len(half)) for half in halves]
            for index in waiting:
                while depth < settings[index]["time"]:
                    values = between @ apply(map(np.matmul, before, rest), values)
                    rest, depth = list(map(np.matmul, turns, halves)), depth + 1
                read = np.ix_(*([0, "IXYZ".index(letter)] for letter in letters(index, "basis")))
                ended, values = apply(rest, values[:, 0]).reshape(strings.shape), values[:, 1:]
                result[index] = ended[read].transpose([*map(axes.index, qubits[::-1])]).ravel()
        result = (result @ hadamard(result.shape[1])).clip(min=0)
        return result / result.sum(axis=1, keepdims=True)

    def counts(self, settings, frames, shots, rng, readout=(0.01, 0.02)):
        """Each setting's counts. ``frames`` holds each qubit's angles."""
        bits = np.empty((len(settings), shots, len(settings[0]["prep"])), bool)
        for qubits in self.groups():
            for out, chances in zip(bits, self.chances(qubits, settings, frames)):
                drawn = rng.choice(len(chances), (shots, 1), p=chances)
                out[:, qubits] = drawn >> np.arange(len(qubits)) & 1
        for true in bits:
            read = true ^ (rng.random(true.shape) < np.where(true, readout[1], readout[0]))
            keys = (read[:, ::-1] + np.uint8(48)).view(f"S{read.shape[1]}").ravel().astype(str)
            yield dict(Counter(keys.tolist()))


def drawn_errors(units, rng, rough=True):
    """Phases and decay. A ``rough`` gate also swaps a little, turns about X, and flips in pairs."""
    errors = {}
    for unit in units:
        size = len(unit)
        phases = {label: rng.normal(0, 4e-3) for label in ["Z0", "Z1", "Z0Z1"][: 2 * size - 1]}
        t1, t2 = (rng.uniform(*limits, size).tolist() for limits in ((1200, 2500), (500, 1000)))
        errors[unit] = Lindbladian(phases) + Lindbladian.from_device(size, t1=t1, t2=t2)
        if rough and size == 2:
            turns = {"X0X1": 1.5e-3, "Y0Y1": 1.5e-3, "X1": 1e-3}
            errors[unit] += Lindbladian(turns, {("X0Y1", "X0Y1"): 5e-4})
    return errors
