"""The analysis beside an earlier commit's: python -m tests.benchmarks.speed COMMIT [CASE ...]

Both get the same simulated records, each in a fresh process, with default options on all cores.
They take turns three times, since a shared machine's speed varies, and the medians are given.
"""

import hashlib
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_lindblad_learning.experiment.device.calibration import (
    coherence_model,
    coupled_pairs,
    readout_errors,
)
from tests.devices import chain, square, transmons
from tests.lattice import lattice_records
from tests.reference import design, simulate

ROOT = Path(__file__).parents[2]

TIMED = """
import pickle, sys, threading, time, psutil
from qiskit_lindblad_learning import learn
records, options = pickle.load(open(sys.argv[1], "rb"))
def held():
    return sum(p.memory_info().rss for p in (psutil.Process(), *psutil.Process().children(True)))
def watch():
    while not done.wait(0.5):
        samples.append(held())
samples, done, start = [held()], threading.Event(), time.perf_counter()
threading.Thread(target=watch, daemon=True).start()
table = learn(records, progress=False, **options).table
done.set()
good = (table.quality == "good").mean()
print(time.perf_counter() - start, (max(samples) - samples[0]) / 2**30, good)
"""


def lattice(model, edges, max_time=None, readout=(0.01, 0.02), **options):
    rng = np.random.default_rng(0)
    settings = design(model.num_qubits, max_time or 7 / model.strength, rng, coupling=edges)
    return lattice_records(model, settings, 515, rng, readout), {"coupling": edges, **options}


def fez():
    backend, qubits = FakeFez(), range(156)
    readout = [readout_errors(backend, qubit) for qubit in qubits]
    return lattice(coherence_model(backend, qubits), coupled_pairs(backend, qubits), 8e-5, readout)


CASES = {
    "chain-150": lambda: lattice(transmons(150, 0), chain(150)),
    "fez": fez,
    "square-120": lambda: lattice(transmons(120, 0, edges=square(10, 12)), square(10, 12)),
    "all-pairs-30": lambda: lattice(transmons(30, 0), None, supports="all"),
    "triple": lambda: (
        simulate(transmons(3, 1), 1, locality=3, num_settings=972, shots=172),
        {"locality": 3},
    ),
}


def records_file(name):
    """Sampling takes longer than the analysis, so the records are kept between runs."""
    digest = hashlib.sha256((ROOT / "tests" / "lattice.py").read_bytes()).hexdigest()[:8]
    path = ROOT / "build" / "records" / f"{name}-{digest}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(CASES[name]()))
    return path


def timed(source, records):
    environment = {**os.environ, "PYTHONPATH": str(source)}
    command = [sys.executable, "-c", TIMED, records]
    output = subprocess.check_output(command, cwd=source, env=environment)
    return [float(word) for word in output.split()]


if __name__ == "__main__":
    commit, *names = sys.argv[1:]
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for name in names or CASES:
            records = records_file(name)
            runs = [[timed(source, records) for source in (earlier, ROOT)] for _ in range(3)]
            before, now = np.median(runs, axis=0)
            print(
                f"{name}: {now[0]:.1f} s, {now[0] / before[0]:.2f} of {before[0]:.1f} s; "
                f"{now[1]:.2f} GiB against {before[1]:.2f}; "
                f"{now[2]:.1%} good against {before[2]:.1%}",
                flush=True,
            )
