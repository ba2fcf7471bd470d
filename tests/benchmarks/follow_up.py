"""A second round against the default at equal shots: python -m tests.benchmarks.follow_up

Three simulated transmons in a line, with slow noise. Both ways take two million shots in all.
"""

import time

import numpy as np

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, SlowNoise
from qiskit_lindblad_learning.experiment.schedules.wanted import chosen_rows
from qiskit_lindblad_learning.results.comparison.rows import plain_rows
from tests.devices import compare, rms, row
from tests.experiment.running import experiment_on, rows_of

PAIRS = [(0, 1), (1, 2)]
MODEL = Lindbladian.from_device(
    3,
    t1=[2e-4, 1.5e-4, 2.5e-4],
    t2=[1.2e-4, 9e-5, 1.5e-4],
    detuning=[4e3, -6e3, 2e3],
    zz=dict(zip(PAIRS, (4e3, 6e3))),
) + Lindbladian(
    gamma={("Z0", "Z1"): 200.0}, slow_noise=SlowNoise(spread={0: 1.5e3, 1: 2e3, 2: 1e3})
)

if __name__ == "__main__":
    backend = LindbladianSimulator(MODEL, readout_error=(0.01, 0.02), seed_simulator=0)
    first = experiment_on(range(3), backend, supports=PAIRS)
    data, default = first.run(), rows_of(first.run(shots=1030))
    for rows in ("zz", ("zz", 0, 1), "T1", ("T1", 1), "gamma_Z0_Z1"):
        start = time.process_time()
        second = first.follow_up(data, rows, seed=1)
        spent = time.process_time() - start
        table = rows_of(second.run(earlier=data))
        ratios = [
            row(table, name, *on).stderr / row(default, name, *on).stderr
            for name, on in chosen_rows(plain_rows(table), rows)
        ]
        found = compare(table, MODEL)
        print(
            f"{rows}: errors {np.round(ratios, 2)} of the default's; {found.good.mean():.0%} good, "
            f"z rms {rms(found.z):.2f}, max {found.z.abs().max():.1f}; designed in {spent:.1f} s",
            flush=True,
        )
