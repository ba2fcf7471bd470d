"""Simulated snapshots with defaults: python -m tests.benchmarks.default_design CASE [QUBITS]

CASE is sherbrooke, sherbrooke_zz or fez. QUBITS, such as 16,17,56,57, runs only those, at the times
of the whole device.
"""

import sys
import time

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeSherbrooke

from qiskit_lindblad_learning import LindbladianSimulator, learn
from qiskit_lindblad_learning.data.readout import readable
from qiskit_lindblad_learning.design.budget import default_shots
from qiskit_lindblad_learning.experiment.circuits.building import schedule
from qiskit_lindblad_learning.experiment.device import calibration
from tests.devices import compare
from tests.experiment.running import experiment_on
from tests.lattice import lattice_records


def main(case, chosen=None):
    snapshot = FakeFez() if case == "fez" else FakeSherbrooke()
    qubits = list(range(snapshot.num_qubits))
    backend = snapshot if case.endswith("zz") else LindbladianSimulator.from_backend(snapshot)
    _, times, settings = experiment_on(qubits, backend)._design()
    model = calibration.reported_model(backend, qubits)
    readout = calibration.readout_table(snapshot, qubits)
    shots = default_shots(settings[..., 0].size)
    print(f"{len(times)} nodes of {settings.shape[1]} settings up to {times[-1] * 1e6:.0f} us")
    rng = np.random.default_rng(0)
    records = lattice_records(model, schedule(times, settings), shots, rng, readout)
    if chosen:
        qubits = [int(qubit) for qubit in chosen.split(",")]
        records = [marginal(record, qubits) for record in records]
    start = time.perf_counter()
    pairs = calibration.coupled_pairs(snapshot, qubits)
    supports = pairs + [(q,) for q in qubits]
    table = learn(records, qubits=qubits, supports=supports, progress=False).table
    print(f"analysed in {time.perf_counter() - start:.0f} s")
    unreadable = set(np.flatnonzero(~readable(readout)).tolist())
    table = table[[unreadable.isdisjoint(components) for components in table.components]]
    good = table.quality == "good"
    print(f"on readable qubits {good.mean():.1%} of the rows are good")
    z = compare(table[good], model).z
    print(f"good coefficients: z rms {np.sqrt(np.mean(z**2)):.2f}, max {z.abs().max():.1f}")
    for name in ("T1", "T2"):
        rows = table[table.name == name]
        lost = [components[0] for components in rows.components[rows.quality != "good"]]
        relative = np.array([value.s / value.n for value in rows.value[rows.quality == "good"]])
        print(f"{name}: errors {np.median(relative):.1%}, worst {relative.max():.1%}, lost {lost}")
    for reason, rows in table[~good].groupby("reason"):
        print(len(rows), "rows on", sorted(set(rows.components)), reason)


def marginal(record, qubits):
    def cut(label):
        return "".join(label[-1 - qubit] for qubit in reversed(qubits))

    counts = {}
    for outcome, count in record["counts"].items():
        counts[cut(outcome)] = counts.get(cut(outcome), 0) + count
    return {**record, "prep": cut(record["prep"]), "basis": cut(record["basis"]), "counts": counts}


if __name__ == "__main__":
    main(*sys.argv[1:])
