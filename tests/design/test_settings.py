from itertools import combinations

import numpy as np
import pytest
from qiskit.transpiler import CouplingMap

from qiskit_lindblad_learning.algebra.supports import closure
from qiskit_lindblad_learning.design.settings import draw_settings
from tests.devices import chain, square

HEAVY_HEX = sorted({tuple(sorted(edge)) for edge in CouplingMap.from_heavy_hex(5).get_edges()})


def draw(n, supports, num_settings=324, seed=0):
    rng = np.random.default_rng(seed)
    return draw_settings(range(n), closure(supports), 6, num_settings, rng).astype(int)


def cells(settings, support):
    index = settings[..., support] @ 18 ** np.arange(len(support))
    return np.bincount(index.ravel(), minlength=18 ** len(support))


@pytest.mark.parametrize(("n", "edges"), [(9, chain(9)), (57, HEAVY_HEX), (30, square(5, 6))])
def test_every_edge_sees_each_combination_once_at_each_node(n, edges):
    settings = draw(n, edges)
    assert all((cells(node, edge) == 1).all() for node in settings for edge in edges)


def test_all_pairs_are_more_even_than_independent_draws():
    pairs = list(combinations(range(12), 2))
    settings = draw(12, pairs)
    # Independent draws would give a variance of 6.
    assert max(cells(settings, pair).var() for pair in pairs) < 2.5


def test_a_triple_sees_its_combinations_of_axes_evenly():
    settings = draw(3, [(0, 1, 2)], 972)
    axes = settings // 6 * 3 + settings % 3
    # Independent draws would give a variance of 8.
    assert np.bincount((axes @ [1, 9, 81]).ravel(), minlength=729).var() < 3


def test_distant_qubits_stay_uncorrelated():
    settings = draw(12, chain(12))
    spreads = [cells(settings, (a, b)).var() for a, b in combinations(range(12), 2) if b > a + 1]
    assert max(spreads) < 8


def test_the_seed_decides():
    assert (draw(4, chain(4), 50, seed=1) == draw(4, chain(4), 50, seed=1)).all()
    assert (draw(4, chain(4), 50, seed=1) != draw(4, chain(4), 50, seed=2)).mean() > 0.9
