import numpy as np
import pytest
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke

from qiskit_lindblad_learning import (
    Lindbladian,
    LindbladianLearningExperiment,
    LindbladianSimulator,
    plan_guarantee,
)
from qiskit_lindblad_learning.algebra.nodes import endpoint_weights, lobatto_nodes
from qiskit_lindblad_learning.experiment.device.calibration import reported_model
from tests.devices import assert_recovered, compare, correlated_dephasing, row, transmons
from tests.experiment.running import experiment_on, rows_of
from tests.reference import probabilities


def times_of(experiment):
    return np.unique([circuit.metadata["time"] for circuit in experiment.circuits()])


def test_defaults_on_scattered_qubits_in_any_order():
    model = Lindbladian.from_device(
        [1, 4, 6], t1=[1e-4, 2e-4, 3e-4], t2=1e-4, detuning={4: 5e3}, zz={(1, 6): 8e3}
    ) + correlated_dephasing(4, 6)
    backend = LindbladianSimulator(model, readout_error=(0.01, 0.03), seed_simulator=0)
    data = experiment_on([6, 1, 4], backend).run()
    table = rows_of(data)
    assert_recovered(table, model)
    assert (len(data.data()), data.data(0)["shots"]) == (1944, 515)
    assert row(table, "T1", 6).value.n == pytest.approx(3e-4, rel=0.05)
    assert (row(table, "zz", 1, 6).unit, row(table, "h_Z1Z6").unit) == ("Hz", "rad/s")
    assert data.artifacts("lindbladian").data.qubits == (1, 4, 6)


def test_a_snapshot_gives_back_its_t1_and_t2(caplog):
    backend = FakeManilaV2()
    data = experiment_on([3, 2], backend, num_settings=108).run(shots=2000, seed_simulator=0)
    table = rows_of(data)
    for qubit in (2, 3):
        for name in ("T1", "T2"):
            found, truth = (
                row(table, name, qubit),
                getattr(backend.qubit_properties(qubit), name.lower()),
            )
            assert abs(found.value.n - truth) < 4 * found.stderr < 0.15 * truth
    assert data.backend_name == backend.name
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_circuits_prepare_and_measure_what_their_metadata_says():
    for circuit in experiment_on([2, 0, 1], strength=1e5, num_settings=18, num_times=2).circuits():
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        (expected,) = probabilities(Lindbladian(qubits=range(3)), [circuit.metadata])
        np.testing.assert_allclose(state.probabilities(), expected, atol=1e-12)


def test_transpiled_circuits_are_native_on_the_grid_and_round_robin():
    backend = FakeManilaV2()
    circuits = experiment_on([4, 1], backend, num_settings=20)._transpiled_circuits()
    times = [circuit.metadata["time"] for circuit in circuits]
    assert times == sorted(set(times)) * 20
    for circuit, time in zip(circuits, times):
        assert set(circuit.count_ops()) <= {*backend.operation_names, "barrier"}
        assert {circuit.find_bit(q).index for step in circuit.data for q in step.qubits} == {1, 4}
        for step in circuit.get_instructions("delay"):
            assert step.operation.duration % 16 == 0
            assert step.operation.duration * backend.dt == pytest.approx(time)


def test_default_times_follow_the_calibration():
    sherbrooke = FakeSherbrooke()
    target = sherbrooke.target
    target.qubit_properties = [QubitProperties(), *target.qubit_properties[1:]]
    assert sherbrooke.qubit_properties(0).t1 is None
    assert 3e-5 < times_of(experiment_on([0], sherbrooke))[-1] < 3e-4
    # Under strong ZZ the last node still shows the decay, and the first a detuning of 100 kHz.
    for qubits in ([1], [1, 2], [3, 4, 5, 15]):
        experiment = experiment_on(qubits, sherbrooke, num_settings=1)
        shifts = 2 * np.abs(list(reported_model(sherbrooke, qubits).h.values())).sum()
        times = times_of(experiment)
        assert times[1] * (shifts + 2 * np.pi * 1e5) < 9
        assert times[-1] > 5e-5


def unequal(t2):
    model = Lindbladian.from_device(3, t1=[3e-4, 2e-4, 3e-4], t2=[2e-4, t2, 3e-4])
    return LindbladianSimulator(model, readout_error=0.02, seed_simulator=0)


def test_a_fast_qubit_and_its_slow_neighbours_all_get_their_decay_times():
    data = experiment_on(range(3), unequal(6e-6), supports=[(0, 1), (1, 2)]).run()
    table = rows_of(data)
    assert (len(data.data()), data.data(0)["shots"]) == (1944, 515)
    for name, truths in (("T1", (3e-4, 2e-4, 3e-4)), ("T2", (2e-4, 6e-6, 3e-4))):
        for qubit, truth in enumerate(truths):
            found = row(table, name, qubit)
            assert found.quality == "good"
            assert abs(found.value.n - truth) < 4 * found.stderr < 0.25 * truth


def test_only_a_fast_qubit_that_can_be_saved_changes_the_nodes():
    assert len(times_of(experiment_on(range(3), unequal(1e-4)))) == 6
    saved, hopeless = (times_of(experiment_on(range(3), unequal(t2))) for t2 in (6e-6, 1e-8))
    assert len(saved) > 7
    assert saved[2] < 12e-6
    assert hopeless[-1] > 1e-4


