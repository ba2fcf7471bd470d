"""Whether the fit's error bars cover: python -m tests.benchmarks.coverage [RUNS]

Each run draws a new simulated three-qubit chain, and takes the default design at a million shots.
"""

import sys
from itertools import cycle

import loky
import pandas as pd

from qiskit_lindblad_learning import learn
from tests.benchmarks.families import FAMILIES, READOUT
from tests.devices import compare, derived_scores, rms
from tests.reference import simulate


def one_run(family, seed):
    model = FAMILIES[family](3, seed)
    table = learn(simulate(model, seed, shots=515, readout=READOUT)).table
    found = compare(table, model)
    scores = [
        (f"{r.kind}, {r.size}-qubit, {'zero' if r.absent else 'non-zero'}", r.z)
        for r in found.itertuples()
    ]
    scores += derived_scores(table, model)
    for name, truth in zip(("readout_error_0", "readout_error_1"), READOUT):
        scores += [("readout", (v.n - truth) / v.s) for v in table.value[table.name == name]]
    return scores, (found.significant & found.absent).any(), (table.quality == "bad").any()


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 210
    executor = loky.get_reusable_executor(env={"OMP_NUM_THREADS": "1"})
    scores, invented, flagged = zip(*executor.map(one_run, cycle(FAMILIES), range(runs)))
    z = pd.DataFrame([score for run in scores for score in run], columns=["class", "z"])
    summary = z.groupby("class").z.agg(values=len, rms=rms, mean="mean")
    print(summary.to_string(float_format="%.2f"))
    print(f"of {runs} runs, {sum(invented)} called an absent term significant")
    print(f"and {sum(flagged)} had a bad row; the largest |z| was {z.z.abs().max():.1f}")
