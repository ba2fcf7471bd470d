"""Whether the spread of drawn models covers the truth: python -m tests.benchmarks.draws [SEEDS]

For predictions on two simulated qubits, idle and under a CZ, it prints the mean and the rms of
(mean of the draws - truth) / (their standard deviation). These should be near 0 and 1.
"""

import sys
import warnings

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, SlowNoise
from tests.experiment.running import experiment_on

IDLE = Lindbladian.from_device(
    2, t1=[2e-4, 1.2e-4], t2=[1.2e-4, 1.5e-4], detuning=[4e3, -6e3], zz={(0, 1): 5e3}
) + Lindbladian(
    gamma={("Z0", "Z1"): 900.0}, slow_noise=SlowNoise(spread={0: 2e3}, parity={0: 1.5e3})
)
CZ_ERROR = Lindbladian(
    {"Z0": 3e-3, "ZZ": 7e-3}, {("XY", "XY"): 3e-4}, time_unit="layer"
) + Lindbladian.from_device(2, t1=[1500, 2000], t2=[600, 800])
PREDICTIONS = (("X0", "0+"), ("Z0", "01"), ("Z1", "10"), ("Y1", "+1"), ("X0X1", "++"), ("X1", "00"))


def idle_result(seed, **options):
    backend = LindbladianSimulator(IDLE, readout_error=(0.01, 0.02), seed_simulator=seed)
    experiment = experiment_on([0, 1], backend, seed=seed, **options)
    experiment.analysis.set_options(preparation_error=0.0)
    return experiment.analysis.learn(experiment.run(analysis=None).block_for_results())


def idle_predictions(model):
    """Expectation values after 50 us, and an entry of the Lindbladian's channel."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the channel leaves out the slow")
        entry = model.to_channel(5e-5).data[0, 5].real
    # Averaging over the slow noise takes time, and only the first prediction is after that.
    values = [model.expectation(*p, 5e-5, slow_noise=p == PREDICTIONS[0]) for p in PREDICTIONS]
    return [*values, entry]


def layer_result(seed):
    backend = LindbladianSimulator(
        Lindbladian(qubits=[0, 1]),
        readout_error=0.01,
        gate_errors={("cz", (0, 1)): CZ_ERROR},
        seed_simulator=seed,
    )
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    experiment = experiment_on([0, 1], backend, layer=layer, strength=0.05, seed=seed)
    experiment.analysis.set_options(preparation_error=0.0, slow_noise=False)
    return experiment.analysis.learn(experiment.run(analysis=None).block_for_results())


def layer_predictions(model):
    """The infidelity, then the decay of Z0, and of X0 and X0Z1, which the gate swaps, and ZZ."""
    rates = -model.generator().diagonal()
    infidelity = 1 - np.trace(model.to_channel(1).data).real / 16
    return [infidelity, rates[3], rates[1] + rates[13], rates[1], model.h["Z0Z1"]]


def scores(models, truth, predict):
    """Return each prediction's z-score and spread."""
    drawn = np.array([predict(model) for model in models])
    spread = drawn.std(axis=0, ddof=1)
    return (drawn.mean(axis=0) - predict(truth)) / spread, spread


def report(name, found):
    z, spread = np.swapaxes(found, 0, 1)
    print(name, "mean", z.mean(0).round(1), "rms", np.sqrt((z**2).mean(0)).round(1))
    print("  spread", spread.mean(0).round(5), flush=True)


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    report("idle", [scores(idle_result(s).draw(30, s), IDLE, idle_predictions) for s in seeds])
    report("cz", [scores(layer_result(s).draw(30, s), CZ_ERROR, layer_predictions) for s in seeds])