def test_a_given_design_and_a_saved_one_keep_the_rule_of_the_strengths():
    backend = unequal(6e-6)
    strength = np.median(list(backend.lindbladian._strengths().values()))
    old, slope = experiment_on(range(3), backend), experiment_on(range(3), backend)
    old = type(old).__json_decode__(
        {"format_version": 1, "config": old.config(), "analysis": old.analysis}
    )
    slope.analysis.set_options(method="chebyshev")
    for experiment in (old, slope, experiment_on(range(3), backend, num_times=7)):
        times = times_of(experiment)
        assert (len(times), times[-1]) == (7, pytest.approx(3.5 / strength, rel=1e-3))


def test_an_unset_seed_is_resolved_once():
    experiment = LindbladianLearningExperiment([0], strength=1e5)
    assert experiment.circuits() == experiment.copy().circuits()
    assert experiment.circuits()[0] is not experiment.circuits()[0]


def test_the_forecast_matches_a_run():
    model = transmons(3, 0)
    backend = LindbladianSimulator(model, readout_error=0.02, seed_simulator=0)
    experiment = experiment_on(range(3), backend)
    forecast = experiment.forecast()
    table = rows_of(experiment.run())
    ratio = table.stderr[table.name != "goodness_of_fit"].to_numpy(float) / forecast.table.stderr
    assert np.quantile(np.abs(ratio - 1), 0.99) < 0.3
    assert (forecast.circuits, forecast.shots) == (1944, 1944 * 515)
    assert 250 < forecast.device_time < 350
    assert forecast.shots_for(forecast.typical_error / 2) == 4 * forecast.shots


def test_the_forecast_converts_the_unit_of_a_model():
    experiment = experiment_on([0], max_time=1e-4, num_settings=18)
    seconds, microseconds = (
        experiment.forecast(model=Lindbladian.from_device(1, t1=t1, time_unit=unit)).typical_error
        for t1, unit in ((5e-5, "s"), (50, "us"))
    )
    assert microseconds == pytest.approx(seconds)
    with pytest.raises(ValueError, match="layer"):
        experiment.forecast(model=Lindbladian({"Z0": 0.1}, time_unit="layer"))


def test_a_loose_plan_runs_and_meets_its_error():
    model = Lindbladian({"X0": 5e5})
    plan = plan_guarantee(1, strength=1e6, epsilon=9e5, delta=0.3)
    experiment = LindbladianLearningExperiment.from_plan(plan, [0], seed=0)
    assert experiment.experiment_options.num_settings == plan.shots_per_time
    assert (experiment.run_options.shots, experiment.analysis.options.method) == (1, "chebyshev")
    # A tenth of the shots that the proof asks for already beats epsilon.
    experiment.set_experiment_options(num_settings=plan.shots_per_time // 10)
    data = experiment.run(LindbladianSimulator(model, seed_simulator=0))
    found = compare(table := rows_of(data), model)
    assert found.error.abs().max() < plan.epsilon
    assert found.z.abs().max() < 4
    # Each shadow entry of one qubit has a variance of at most 9, and h_X is (L_ZY - L_YZ) / 4.
    weights = endpoint_weights(lobatto_nodes(plan.max_time, plan.degree + 1))[1:]
    bound = 3 * np.linalg.norm(weights) / np.sqrt(plan.shots_per_time // 10) * np.sqrt(2) / 4
    # The error also holds the theorem's bound on the bias. 256 redraws give the rest to 4.4%.
    h = row(table, "h_X0")
    assert np.sqrt(h.stderr**2 - h.bias**2) == pytest.approx(bound, rel=3 * 0.044)


def test_a_tight_plan_is_refused():
    with pytest.raises(ValueError, match=r"too large to run: it needs 3.*e\+16 circuits"):
        LindbladianLearningExperiment.from_plan(
            plan_guarantee(3, strength=1, epsilon=0.01), range(3)
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"physical_qubits": [0, 9]}, r"backend's 5 qubits, got \[9\]"),
        ({"physical_qubits": [1, 1]}, "each once"),
        ({"physical_qubits": []}, "one or more"),
        ({"locality": 0}, "locality must be an integer from 1 to 3"),
        ({"supports": "near"}, "supports must be one of"),
        ({"supports": [(0, 3)]}, "supports must use the qubits"),
        ({"max_time": -1e-6}, "max_time must be positive"),
        ({"max_time": np.nan}, "max_time must be a finite"),
        ({"max_time": 8e-9}, "collapse on the device's grid"),
        ({"num_times": 1}, "num_times must be"),
        ({"num_settings": 10**7}, "circuits, and the limit"),
        ({"backend": AerSimulator()}, "Pass strength"),
        ({"backend": "manila"}, "backend must be"),
        (
            {"backend": None, "physical_qubits": range(156), "locality": 3, "supports": "all"},
            "limit",
        ),
    ],
)
def test_bad_input_is_named(arguments, message):
    defaults = {"physical_qubits": [0, 1], "backend": FakeManilaV2()}
    with pytest.raises(ValueError, match=message):
        LindbladianLearningExperiment(**{**defaults, **arguments}).circuits()


def test_bad_analysis_options_are_refused_at_once():
    analysis = experiment_on([0]).analysis
    with pytest.raises(ValueError, match="method must be one of"):
        analysis.set_options(method="guess")
    with pytest.raises(ValueError, match=r"got \['methods'\]"):
        analysis.set_options(methods="fit")
