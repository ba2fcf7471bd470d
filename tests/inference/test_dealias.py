"""From QuTiP's exact generator, through local inversion and de-aliasing, to coefficients."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from qiskit_lindblad_learning import Lindbladian
from qiskit_lindblad_learning.algebra.layout import Layout, embedded, exact_terms
from qiskit_lindblad_learning.algebra.paulis import moved, spell
from qiskit_lindblad_learning.algebra.supports import resolve
from qiskit_lindblad_learning.algebra.transfer import to_coefficients
from qiskit_lindblad_learning.inference.combine import dealias
from qiskit_lindblad_learning.inference.combine.dealias import dense_factor, threshold_factor
from tests.devices import dense_model
from tests.reference import transfer_generator


def aliased(locality):
    """On qubit 0, larger terms look just like the planted gamma_X0_Y0 and like an absent one."""
    gamma = {("X0", "Y0"): 0.3 - 0.4j, ("Z3", "Z3"): 0.05}
    if locality > 1:
        gamma |= {("X0Z1", "Y0Z1"): 0.7j, ("Z0X2", "Z0X2"): 0.9}
    if locality > 2:
        gamma |= {("X0Z1Y3", "Y0Z1Y3"): 0.5 + 0.2j}
    return Lindbladian({"Z0": 0.6, "X1Y2"[: 2 * locality]: -0.8}, gamma)


def extension_sums(generator, layout):
    sums = np.empty(layout.size)
    for support, span in layout.span.items():
        size = len(support)
        strings = moved(np.arange(4**size), support)
        packed = to_coefficients(size) @ generator[np.ix_(strings, strings)].ravel()
        sums[span] = packed[embedded(range(size), size)]
    return sums


def planted(model, layout):
    values = []
    for support in layout.supports:
        for b, c in zip(*exact_terms(len(support))):
            first, second = spell(b, support), spell(c, support)
            entry = model.gamma.get((first, second), 0) if c else model.h.get(first, 0)
            values.append(entry.real if c == 0 or b <= c else -entry.imag)
    return np.array(values)


def recover(generator, layout, accuracy, degree=None):
    sums, identity = extension_sums(generator, layout), sparse.eye_array(layout.size, format="csr")
    if degree is None:
        return dealias.dense(layout, identity) @ sums
    rows, kept = dealias.thresholded(layout, identity, sums, accuracy, degree)
    return rows @ sums * kept


@pytest.mark.parametrize("locality", [1, 2, 3])
def test_exact_generators_give_exact_coefficients(locality):
    layout = Layout(resolve("all", range(4), locality))
    dense, few = dense_model(list(combinations(range(4), locality)), 0), aliased(locality)
    for model, degree in ((dense, None), (few, None), (few, few.dissipative_degree)):
        found = recover(transfer_generator(model), layout, 1e-9, degree)
        np.testing.assert_allclose(found, planted(model, layout), atol=1e-12)


def test_the_planted_aliases_do_mislead_local_inversion():
    layout, model = Layout(resolve("all", range(4), 2)), aliased(2)
    gap = extension_sums(transfer_generator(model), layout) - planted(model, layout)
    assert np.abs(gap).max() == pytest.approx(0.9)


@pytest.mark.parametrize("locality", [1, 2, 3])
@pytest.mark.parametrize("accuracy", [1e-4, 1e-2, 0.1])
def test_bounded_errors_stay_within_the_recovery_factor(locality, accuracy):
    layout, model = Layout(resolve("all", range(4), locality)), aliased(locality)
    generator, truth = transfer_generator(model), planted(model, layout)
    degree = model.dissipative_degree
    factors = {None: dense_factor(4, locality), degree: threshold_factor(locality, degree)}
    random = np.random.default_rng(locality).choice([-1, 1], generator.shape)
    for signs in (random, np.ones(generator.shape), np.sign(generator)):
        for choice, factor in factors.items():
            error = recover(generator + accuracy * signs, layout, accuracy, choice) - truth
            assert np.abs(error).max() <= factor * accuracy * (1 + 1e-9)


@pytest.mark.parametrize("degree", [1, 3])
def test_the_threshold_of_a_smaller_term_allows_for_the_errors_of_its_aliases(degree):
    """Each of ``degree`` pair terms may be off by twice the accuracy, and the sum by once."""
    layout, accuracy = Layout(resolve("all", range(2), 2)), 0.01
    for factor in (0.98, 1.02):
        rate = factor * accuracy * (1 + 2 * degree)
        model = Lindbladian(gamma={("Z0", "Z0"): rate, ("X0X1", "X0X1"): factor * accuracy})
        found = recover(transfer_generator(model), layout, accuracy, degree)
        np.testing.assert_allclose(found, planted(model, layout) * (factor > 1), atol=1e-12)
