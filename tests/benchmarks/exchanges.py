"""Swap and leakage of random simulated gates: python -m tests.benchmarks.exchanges [GATE [COUNT]]

A third of the gates have no swap, and a third no leakage. Frequencies, lengths, the qubit that
leaks and the coherent share are random, so some exchanges add up by themselves.
"""

import sys

import numpy as np
import pandas as pd

from qiskit_lindblad_learning import Exchange
from tests.devices import rms, row
from tests.exchanging import gate_run, true_rows


def random_gate(gate, seed):
    rng = np.random.default_rng(seed)
    exchange = Exchange(
        swap_angle=rng.uniform(0.01, 0.05) * bool(seed % 3),
        leakage=rng.uniform(1e-4, 8e-4) * bool(seed // 3 % 3),
        coherent=rng.choice([0.0, rng.uniform(), 1.0]),
        detuning=rng.uniform(30e6, 150e6) * rng.choice([-1, 1]),
        anharmonicity=rng.uniform(-330e6, -200e6),
    )
    pair, duration = tuple(rng.permutation(2).tolist()), 4e-9 * rng.integers(8, 25)
    experiment = gate_run(exchange, seed, pair, gate, duration)
    experiment.analysis.set_options(progress=False)
    table = experiment.analysis.learn(experiment.run(analysis=None).block_for_results()).table
    for name, true in true_rows(exchange).items():
        found = row(table, name, 0, 1)
        good, share = found.quality == "good", (table.quality == "good").mean()
        yield seed, name, true, found.value.n, found.stderr, good, share


def main(gate="cz", count=27):
    columns = ["seed", "name", "true", "value", "error", "good", "share"]
    rows = [each for seed in range(int(count)) for each in random_gate(gate, seed)]
    found = pd.DataFrame(rows, columns=columns)
    found["z"] = (found.value - found.true) / found.error
    print(f"{count} {gate} gates, {found.share.mean():.1%} of all rows good")
    for name, own in found.groupby("name"):
        there, clean = own[own.good & (own.true != 0)], own[own.true == 0]
        print(
            f"  {name}: {own.good.sum()} good. Of {len(there)} that are there, "
            f"{np.sum(there.value != 0)} seen and {np.sum(abs(there.z) < 2)} within two errors; "
            f"z rms {rms(there.z):.2f}, max {abs(there.z).max():.1f}; "
            f"median error {there.error.median():.2g}"
        )
        if len(clean):
            print(
                f"    Of {len(clean)} clean, {np.sum(clean.value == 0)} read as none seen, with a "
                f"median limit of {2 * clean.error.median():.2g}"
            )
    print(found[(abs(found.z) > 2.5) | ~found.good].to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
