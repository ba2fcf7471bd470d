"""Models to plant, and comparing a result with them."""

from itertools import product

import numpy as np
import pandas as pd
from qiskit.quantum_info import SparsePauliOp

from qiskit_lindblad_learning import Lindbladian


def chain(n):
    return [(q, q + 1) for q in range(n - 1)]


def square(rows, columns):
    across = [(q, q + 1) for q in range(rows * columns) if (q + 1) % columns]
    return across + [(q, q + columns) for q in range((rows - 1) * columns)]


def transmons(n, seed, zz=(2e3, 8e3), edges=None):
    """Idle qubits with T1 and T2 near 150 us, a few kHz of detuning, and ZZ in a range of Hz."""
    rng = np.random.default_rng(seed)
    t1 = rng.uniform(120e-6, 250e-6, n)
    return Lindbladian.from_device(
        n,
        t1=t1,
        t2=t1 * rng.uniform(0.6, 1.2, n),
        detuning=rng.uniform(-5e3, 5e3, n),
        zz={edge: rng.uniform(*zz) for edge in (chain(n) if edges is None else edges)},
    )


def correlated_dephasing(a, b, rate=1e3):
    gamma = {(f"Z{p}", f"Z{q}"): rate for p, q in product((a, b), repeat=2)}
    return Lindbladian(gamma=gamma, qubits=[a, b])


def exchange(a, b, rate=2e3):
    return Lindbladian({f"X{a}X{b}": rate, f"Y{a}Y{b}": rate}, qubits=[a, b])


def ising(n, seed):
    """A transverse-field Ising chain in a thermal bath."""
    rng = np.random.default_rng(seed)
    h = {f"X{q}": rng.uniform(3e5, 6e5) for q in range(n)}
    h |= {f"Z{a}Z{b}": rng.uniform(2e5, 4e5) for a, b in chain(n)}
    jumps = [
        (rng.uniform(*rates), SparsePauliOp.from_sparse_list([("X", [q], 0.5), ("Y", [q], y)], n))
        for q in range(n)
        for y, rates in ((0.5j, (5e4, 1e5)), (-0.5j, (1e4, 3e4)))
    ]
    return Lindbladian(h) + Lindbladian.from_operators(jump_operators=jumps)


def dense_model(supports, seed):
    """Every coefficient on the supports non-zero, with complex off-diagonal gamma."""
    rng, total = np.random.default_rng(seed), Lindbladian()
    for support in supports:
        words = list(product("IXYZ", repeat=len(support)))[1:]
        labels = ["".join(f"{p}{q}" for p, q in zip(word, support) if p != "I") for word in words]
        factor = rng.normal(size=(len(labels), 2, 2)) @ [1, 1j] / len(labels)
        gamma = dict(zip(product(labels, repeat=2), (factor @ factor.conj().T).ravel()))
        total += Lindbladian(dict(zip(labels, rng.normal(size=len(labels)) / len(labels))), gamma)
    return total


def compare(table, model):
    """One row for each real coefficient, with its truth, error and z-score."""
    rows = []
    for row in table[table.name.str.match("h_|gamma_")].itertuples():
        kind, *labels = row.name.split("_")
        truth = model.h.get(labels[0], 0) if kind == "h" else model.gamma.get(tuple(labels), 0)
        value = complex(getattr(row.value, "nominal_value", row.value))
        common = row.name, kind, len(row.components), row.quality == "good", bool(row.significant)
        if labels[0] <= labels[-1]:
            rows.append((*common, not truth, truth.real, value.real - truth.real, row.stderr))
        if labels[0] < labels[-1]:
            rows.append((*common, not truth, truth.imag, value.imag - truth.imag, row.stderr_imag))
    columns = ["name", "kind", "size", "good", "significant", "absent", "truth", "error", "stderr"]
    found = pd.DataFrame(rows, columns=columns)
    return found.assign(z=found.error / found.stderr)


def row(table, name, *qubits):
    """The one row with this name, on these qubits if given."""
    rows = table[table.name == name]
    on = map(indices, rows.components)
    (found,) = rows[[not qubits or qubits == support for support in on]].itertuples()
    return found


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def assert_recovered(table, model, max_z=4.8):
    """Every row is good and near the truth, no error is inflated, and nothing is invented."""
    found = compare(table, model)
    assert found.good.all(), set(table.reason)
    assert found.z.abs().max() < max_z, found.loc[found.z.abs().idxmax()]
    assert abs(rms(found.z) - 1) < 0.08 + 3 / np.sqrt(len(found))
    assert not (found.significant & found.absent).any(), found[found.significant & found.absent]
    return found


def derived_scores(table, model):
    """The name and z-score of each good T1, T2, detuning and zz row, for one-qubit noise."""

    def rate(letter, qubit):
        return model.gamma.get((f"{letter}{qubit}",) * 2, 0).real

    truth = {
        "T1": lambda q: 1 / (2 * rate("X", q) + 2 * rate("Y", q)),
        "T2": lambda q: 1 / (2 * rate("Z", q) + rate("X", q) + rate("Y", q)),
        "detuning": lambda q: model.h.get(f"Z{q}", 0) / np.pi,
        "zz": lambda a, b: 2 * model.h.get(f"Z{a}Z{b}", 0) / np.pi,
    }
    rows = table[table.name.isin(truth) & (table.quality == "good")]
    return [
        (r.name, (r.value.n - truth[r.name](*indices(r.components))) / r.stderr)
        for r in rows.itertuples()
    ]


def indices(components):
    return tuple(getattr(qubit, "index", qubit) for qubit in components)
