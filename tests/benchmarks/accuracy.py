"""Three methods on two simulated qubits: python -m tests.benchmarks.accuracy [SHOTS ...]

Each method gets the same shots in all, and the best of a grid of times, picked knowing the truth.
The error is the rms over all 240 real coefficients and a few runs.
"""

import sys
import warnings
from itertools import product

import loky
import numpy as np
import pandas as pd
from qiskit import QuantumCircuit
from qiskit.quantum_info import PTM
from qiskit_experiments.library import MitigatedProcessTomography
from scipy.linalg import logm

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, learn
from qiskit_lindblad_learning.algebra.layout import full_layout
from tests.benchmarks.families import FAMILIES, READOUT
from tests.devices import compare, rms
from tests.reference import design, probabilities, simulate, transfer_generator

RUNS = 3
LABELS = [a + b for a in "IXYZ" for b in "IXYZ"][1:]


def learned(model, shots, seed, span, num_times=6, method="fit"):
    each = round(shots / 324 / num_times)
    return learn(simulate(model, seed, span, each, READOUT, num_times=num_times), method=method)


def rows(model, *arguments):
    return compare(learned(model, *arguments).table, model).error


def sparse_model(model, *arguments):
    return coefficient_errors(transfer_generator(learned(model, *arguments).lindbladian), model)


def coefficient_errors(generator, model):
    return full_layout(2).from_generator @ (generator - transfer_generator(model)).ravel()


def tomography(model, shots, seed, span):
    circuit, time = QuantumCircuit(2), round(span / model.strength, 9)
    circuit.delay(round(time * 1e9))
    backend = LindbladianSimulator(model, readout_error=READOUT, seed_simulator=seed)
    experiment = MitigatedProcessTomography(circuit, backend)
    each = round(shots / len(experiment.circuits()))
    data = experiment.run(shots=each, backend_run=True).block_for_results()
    channel = data.analysis_results("state", dataframe=True).value.iloc[0]
    return coefficient_errors(logm(PTM(channel).data.real).real / time, model)


METHODS = {
    "fit": (rows, [(4,), (7,), (11,)]),
    "fit's model": (sparse_model, [(4,), (7,), (11,)]),
    "chebyshev": (
        rows,
        [(span * q, q + 1, "chebyshev") for q in (1, 2, 3) for span in (0.1, 0.25, 0.5, 1, 2)],
    ),
    "tomography": (tomography, [(0.7,), (1.5,), (2.5,), (4,), (6,)]),
}


def unit_terms():
    for a in LABELS:
        yield Lindbladian({a: 1.0})
    for b, c in product(LABELS, repeat=2):
        yield Lindbladian(gamma={(b, c): 1.0 if b <= c else 1j})


def cramer_rao(model, span):
    """The rms bound for one shot in all, by finite differences, with the readout unknown too."""
    settings, step = design(2, span / model.strength, np.random.default_rng(0)), 1e-6
    centre = probabilities(model, settings, READOUT)
    size = step * model.strength
    moved = [
        probabilities(model + scaled(term, size), settings, READOUT) for term in unit_terms()
    ] + [probabilities(model, settings, READOUT + step * e) for e in np.eye(4).reshape(4, 2, 2)]
    slopes = ((moved - centre) / np.sqrt(centre * len(settings)) / step).reshape(len(moved), -1)
    return model.strength * np.sqrt(np.linalg.inv(slopes @ slopes.T).diagonal()[:-4].mean())


def scaled(model, factor):
    return Lindbladian(*({k: factor * v for k, v in d.items()} for d in (model.h, model.gamma)))


def one_family(name, totals):
    warnings.simplefilter("ignore")
    model, lines = FAMILIES[name](2, 0), []
    bound = min(cramer_rao(model, span) for span in (4, 7, 11))
    for shots in totals:
        row = {"device": name, "shots": shots, "bound (1/s)": bound / shots**0.5}
        for method, (errors, grid) in METHODS.items():
            best = min(
                rms([errors(model, shots, seed, *point) for seed in range(RUNS)]) for point in grid
            )
            row[f"{method} / bound"] = best / row["bound (1/s)"]
        lines.append(row)
    return pd.DataFrame(lines)


if __name__ == "__main__":
    totals = [round(float(word)) for word in sys.argv[1:]] or [10**6]
    executor = loky.get_reusable_executor(env={"OMP_NUM_THREADS": "1"})
    tables = executor.map(one_family, FAMILIES, [totals] * len(FAMILIES))
    print(pd.concat(tables).to_string(index=False, float_format="%.2f"))
