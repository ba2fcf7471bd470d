from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.estimation.regions import workers
from tests.devices import assert_recovered, chain, compare, correlated_dephasing, square, transmons
from tests.lattice import lattice_records
from tests.reference import design, probabilities, simulate


def lattice(model, edges, span=7, **options):
    rng = np.random.default_rng(0)
    settings = design(model.num_qubits, span / model.strength, rng, coupling=edges, **options)
    return lattice_records(model, settings, 500, rng)


def test_the_lattice_sampler_agrees_with_qutip():
    model = transmons(4, 1, (40e3, 90e3), square(2, 2)) + correlated_dephasing(0, 1)
    rng = np.random.default_rng(0)
    settings = design(4, [2e-5, 9e-5], rng, num_settings=150)
    records = lattice_records(model, settings, 3000, rng)
    seen = np.array([[r["counts"].get(f"{i:04b}", 0) for i in range(16)] for r in records])
    expected = 3000 * probabilities(model, settings, (0.01, 0.02))
    chi_square = np.sum((seen - expected) ** 2 / expected) / (15 * len(settings))
    assert chi_square == pytest.approx(1, abs=0.08)


def test_distant_pairs_are_found_and_no_others():
    model = transmons(14, 0) + Lindbladian({"Z1Z12": 3e3}) + correlated_dephasing(4, 9)
    table = learn(lattice(model, chain(14)), coupling=chain(14)).table
    assert set(table.components[table.name == "zz"]) == {*chain(14), (1, 12), (4, 9)}
    assert_recovered(table, model)


def test_without_a_coupling_map_the_structure_is_learned():
    model = transmons(10, 1)
    table = learn(lattice(model, None)).table
    assert set(table.components[table.name == "zz"]) == set(chain(10))
    assert_recovered(table, model)


def test_a_square_lattice_with_strong_zz():
    model = transmons(9, 2, (40e3, 90e3), square(3, 3))
    assert_recovered(learn(lattice(model, square(3, 3)), supports=square(3, 3)).table, model)


def test_the_endpoint_rule_finds_a_strong_distant_pair():
    model = transmons(10, 3) + Lindbladian({"Z0Z9": 4e4})
    records = lattice(model, chain(10), span=1, num_times=3)
    table = learn(records, coupling=chain(10), method="chebyshev").table
    assert set(table.components[table.name == "zz"]) == {*chain(10), (0, 9)}


def test_every_executor_gives_the_serial_result(monkeypatch):
    model = transmons(4, 0)
    records = simulate(model, 0, num_times=4, coupling=chain(4))

    def run(executor):
        return compare(learn(records, supports=chain(4), executor=executor).table, model)

    serial = run("serial")
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(run(threads), serial)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        pd.testing.assert_frame_equal(run(client.get_executor()), serial)
    monkeypatch.setattr(workers, "_MIN_PARALLEL_SIZE", 0)
    pd.testing.assert_frame_equal(run(None), serial)


def test_progress_is_shown_unless_turned_off(monkeypatch, capsys):
    records = simulate(transmons(1, 0), 0, num_settings=18)
    monkeypatch.setattr(workers, "_PROGRESS_DELAY", 0)
    learn(records, progress=False)
    assert not capsys.readouterr().err
    learn(records)
    assert "error bars" in capsys.readouterr().err


def test_too_many_coefficients_are_refused():
    record = {"time": 1, "prep": "0" * 156, "basis": "Z" * 156, "counts": {"0" * 156: 1}}
    with pytest.raises(ValueError, match=r"620,620 sets of 3 qubits.*Lower the locality"):
        learn([record], 3, supports="all")
