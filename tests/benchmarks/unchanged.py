"""How often ``compare`` finds a change where there is none: python -m tests.benchmarks.unchanged

Every pair of some independent runs of one simulated device is compared. The runs take turns among
three designs.
"""

import sys
from itertools import combinations

import numpy as np

from qiskit_lindblad_learning import compare, learn
from tests.devices import rms, transmons
from tests.reference import simulate

DESIGNS = [{}, {"shots": 150, "span": 5.0}, {"num_times": 5, "num_settings": 500}]

if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 30
    for qubits in (2, 3):
        model = transmons(qubits, 0)
        tables = [learn(simulate(model, seed, **DESIGNS[seed % 3])).table for seed in range(runs)]
        found = [compare(*pair) for pair in combinations(tables, 2)]
        alarms = sum(each.changed.any() for each in found)
        real = np.concatenate([e.z[[not isinstance(x, complex) for x in e.before]] for e in found])
        print(f"{qubits} qubits: {alarms} of {len(found)} comparisons, z rms {rms(real):.2f}")
