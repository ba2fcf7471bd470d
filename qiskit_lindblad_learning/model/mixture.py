"""Expectation values averaged over slow frequency noise.

Where the model does not change under a turn of a qubit about Z, that qubit's shift only turns the
observable, and its average is a closed-form envelope. The shifts of the other qubits, which have a
drive or an exchange, are averaged by quadrature.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy import linalg, special

from . import dynamics
from .coefficients import local_generators
from .heisenberg import surroundings
from .operators import ROUNDING
from .paulis import LETTERS, parse, support_of
from .slow_noise import SlowNoise
from .supports import neighbours

# The quadrature is refined until its last corrections add up to less than this.
_TOLERANCE = 1e-4
_MAX_POINTS = 20_000


def unsymmetric(h: Mapping[str, float], gamma: Mapping[tuple[str, str], complex]) -> set[int]:
    """Return the qubits whose turn about Z changes the model."""
    found = {q for label in h for q, letter in parse(label).items() if letter != 3}
    change: dict[tuple[int, str, str], complex] = {}
    for (b, c), value in gamma.items():
        for q in support_of(b, c):
            for side, label in enumerate((b, c)):
                if (letter := parse(label).get(q, 0)) in (1, 2):
                    turned = _spelled(parse(label) | {q: 3 - letter})
                    key = (q, b, turned) if side else (q, turned, c)
                    change[key] = change.get(key, 0) + (value if letter == 1 else -value)
    slack = ROUNDING * max(map(abs, gamma.values()), default=0)
    return found | {q for (q, _, _), value in change.items() if abs(value) > slack}


def slow_expectation(
    h: Mapping[str, float],
    gamma: Mapping[tuple[str, str], complex],
    noise: SlowNoise,
    label: str,
    state: Mapping[int, str],
    times: np.ndarray,
) -> np.ndarray:
    """Return <P_label> at each of the ascending ``times``, averaged over the shots."""
    generator, letters, driven = local_generators(h, gamma), parse(label), unsymmetric(h, gamma)
    sites = surroundings(support_of(label), neighbours(generator).__getitem__)
    generator = {s: entries for s, entries in generator.items() if set(s) <= set(sites)}
    mixed = [q for q in sites if q in driven and q in noise.qubits]
    turning = [q for q in noise.qubits if q not in driven and letters.get(q, 3) != 3]
    # Write the Gaussian shifts as independent sources, of which the first reach the mixed qubits.
    rest, sources = noise.covariance(mixed + turning), []
    for i, qubit in enumerate(mixed):
        if rest[i, i] > ROUNDING * noise.spread.get(qubit, math.inf) ** 2:
            sources.append(rest[i] / rest[i, i] ** 0.5)
            rest = rest - np.outer(sources[-1], sources[-1])
    gaussian = len(sources)
    sources += [
        noise.parity[q] * np.eye(len(rest))[i] for i, q in enumerate(mixed) if q in noise.parity
    ]
    images = _envelopes(letters, turning, rest[len(mixed) :, len(mixed) :], noise, times)
    own = {key: value for key, value in gamma.items() if len(support_of(*key)) == 1}
    own_h = {a: value for a, value in h.items() if len(support_of(a)) == 1}

    @cache
    def value_at(point: tuple[float, ...]) -> np.ndarray:
        fields = dict(own_h)
        for qubit, shift in zip(mixed + turning, np.dot(point, sources) if point else ()):
            fields[f"Z{qubit}"] = fields.get(f"Z{qubit}", 0.0) + math.pi * shift
        moved = generator | local_generators(fields, own)
        return np.sum([w * dynamics.expectation(moved, p, state, times) for p, w in images], axis=0)

    return _average(value_at, gaussian, len(sources))


def _envelopes(
    letters: dict[int, int],
    qubits: Sequence[int],
    covariance: np.ndarray,
    noise: SlowNoise,
    times: np.ndarray,
) -> list[tuple[str, np.ndarray]]:
    """Return the mean of the turned observable: Pauli labels, and their weights at each time."""
    angles = 2 * np.pi * times
    common = np.cos(np.outer([noise.parity.get(q, 0.0) for q in qubits], angles)).prod(axis=0)
    tied = np.count_nonzero(covariance, axis=0) > 1
    common *= np.exp(-covariance.diagonal()[~tied].sum() * angles**2 / 2)
    tied_qubits = np.array(qubits, int)[tied].tolist()
    bits = np.arange(2 ** len(tied_qubits))[:, None] >> np.arange(len(tied_qubits)) & 1
    signs = 1 - 2 * bits
    variances = np.einsum("sa,ab,sb->s", signs, covariance[np.ix_(tied, tied)], signs)
    means = linalg.hadamard(len(bits)) @ np.exp(-np.outer(variances, angles**2) / 2) / len(bits)
    images = []
    for row, mean in zip(bits, means):
        # Each X that turns into Y, or Y into X, brings a sine. An odd number averages to zero.
        swapped = {q: 3 - letters[q] for q, bit in zip(tied_qubits, row) if bit}
        if len(swapped) % 2 == 0:
            sign = (-1) ** (len(swapped) // 2 + list(swapped.values()).count(1))
            images.append((_spelled(letters | swapped), sign * mean * common))
    return images


def _average(
    function: Callable[[tuple[float, ...]], np.ndarray], gaussian: int, size: int
) -> np.ndarray:
    """Average over ``gaussian`` normal variables and then signs, on an adaptive sparse grid.

    A tuple of levels, one for each variable, stands for the correction that those rules make to
    the ones below. Only variables whose corrections matter are refined.
    """
    points = 0

    def correction(levels: tuple[int, ...]) -> np.ndarray:
        nonlocal points
        rules = [_difference(level, i < gaussian) for i, level in enumerate(levels)]
        if (points := points + math.prod(map(len, rules))) > _MAX_POINTS:
            raise ValueError(
                f"the average over slow noise needs more than {_MAX_POINTS:,} points to reach "
                f"{_TOLERANCE:g}. Use a shorter time, or slow_noise=False."
            )
        terms = [
            math.prod(w for _, w in nodes) * function(tuple(x for x, _ in nodes))
            for nodes in product(*rules)
        ]
        return np.sum(terms, axis=0)

    total, done = correction((0,) * size), set()
    front = {(0,) * size: math.inf}
    while sum(front.values()) > _TOLERANCE:
        del front[best := max(front, key=front.__getitem__)]
        done.add(best)
        for i in range(size):
            new = (*best[:i], best[i] + 1, *best[i + 1 :])
            below = [(*new[:j], new[j] - 1, *new[j + 1 :]) for j in range(size) if new[j]]
            if (i < gaussian or new[i] == 1) and done.issuperset(below):
                total = total + (step := correction(new))
                front[new] = float(np.abs(step).max())
                # Three nodes can all land on whole turns, so the first variables get five at least.
                if i < min(gaussian, 2) and sum(new) == 1:
                    front[new] = math.inf
    return total


@cache
def _difference(level: int, gaussian: bool) -> list[tuple[float, float]]:
    """Return the nodes and weights of a level's rule, less those of the level below."""

    def rule(order: int) -> list[tuple[float, float]]:
        if not (order and gaussian):
            return [(-1.0, 0.5), (1.0, 0.5)] if order else [(0.0, 1.0)]
        nodes, weights = special.roots_hermitenorm(2**order + 1)
        return [(x, w) for x, w in zip(nodes, weights / weights.sum()) if w > ROUNDING]

    return rule(level) + ([(x, -w) for x, w in rule(level - 1)] if level else [])


def _spelled(letters: Mapping[int, int]) -> str:
    return "".join(f"{LETTERS[letter]}{qubit}" for qubit, letter in letters.items())
