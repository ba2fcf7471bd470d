"""Time and memory of a Ramsey and T1 run, against its number of times.

python -m tests.benchmarks.many_times [times ...]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from qiskit_lindblad_learning import learn


def scans(count):
    """Fringes of 100 kHz along X and Y, and a T1 scan, with ``count`` times each."""
    rng, short = np.random.default_rng(0), np.linspace(0, 4e-5, count)
    wave = np.exp((2j * np.pi * 1e5 - 1 / 1.5e-5) * short)
    curves = [("+", "X", short, wave.real), ("+", "Y", short, wave.imag)]
    curves.append(("1", "Z", 2 * short, 1 - 2 * np.exp(-2 * short / 2e-5)))
    return [
        {"time": t, "prep": prep, "basis": basis, "counts": {"0": 1000 - ones, "1": ones}}
        for prep, basis, times, means in curves
        for t, ones in zip(times, rng.binomial(1000, 0.49 - 0.47 * means))
    ]


def cost(count, terms):
    records, start = scans(count), time.process_time()
    table = learn(records, terms=terms, executor="serial", progress=False).table
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = table[table.name == "T2"].iloc[0]
    return f"{seconds:.1f} s, {peak / 2**20:.2f} GiB, T2 {found.value} ({found.quality})"


if __name__ == "__main__":
    for terms in ("idle", "all"):
        for count in map(int, sys.argv[1:] or (50, 500, 5000)):
            with ProcessPoolExecutor(1) as fresh:
                said = fresh.submit(cost, count, terms).result()
            print(f"terms={terms}, {count} times: {said}", flush=True)
