from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.inference.checks import screening
from qiskit_lindblad_learning.inference.regions import workers
from tests.devices import assert_recovered, chain, compare, correlated_dephasing, square, transmons
from tests.flaws import Flaws
from tests.lattice import lattice_records
from tests.reference import design, flawed_probabilities, probabilities, simulate


def lattice(model, edges, span=7, **options):
    rng = np.random.default_rng(0)
    settings = design(model.num_qubits, span / model.strength, rng, coupling=edges, **options)
    return lattice_records(model, settings, 500, rng)


# Exaggerated, so that a sign or a factor of 2 in any of them would show.
GROSS = Flaws(
    spread=[2e3, 1e3, 0],
    parity=[0, 0, 4e3],
    correlation={(0, 1): -1},
    crosstalk={(0, 1): 0.1, (2, 1): -0.08},
    readout=(0.06, 0.09),
    preparation=[0.1, 0, 0.05],
    overrotation=[0.2, -0.1, 0],
    tilt=[0, 0.2, -0.15],
)


@pytest.mark.parametrize(("edges", "flaws"), [(square(2, 2), Flaws()), (chain(3), GROSS)])
def test_the_lattice_sampler_agrees_with_qutip(edges, flaws):
    n, rng = np.max(edges) + 1, np.random.default_rng(0)
    model = transmons(n, 1, (40e3, 90e3), edges) + correlated_dephasing(0, 1)
    settings = design(n, [2e-5, 9e-5], rng, num_settings=150)
    records = lattice_records(model, settings, 3000, rng, flaws=flaws)
    seen = np.array([[r["counts"].get(f"{i:0{n}b}", 0) for i in range(2**n)] for r in records])
    exact = flawed_probabilities if flaws is GROSS else probabilities
    expected = 3000 * exact(model, settings, flaws if flaws is GROSS else flaws.readout)
    freedom = (2**n - 1) * len(settings)
    chi_square = np.sum((seen - expected) ** 2 / expected) / freedom
    assert chi_square == pytest.approx(1, abs=4 * (2 / freedom) ** 0.5)


@pytest.mark.parametrize("block", [100, 5])
def test_distant_pairs_are_found_and_no_others(block, monkeypatch):
    monkeypatch.setattr(screening, "_MAX_BLOCK", block)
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
