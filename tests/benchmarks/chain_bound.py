"""A chain against the Cramér-Rao bound: python -m tests.benchmarks.chain_bound [RUNS]

Four simulated qubits are too many to be fitted whole, so the fit pools their pairs. The bound is
that of all sixteen outcomes of the same circuits, for every coefficient of the three pairs, with
the readout errors unknown too. The fit also allows for slow noise and pulse errors.
"""

import sys
from functools import reduce
from itertools import product

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_lindblad_learning import Lindbladian, learn
from tests.devices import chain, compare, rms, transmons
from tests.reference import EIGENSTATES, design, liouvillian, probabilities, with_counts

QUBITS, SHOTS, READOUT = 4, 515, np.array([[0.01, 0.02]] * 4)
DEVICES = {"weak ZZ": (2e3, 8e3), "strong ZZ": (40e3, 90e3)}


def unit_term(name):
    kind, *labels = name.split("_")
    if kind == "h":
        return Lindbladian({labels[0]: 1.0}, qubits=range(QUBITS))
    entry = 1.0 if labels[0] <= labels[1] else 1j
    return Lindbladian(gamma={tuple(labels): entry}, qubits=range(QUBITS))


def density(label):
    return Statevector.from_label(label).to_operator().data.ravel("F")


def slopes(model, settings, names):
    """Yield the outcome probabilities' derivative by each term, in the generator's eigenbasis."""
    rates, modes = np.linalg.eig(liouvillian(model))
    inverse = np.linalg.inv(modes)
    confusion = reduce(np.kron, [np.array([[1 - u, d], [u, 1 - d]]) for u, d in READOUT])
    reading = {
        "".join(basis): confusion
        @ np.conj([density("".join(each)) for each in product(*map(EIGENSTATES.get, basis))])
        @ modes
        for basis in product("XYZ", repeat=QUBITS)
    }
    ends = np.array([reading[s["basis"]] for s in settings])
    starts = np.array([density(s["prep"]) for s in settings]) @ inverse.T
    times, gaps = np.array([s["time"] for s in settings]), rates[:, None] - rates + 1e-6
    kernels = {t: np.exp(rates * t) * np.expm1(gaps * t) / gaps for t in set(times)}
    for name in names:
        change, moved = inverse @ liouvillian(unit_term(name)) @ modes, np.zeros_like(starts)
        for time, kernel in kernels.items():
            moved[times == time] = starts[times == time] @ (change * kernel).T
        yield (ends @ moved[:, :, None])[:, :, 0].real


def bound(model, settings, chances, names):
    steps = 1e-6 * np.eye(READOUT.size).reshape(-1, *READOUT.shape)
    by_readout = [(probabilities(model, settings, READOUT + s) - chances) / 1e-6 for s in steps]
    each = np.array([*slopes(model, settings, names), *by_readout]) * np.sqrt(SHOTS / chances)
    each = each.reshape(len(each), -1)
    return np.sqrt(np.linalg.inv(each @ each.T).diagonal()[: len(names)])


if __name__ == "__main__":
    for device, zz in DEVICES.items():
        model, rng = transmons(QUBITS, 0, zz), np.random.default_rng(0)
        settings = design(QUBITS, 7 / model.strength, rng, coupling=chain(QUBITS))
        chances = probabilities(model, settings, READOUT)
        count = int(sys.argv[1]) if sys.argv[1:] else 5
        every = (with_counts(settings, chances, SHOTS, rng) for _ in range(count))
        runs = [compare(learn(records, supports=chain(QUBITS)).table, model) for records in every]
        # Each off-diagonal entry has two rows there: its real part, and then its imaginary part.
        names = [
            "_".join(["gamma", *name.split("_")[:0:-1]]) if second else name
            for name, second in zip(runs[0].name, runs[0].name.duplicated())
        ]
        least = bound(model, settings, chances, names)
        errors, bars = (np.array([run[column] for run in runs]) for column in ("error", "stderr"))
        print(
            f"{device}: rms error {rms(errors) / rms(least):.2f} of the bound's; each row's error "
            f"over its own bound has an rms of {rms(errors / least):.2f}, and its error bar a "
            f"median of {np.median(bars / least):.2f}",
            flush=True,
        )
