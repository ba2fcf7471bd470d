import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.stats import chi2, norm

from qiskit_lindblad_learning import Lindbladian, learn
from tests import devices
from tests.devices import assert_recovered, chain, compare, rms, row, transmons
from tests.reference import design, probabilities, simulate, with_counts

CROSSTALK = transmons(3, 0) + devices.correlated_dephasing(0, 1) + devices.exchange(1, 2)


@pytest.fixture(scope="module")
def records():
    return simulate(CROSSTALK, 0, readout=[(0.01, 0.03), (0.05, 0.02), (0.002, 0.1)])


@pytest.fixture(scope="module")
def result(records):
    return learn(records)


def test_crosstalk_is_found_and_nothing_else(result):
    found = assert_recovered(result.table, CROSSTALK)
    assert found.significant[~found.absent].all()
    assert len(result.table[result.table.name.str.match("h_|gamma_")]) == 3 * 12 + 3 * 216
    assert "correlated dephasing on 0 and 1" in str(result.summary)
    assert "<li>exchange coupling on 1 and 2" in result._repr_html_()


def test_asymmetric_readout_is_learned(result):
    for name, value in (("_0", 0.002), ("_1", 0.1), ("", 0.051)):
        found = row(result.table, f"readout_error{name}", 2)
        assert abs(found.value.n - value) < 4 * found.stderr < 0.006


def test_the_model_is_sparse_and_positive(result):
    model = result.lindbladian
    assert model.is_completely_positive
    assert (set(model.h), set(model.gamma)) == (set(CROSSTALK.h), set(CROSSTALK.gamma))
    # The model is at least as sharp as the rows, so their errors bound its chi-square.
    z = [(model.h[a] - x) / row(result.table, f"h_{a}").stderr for a, x in CROSSTALK.h.items()]
    for (b, c), value in CROSSTALK.gamma.items():
        found, gap = row(result.table, f"gamma_{b}_{c}"), model.gamma[b, c] - value
        z += [gap.real / found.stderr] * (b <= c)
        z += [gap.imag / found.stderr_imag] if b < c else []
    assert np.sum(np.square(z)) < chi2.isf(1e-3, len(z))
    assert np.abs(z).max() < norm.isf(1e-3 / 2 / len(z))


@pytest.mark.parametrize("seed", range(4))
def test_positivity_keeps_the_t1_of_a_qubit_that_dephases_fast(seed):
    model = Lindbladian.from_device(1, t1=170e-6, t2=12e-6)
    result = learn(simulate(model, seed, span=14, num_times=7, num_settings=54, shots=3000))
    t1 = row(result.table, "T1")
    assert abs(-1 / result.lindbladian.generator()[3, 3] - 170e-6) < 4 * t1.stderr < 8e-6


def test_permuted_qubits_give_permuted_results(records, result):
    def rolled(text):
        return text[1:] + text[0]

    moved = [
        {
            "time": r["time"],
            "prep": rolled(r["prep"]),
            "basis": rolled(r["basis"]),
            "counts": {rolled(key): count for key, count in r["counts"].items()},
        }
        for r in records
    ]
    pd.testing.assert_frame_equal(
        compare(learn(moved, qubits=[2, 0, 1]).table, CROSSTALK),
        compare(result.table, CROSSTALK),
    )


def test_rates_come_in_the_inverse_of_the_time_unit(records, result):
    table = learn([{**r, "time": r["time"] * 1e6} for r in records], time_unit="us").table
    for name, factor, unit in (("h_Z0Z1", 1e-6, "rad/us"), ("T1", 1e6, "us")):
        ours, theirs = (t[t.name == name].iloc[0] for t in (table, result.table))
        assert (ours.value.n, ours.unit) == (pytest.approx(theirs.value.n * factor), unit)


@pytest.mark.parametrize(
    ("model", "locality"),
    [
        (transmons(3, 1, edges=[]), 1),
        (transmons(4, 2, zz=(40e3, 90e3)), 2),
        (devices.ising(4, 3), 2),
        (transmons(4, 4) + devices.exchange(0, 1, 3e4) + devices.exchange(1, 2, 2e4), 2),
        (devices.dense_model(chain(2), 5), 2),
    ],
    ids=["independent", "strong ZZ", "Ising", "exchange", "dense"],
)
def test_families(model, locality):
    coupling = chain(model.num_qubits)
    records = simulate(model, 1, locality=locality, coupling=coupling)
    table = learn(records, locality, supports="coupling", coupling=coupling).table
    assert rms(assert_recovered(table, model).error) < 1.3e-3 * model.strength


