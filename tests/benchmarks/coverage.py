"""Whether the fit's error bars cover: python -m tests.benchmarks.coverage [RUNS] [DEVICE ...]

Each run draws a new simulated device with slow noise, charge parity, pulse errors, preparation
errors and readout crosstalk, and takes the default design at a million shots. The devices are too
large to be fitted whole, so their regions are pooled. In each class, the rms of z over the good
rows should be 1 to within the column "+-".
"""

import sys
from itertools import cycle
from types import SimpleNamespace

import loky
import numpy as np
import pandas as pd
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_lindblad_learning import Lindbladian, LindbladianLearningExperiment, learn
from qiskit_lindblad_learning.design.budget import default_shots
from qiskit_lindblad_learning.experiment.circuits.building import schedule
from tests.devices import chain, compare, rms, square, transmons
from tests.flaws import Flaws, derived, ordinary, truths
from tests.lattice import lattice_records

WEAK_ZZ, STRONG_ZZ = (2e3, 8e3), (40e3, 90e3)
DEVICES = {
    "weak-chain": (chain(10), WEAK_ZZ),
    "strong-chain": (chain(10), STRONG_ZZ),
    "weak-lattice": (square(3, 4), WEAK_ZZ),
    "strong-lattice": (square(3, 4), STRONG_ZZ),
}


def reporting(model, edges):
    """A backend that reports T1, T2 and ZZ as IBM's do, and nothing else of the device."""
    known = truths(model, Flaws())
    backend = GenericBackendV2(model.num_qubits, coupling_map=list(map(list, edges)), seed=0)
    for q, properties in enumerate(backend.target.qubit_properties):
        properties.t1, properties.t2 = known["T1"](q), known["T2_echo"](q)
    zz = [SimpleNamespace(name=f"zz_{a}{b}", value=known["zz"](a, b), unit="Hz") for a, b in edges]
    backend.properties = lambda: SimpleNamespace(general=zz)
    return backend


def one_run(device, seed):
    edges, zz = DEVICES[device]
    n, rng = int(np.max(edges)) + 1, np.random.default_rng([seed, 1])
    reported, flaws = transmons(n, seed, zz, edges), ordinary(n, edges, [seed, 2])
    # The design knows nothing of the detunings, of median 14 kHz and ninth decile 57 kHz.
    detuning = (14e3 * np.exp(1.1 * rng.normal(size=n))).clip(max=95e3) * rng.choice([-1, 1], n)
    model = reported + Lindbladian({f"Z{q}": np.pi * f for q, f in enumerate(detuning)})
    experiment = LindbladianLearningExperiment(range(n), reporting(reported, edges), seed=seed)
    settings = list(schedule(*experiment._design()[1:]))
    records = lattice_records(model, settings, default_shots(len(settings)), rng, flaws=flaws)
    table = learn(records, coupling=edges, executor="serial", progress=False).table
    terms = compare(table, model)
    terms["invented"] = terms.good & terms.significant & terms.absent
    terms["class"] = [
        f"{r.kind}, {r.size}-qubit, {'zero' if r.absent else 'non-zero'}"
        for r in terms.itertuples()
    ]
    rows = derived(table, model, flaws)
    rows["class"], rows["invented"] = rows.name, False
    rows["name"] += rows.on.map(str)
    columns = ["class", "name", "good", "z", "stderr", "invented"]
    return pd.concat([terms[columns], rows[columns]]).assign(device=device, seed=seed)


def report(found):
    good = found[found.good]
    summary = good.groupby("class").z.agg(
        rows=len, rms=rms, mean="mean", most=lambda z: max(abs(z))
    )
    summary.insert(2, "+-", (2 * summary.rows) ** -0.5)
    summary["good"] = found.groupby("class").good.mean()
    summary["median error"] = good.groupby("class").stderr.median().map("{:.3g}".format)
    by_device = good.pivot_table("z", "class", "device", rms)
    print(summary.join(by_device).to_string(float_format="%.2f"))
    runs = found.groupby("seed").agg(invented=("invented", "any"), clean=("good", "all"))
    print(f"Of {len(runs)} runs, {runs.invented.sum()} called an absent term significant,")
    print(f"and {np.sum(~runs.clean)} had a bad row. The good rows that are furthest off:")
    worst = good.loc[good.z.abs().nlargest(5).index, ["device", "seed", "name", "z"]]
    print(worst.to_string(index=False, float_format="%.1f"))


if __name__ == "__main__":
    runs, devices = int(sys.argv[1]) if sys.argv[1:] else 40, sys.argv[2:] or list(DEVICES)
    executor = loky.get_reusable_executor(env={"OMP_NUM_THREADS": "1"})
    report(pd.concat(executor.map(one_run, cycle(devices), range(runs)), ignore_index=True))
