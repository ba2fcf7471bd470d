from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian, paper, plan_guarantee
from tests.devices import chain, dense_model, ising, rms
from tests.reference import pauli, probabilities, transfer_generator

ALIASED = ising(2, 0) + Lindbladian(gamma={("Z0X1", "Z0X1"): 5e4})


def labels(n):
    words = (word[::-1] for word in product("IXYZ", repeat=n))
    return ["".join(f"{p}{q}" for q, p in enumerate(word) if p != "I") for word in words]


def entries_of(matrix):
    names = labels(round(np.log(len(matrix)) / np.log(4)))
    return {(names[v], names[w]): value for (v, w), value in np.ndenumerate(matrix)}


def distance(first, second):
    pairs = (first.h, second.h), (first.gamma, second.gamma)
    return max(abs(a.get(key, 0) - b.get(key, 0)) for a, b in pairs for key in {*a, *b})


def test_drawn_shots_have_the_reference_probabilities():
    model = dense_model(chain(2), 0)
    records = paper.draw_records(model, [0.3], None)
    counts = np.array([list(record["counts"].values()) for record in records])
    np.testing.assert_allclose(counts * 324 / 1e18, probabilities(model, records), atol=1e-12)


@pytest.mark.parametrize("shots", [10**6, 10**18])
def test_shadows_have_the_papers_mean_and_variance(shots):
    """Settings are random too, so the second moment is 3^(|v| + |w|), also for v = identity."""
    model, scores = dense_model(chain(2), 1), []
    found = paper.transfer_entries(paper.draw_records(model, np.arange(8) / 9, shots, seed=0), 2)
    for time, entries in found.items():
        exact = entries_of(expm(time * transfer_generator(model)))
        assert entries.keys() == exact.keys()
        scores += [
            (entries[v, w] - value) / np.sqrt((3 ** (len(v + w) / 2) - value**2) / shots)
            for (v, w), value in exact.items()
            if v or w
        ]
    assert rms(scores) == pytest.approx(1, abs=4 / np.sqrt(2 * len(scores)))


def test_one_shot_is_not_corrected_in_any_way():
    record = {"time": 2.0, "prep": "1+", "basis": "YZ", "counts": {"10": 1}}
    entries = paper.transfer_entries([record], 2)[2.0]
    assert (entries["Z0Y1", "X0Z1"], entries["Y1", ""], entries["X0", "X0"]) == (81, -3, 0)
    slopes = paper.generator_entries([record, {**record, "time": 0.0}], 1)
    assert (slopes["Z0", "X0"], slopes["X0", "X0"]) == pytest.approx((9 / 2, -1 / 2))
    assert ("Y1", "X0") not in slopes


def test_the_bias_falls_with_the_degree_within_its_bound():
    exact, rate, errors = entries_of(transfer_generator(ALIASED)), 2 * ALIASED.strength, []
    for degree in (1, 2, 4):
        times = (1 - np.cos(np.arange(1, degree + 1) * np.pi / degree)) / 4 / rate
        found = paper.generator_entries(paper.draw_records(ALIASED, times, None), 2)
        errors.append(max(abs(found[key] - exact[key]) for key in exact))
        assert errors[-1] < rate * 2.0**-degree
    assert errors[0] > 10 * errors[1] > 1000 * errors[2]


def test_local_chi_rebuilds_the_map_and_holds_the_aliases():
    matrix = np.random.default_rng(0).normal(size=(16, 16))
    chi = paper.local_inversion(entries_of(matrix), [1, 0])
    strings = {label: pauli(label, 2).full() for label in labels(2)}
    for column, string in zip(matrix.T, strings.values()):
        image = sum(value * strings[b] @ string @ strings[c] for (b, c), value in chi.items())
        np.testing.assert_allclose(image, np.tensordot(column, [*strings.values()], 1), atol=1e-12)
    alone = paper.local_inversion(entries_of(transfer_generator(ALIASED)), [0])
    assert alone["Z0", "Z0"] == pytest.approx(5e4)


def test_dense_recovery_is_the_papers_loop_on_noisy_entries():
    entries = entries_of(np.random.default_rng(1).normal(size=(16, 16)))
    pair, own = (paper.local_inversion(entries, qubits) for qubits in ([0, 1], [0]))
    chi = {
        (b, c): x - sum(pair[b + p, c + p] for p in ("X1", "Y1", "Z1")) for (b, c), x in own.items()
    }
    found = paper.dense_recovery(entries, 2)
    assert found.gamma["X0", "Z0"] == pytest.approx(chi["X0", "Z0"])
    assert found.gamma["Y0X1", "Z0"] == pytest.approx(pair["Y0X1", "Z0"])
    assert found.h["Y0"] == pytest.approx(0.5j * (chi["Y0", ""] - chi["", "Y0"]))


@pytest.mark.parametrize(("supports", "locality"), [(chain(3), 2), ([(0, 1, 2)], 3)])
def test_exact_entries_give_the_model_back(supports, locality):
    model = dense_model(supports, 2)
    entries = entries_of(model.generator())
    assert distance(paper.dense_recovery(entries, locality), model) < 1e-12
    assert distance(paper.threshold_recovery(entries, locality, 50, 1e-14), model) < 1e-12


@pytest.mark.parametrize(("degree", "kept"), [(2, True), (3, False)])
def test_the_threshold_grows_with_the_degree(degree, kept):
    """Pair terms are cut at eta, and one-qubit terms at (1 + 2 D) eta."""
    gamma = {("Z0", "Z0"): 5.0, ("Z0X1", "Z0X1"): 0.9, ("Y0Y1", "Y0Y1"): 1.1}
    entries = entries_of(transfer_generator(Lindbladian({"X0": 0.01}, gamma)))
    found = paper.threshold_recovery(entries, 2, degree, 1.0)
    expected = {("Y0Y1", "Y0Y1"): 1.1} | ({("Z0", "Z0"): 5.9} if kept else {})
    assert dict(found.gamma) == pytest.approx(expected)
    assert found.h["X0"] == pytest.approx(0.01)


def test_the_guarantee_holds_on_two_qubits():
    plan = plan_guarantee(2, strength=ALIASED.strength, epsilon=1e3)
    records = paper.draw_records(ALIASED, plan.times, plan.shots_per_time, seed=0)
    assert sum(sum(record["counts"].values()) for record in records) == plan.shots > 1e12
    found = paper.dense_recovery(paper.generator_entries(records, 2), 2)
    assert plan.epsilon / 1e4 < distance(found, ALIASED) < plan.epsilon


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.dense_recovery({"X0": 1}, 1), "each key of entries"),
        (lambda: paper.dense_recovery({("X0", "Q0"): 1}, 1), "each label of entries"),
        (lambda: paper.dense_recovery({("X0", ""): 1j}, 1), "entries must be real"),
        (lambda: paper.dense_recovery({("X0", ""): np.nan}, 1), "entries must hold finite"),
        (lambda: paper.dense_recovery({}, 1), "entries must name"),
        (lambda: paper.threshold_recovery({("X0", ""): 1}, 1, 1, -1), "accuracy must"),
        (lambda: paper.local_inversion({}, range(4)), "qubits must list at most"),
        (lambda: paper.draw_records(ising(4, 0), [1], 1), "model must be a Lindbladian of up"),
        (lambda: paper.draw_records(ALIASED, [1], 0), "shots must"),
        (lambda: paper.generator_entries(paper.draw_records(ALIASED, [0], 9), 1), "after 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
