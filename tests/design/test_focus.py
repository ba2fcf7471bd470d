"""A second round serves the row that it was asked for."""

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, SlowNoise
from tests.devices import row
from tests.experiment.running import experiment_on, rows_of


def test_under_slow_noise_t2_and_t2_echo_each_gain_most_from_their_own_round():
    model = Lindbladian.from_device(1, t1=3e-4, t2=2e-4, slow_noise=SlowNoise({0: 4e3}))
    backend = LindbladianSimulator(model, readout_error=0.015, seed_simulator=0)
    first = experiment_on([0], backend, max_time=1.2e-4, num_settings=18).run()
    tables = {
        name: rows_of(first.experiment.follow_up(first, name, seed=1).run(earlier=first))
        for name in ("T2", "T2_echo")
    }
    for name, other in (("T2", "T2_echo"), ("T2_echo", "T2")):
        assert row(tables[name], name).stderr < 0.75 * row(tables[other], name).stderr
        # Twice the shots of the first round would give 0.71.
        assert row(tables[name], name).stderr < 0.6 * row(rows_of(first), name).stderr
