import math
from itertools import combinations

import numpy as np
import pytest
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm

from qiskit_lindblad_learning import plan_guarantee
from qiskit_lindblad_learning.algebra.nodes import endpoint_weights, lobatto_nodes
from qiskit_lindblad_learning.inference.combine.dealias import (
    better_dealias,
    dense_factor,
    dense_factor_of,
    threshold_factor,
)
from tests.devices import chain, dense_model, ising
from tests.reference import transfer_generator


@pytest.mark.parametrize("degree", [1, 2, 5, 12])
def test_weights_match_the_spectral_differentiation_matrix(degree):
    weights = endpoint_weights(lobatto_nodes(3.0, degree + 1))
    assert weights[0] == pytest.approx(-(2 * degree**2 + 1) / 9)
    assert np.abs(weights[1:]).sum() == pytest.approx((4 * degree**2 - 1) / 9)


@pytest.mark.parametrize("degree", [2, 7])
def test_weights_differentiate_polynomials_at_any_times(degree):
    rng = np.random.default_rng(degree)
    times, polynomial = np.sort(rng.random(8)), np.polynomial.Polynomial(rng.random(degree + 1))
    weights = endpoint_weights(times, degree, rng.integers(1, 100, 8))
    assert weights @ polynomial(times) == pytest.approx(polynomial.coef[1])


@pytest.mark.parametrize("model", [dense_model(chain(3), 0), ising(3, 0)])
def test_interpolation_bias_obeys_its_bound(model):
    generator, rate = transfer_generator(model), model.locality * model.strength
    local = np.ix_(range(16), range(16))
    for degree in range(1, 9):
        times = lobatto_nodes(1 / (2 * rate), degree + 1)
        slope = np.tensordot(endpoint_weights(times), expm(times[:, None, None] * generator), 1)
        assert 0 < np.abs(slope - generator)[local].max() <= rate * 2.0**-degree


def test_recovery_factors():
    assert [dense_factor(10, k) for k in (1, 2, 3)] == [1, 28, 1 + 27 * 25 + 9 * 36]
    assert [threshold_factor(k, 4) for k in (1, 2, 3)] == [2, 18, 146]


@pytest.mark.parametrize("locality", [1, 2, 3])
def test_the_factor_of_all_supports_is_the_papers(locality):
    assert dense_factor_of(combinations(range(7), locality)) == dense_factor(7, locality)


def test_a_coupling_map_keeps_dense_dealiasing():
    edges = CouplingMap.from_heavy_hex(7).get_edges()
    assert dense_factor_of(edges) == 10
    assert (better_dealias(edges, 2, 4), better_dealias(115, 2, 4)) == ("dense", "threshold")
    assert better_dealias(edges, 2, 1) == "threshold"


def test_the_smaller_factor_is_chosen():
    common = {"strength": 1.0, "epsilon": 0.01, "dissipative_degree": 4}
    few, many = plan_guarantee(3, **common), plan_guarantee(100, **common)
    assert (few.dealias, many.dealias) == ("dense", "threshold")
    assert plan_guarantee(10_000, **common).shots < 2 * many.shots


def test_plan_and_lower_bounds():
    plan = plan_guarantee(3, strength=2.0, epsilon=0.02)
    assert (plan.max_time, plan.degree) == (1 / 8, math.ceil(math.log2(8 * 7 / 0.02)))
    assert plan.shots == pytest.approx(3e16, rel=0.05)
    assert plan.shots_lower_bound == pytest.approx(1e4 / 1152)
    assert plan.evolution_time == pytest.approx(plan.shots_per_time * 13 / 16)
    assert plan_guarantee(3, strength=2.0, epsilon=1.0).shots_lower_bound is None


@pytest.mark.parametrize(
    "wrong", [{"locality": 0}, {"strength": -1}, {"epsilon": 5}, {"delta": 1}, {"epsilon": np.nan}]
)
def test_bad_input_is_named(wrong):
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))} must"):
        plan_guarantee(3, **{"strength": 1.0, "epsilon": 0.1, **wrong})
