"""Devices outside the model: python -m tests.benchmarks.departures [RUNS] [KIND ...]

Each kind of tests/departures.py is simulated on a pair and on a chain of four, with the default
design, and as a dense scan of one qubit where it has that meaning.
"""

import sys
from itertools import product

import loky
import pandas as pd

from tests.departures import KINDS, echo, flickering_zz, run, scan, scores
from tests.devices import rms

DESIGNS = {"pair": run, "chain": lambda kind, seed: run(kind, seed, 4), "scan": scan}


def one_run(job):
    kind, name, seed = job
    device, result = DESIGNS[name](kind, seed)
    fits = result.table[result.table.name == "goodness_of_fit"]
    told = (fits.quality == "bad").any() or any(
        "drifted" in line for line in result.summary.warnings
    )
    found = scores(device, result.table)
    return found.assign(kind=kind.__name__, design=name, seed=seed, told=told, chi=fits.value.max())


def report(found):
    good, runs = found[found.good], found.groupby(["kind", "design", "seed"]).first()
    usual = found[found.row != "coefficient"]
    columns = {
        "runs told of": runs.groupby("kind").told.mean(),
        "coefficients good": found[found.row == "coefficient"].groupby("kind").good.mean(),
        "T1, T2, frequencies good": usual.groupby("kind").good.mean(),
        "rms z": good.groupby("kind").z.agg(rms),
        "largest z": good.groupby("kind").z.agg(lambda z: z.abs().max()),
    }
    print(pd.DataFrame(columns).to_string(float_format="%.3f"))
    print(f"Of {len(good):,} good rows, these are furthest off:")
    worst = good.loc[
        good.z.abs().nlargest(12).index, ["kind", "design", "seed", "name", "z", "chi"]
    ]
    print(worst.to_string(index=False, float_format="%.2f"))


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 5
    kinds = [kind for kind in KINDS if kind.__name__ in sys.argv[2:] or not sys.argv[2:]]
    jobs = [
        job
        for job in product(kinds, DESIGNS, range(count))
        if job[1] != "scan" or job[0] not in (flickering_zz, echo)
    ]
    executor = loky.get_reusable_executor(env={"OMP_NUM_THREADS": "1"})
    report(pd.concat(executor.map(one_run, jobs), ignore_index=True))
