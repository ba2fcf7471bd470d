from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qiskit_lindblad_learning.inference.regions.verdicts import Kind
from qiskit_lindblad_learning.inference.regions.workers import start_workers


def inverse(number):
    return np.linalg.inv([[number]]).item()


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("count", [0, 1, 2, 17, 500])
def test_results_keep_their_order_and_a_breakdown_spoils_only_its_own_job(count, large):
    numbers = [number % 7 for number in range(count)]
    with ThreadPoolExecutor(2) as threads, start_workers(threads, [(0,)], False) as workers:
        found = workers.map(inverse, iter(numbers), large)
    expected = [1 / number if number else Kind.NUMERICAL for number in numbers]
    assert [getattr(result, "kind", result) for result in found] == expected