def test_noise_common_to_all_qubits_survives_positivity():
    common = Lindbladian.from_operators(
        jump_operators=[(3e3, SparsePauliOp(["IIZ", "IZI", "ZII"]))]
    )
    model = Lindbladian.from_device(3, t1=2e-4) + common
    result = learn(simulate(model, 0))
    assert_recovered(result.table, model)
    # The rate is a third of the sum of nine entries, of which those off the diagonal come in pairs.
    errors = [[row(result.table, f"gamma_Z{a}_Z{b}").stderr for a in range(3)] for b in range(3)]
    error = np.sum(np.square(errors) * (2 - np.eye(3))) ** 0.5 / 3
    assert abs(result.lindbladian.to_operators()[1][0][0] - 9e3) < 3.5 * error < 0.06 * 9e3


def test_three_qubit_terms():
    model = transmons(3, 1) + Lindbladian({"Z0Z1Z2": 2e3}, {("X0Y1Z2", "X0Y1Z2"): 1e3})
    records = simulate(model, 1, span=3.5, locality=3, num_times=4, num_settings=972, shots=20_000)
    found = assert_recovered(learn(records, 3).table, model)
    assert set(found.name[found.significant & (found["size"] == 3)]) == {
        "h_Z0Z1Z2",
        "gamma_X0Y1Z2_X0Y1Z2",
    }


def test_an_unresolved_pair_term_is_not_taken_for_a_one_qubit_term():
    model = Lindbladian.from_device(2, t1=1e-4) + Lindbladian(gamma={("Z0X1", "Z0X1"): 150})
    found = pd.concat(compare(learn(simulate(model, seed)).table, model) for seed in range(5))
    assert not (found.significant & found.absent).any()


def test_error_bars_cover_in_each_class():
    found, derived = [], []
    for seed in range(30):
        model = transmons(2, seed, zz=(2e3, 40e3))
        table = learn(simulate(model, seed, readout=(0, 0.02))).table
        found.append(compare(table, model))
        derived += devices.derived_scores(table, model)
    found, derived = pd.concat(found), pd.DataFrame(derived, columns=["name", "z"])
    classes = [*found.groupby(["kind", "size", "absent"]), *derived.groupby("name")]
    for label, members in classes:
        assert abs(rms(members.z) - 1) < 0.03 + 3.3 / np.sqrt(2 * len(members)), label
    assert found.good.all()
    assert (found.significant & found.absent).sum() <= 4


def test_an_unstated_preparation_error_widens_the_errors_it_touches():
    model, rng = transmons(2, 1, zz=(80e3, 90e3)), np.random.default_rng(0)
    settings = design(2, 7 / model.strength, rng)
    records = with_counts(settings, probabilities(model, settings, (0, 0.02), 0.01), 5000, rng)
    stated, unstated = learn(records, preparation_error=0.01).table, learn(records).table
    assert_recovered(stated, model)
    assert_recovered(unstated, model)
    assert row(unstated, "gamma_X0_Y0Z1").stderr > 5 * row(stated, "gamma_X0_Y0Z1").stderr
    assert row(unstated, "h_X0").stderr < 1.1 * row(stated, "h_X0").stderr


@pytest.mark.parametrize("earliest", [0.01, 5])
def test_hundreds_of_times_with_many_turns_unequal_shots_and_no_reference(earliest):
    model, rng = transmons(2, 3) + Lindbladian({"X0": 3e5, "Z1": 2e5}), np.random.default_rng(0)
    times = rng.uniform(earliest, 200, 400) / model.strength
    settings = design(2, times, rng, num_settings=4, balanced=False)
    shots = rng.integers(20, 1000, len(settings))
    records = with_counts(settings, probabilities(model, settings, (0.01, 0.02)), shots, rng)
    assert_recovered(learn(records).table, model)


@pytest.mark.parametrize("num_times", [3, 6])
@pytest.mark.parametrize("shots", [100, 10**4, 10**7])
def test_few_circuits_with_any_number_of_shots(num_times, shots):
    for seed in range(4):
        model = transmons(1, seed)
        records = simulate(model, seed, 3, shots, (0, 0.01), num_times=num_times, num_settings=18)
        assert_recovered(learn(records).table, model)


def test_very_unequal_qubits():
    model = Lindbladian.from_device(3, t1=[300e-6, 8e-6, 200e-6], t2=[400e-6, 3e-6, 150e-6])
    records = simulate(model, 0, span=100, num_times=20)
    found = compare(learn(records, supports=chain(3)).table, model)
    assert found.good[found["size"] == 1].all()
    assert found.z[found.good].abs().max() < 4.8
