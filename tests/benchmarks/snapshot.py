"""Two qubits of a simulated calibration snapshot: python -m tests.benchmarks.snapshot

Prints each method's T1 and T2 beside the snapshot's, and how the forecast compares with the run.
"""

from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad_learning.experiment.device.calibration import coherence_model
from tests.experiment.running import experiment_on

if __name__ == "__main__":
    backend = FakeManilaV2()
    experiment = experiment_on([0, 1], backend)
    data = experiment.run(analysis=None, seed_simulator=0).block_for_results()
    for method in ("chebyshev", "fit"):
        experiment.analysis.set_options(method=method)
        table = experiment.analysis.learn(data).table
        for row in table[table.name.isin(["T1", "T2"])].itertuples():
            true = getattr(backend.qubit_properties(row.components[0]), row.name.lower())
            print(
                method, row.name, row.components, row.value * 1e6, f"{true * 1e6:.1f}", row.quality
            )
    # The snapshot reports a ZZ that its simulator leaves out.
    forecast = experiment.forecast(model=coherence_model(backend, [0, 1]))
    both = table.merge(forecast.table, on=["name", "components"])
    ratio = both.stderr_x / both.stderr_y
    print(f"error bars over their forecast: {ratio.min():.2f} to {ratio.max():.2f}")
