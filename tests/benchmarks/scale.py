"""Time and memory on whole simulated devices: python -m tests.benchmarks.scale [CASE ...]

Each case runs in its own process, at a million shots. Memory is the most that the process and its
workers held beyond what they held at the start of the step, which for an analysis is the raw data.
"""

import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from qiskit_experiments.framework import ParallelExperiment
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeSherbrooke

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, learn
from qiskit_lindblad_learning.experiment.device.calibration import (
    coupled_pairs,
    readout_errors,
    reported_model,
)
from tests import devices
from tests.devices import chain, compare, rms, transmons
from tests.experiment.running import experiment_on, rows_of
from tests.lattice import lattice_records
from tests.reference import design


@contextmanager
def measured(label):
    def held():
        total = 0
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            total += process.memory_info().rss if process.is_running() else 0
        return total

    def watch():
        while not done.wait(0.2):
            samples.append(held())

    samples, done, start = [held()], threading.Event(), time.perf_counter()
    threading.Thread(target=watch, daemon=True).start()
    yield
    done.set()
    extra = (max(*samples, held()) - samples[0]) / 2**30
    print(f"  {label}: {time.perf_counter() - start:.1f} s, {extra:.2f} GiB", flush=True)


def report(table, model):
    found = compare(table, model)
    good = found[found.good]
    decay = [z for name, z in devices.derived_scores(table, model) if name in ("T1", "T2")]
    bad = sorted(
        devices.indices(on)[0] for on in table.query("name == 'T1' and reason != ''").components
    )
    terms = table[table.significant.astype(bool) & (table.quality == "good")]
    pairs = sorted({devices.indices(on) for on in terms.components if len(on) == 2})
    print(
        f"    {len(good):,} of {len(found):,} coefficients good, z rms {rms(good.z):.2f}, max "
        f"{good.z.abs().max():.1f}, {(good.significant & good.absent).sum()} falsely significant\n"
        f"    {len(decay)} good T1 and T2, z rms {rms(decay):.2f}, max {np.abs(decay).max():.1f}; "
        f"bad T1 on {bad}\n    pairs found: {pairs if len(pairs) < 9 else len(pairs)}"
    )


def snapshot(backend, methods):
    """The snapshot's T1, T2 and readout errors, with three planted pairs; the last is uncoupled."""
    planted = devices.correlated_dephasing(3, 4, 2e3) + devices.exchange(60, 61, 5e3)
    planted += Lindbladian({"Z20Z100": 8e3})
    experiment = experiment_on(range(backend.num_qubits), backend)
    with measured("transpiled circuits"):
        experiment._transpiled_circuits()
    simulator = LindbladianSimulator.from_backend(backend, planted, seed_simulator=0)
    with measured("circuits and simulation"):
        data = experiment.run(simulator, analysis=None).block_for_results()
    for method in methods:
        with measured(f"{method} to rows"):
            table = rows_of(experiment.analysis.run(data, True, method=method, progress=False))
        report(table, simulator.lindbladian)


def lattice(
    model, edges, shots=515, settings=None, readout=(0.01, 0.02), methods=("fit",), **options
):
    rng = np.random.default_rng(0)
    settings = settings or design(model.num_qubits, 7 / model.strength, rng, coupling=edges)
    records = lattice_records(model, settings, shots, rng, readout)
    for method in methods:
        with measured(method):
            table = learn(records, coupling=edges, method=method, progress=False, **options).table
        report(table, model)


def sherbrooke_zz():
    """The snapshot with its reported ZZ on every edge, at the default times."""
    backend, qubits = FakeSherbrooke(), range(127)
    settings = [circuit.metadata for circuit in experiment_on(qubits, backend).circuits()]
    readout = [readout_errors(backend, qubit) for qubit in qubits]
    model, edges = reported_model(backend, qubits), coupled_pairs(backend, qubits)
    lattice(model, edges, 10**6 // len(settings), settings, readout)


def small(n, pairs):
    edges = chain(n)[::2] if pairs else chain(n)
    model = transmons(n, 0, edges=edges)
    backend = LindbladianSimulator(model, readout_error=(0.01, 0.02), seed_simulator=0)
    children = [experiment_on(qubits, backend) for qubits in (edges if pairs else [range(n)])]
    experiment = ParallelExperiment(children, backend) if pairs else children[0]
    for child in children:
        child.analysis.set_options(plot=True)
    with measured("circuits and simulation"):
        data = experiment.run(analysis=None, shots=515).block_for_results()
    with measured("analysis, with figures"):
        table = rows_of(experiment.analysis.run(data))
    report(table, model)


def dask():
    for count in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
            print(f"  {count} workers")
            lattice(transmons(100, 0), chain(100), shots=52, executor=client.get_executor())


def refusal():
    with measured("all triples of 156 qubits"), pytest.raises(ValueError, match="the limit is"):
        experiment_on(range(156), locality=3, supports="all")


SQUARE = devices.square(10, 12)
CASES = {
    "refusal": refusal,
    "three": lambda: small(3, pairs=False),
    "eight-pairs": lambda: small(16, pairs=True),
    "fez": lambda: snapshot(FakeFez(), ["fit", "chebyshev"]),
    "sherbrooke": lambda: snapshot(FakeSherbrooke(), ["fit"]),
    "sherbrooke-zz": sherbrooke_zz,
    "chain-10": lambda: lattice(transmons(10, 0), chain(10)),
    "chain-10-more-shots": lambda: lattice(transmons(10, 0), chain(10), shots=5150),
    "chain-100": lambda: lattice(transmons(100, 0), chain(100)),
    "chain-100-fewer-shots": lambda: lattice(transmons(100, 0), chain(100), shots=52),
    "chain-1000-fewer-shots": lambda: lattice(transmons(1000, 0), chain(1000), shots=52),
    "dask": dask,
    "square-120": lambda: lattice(transmons(120, 0, edges=SQUARE), SQUARE),
    "all-pairs-30": lambda: lattice(
        transmons(30, 0), None, methods=["fit", "chebyshev"], supports="all"
    ),
}

if __name__ == "__main__":
    if len(names := sys.argv[1:] or list(CASES)) == 1:
        print(names[0], flush=True)
        CASES[names[0]]()
    else:
        for name in names:
            subprocess.run([sys.executable, "-m", __spec__.name, name], check=True)
