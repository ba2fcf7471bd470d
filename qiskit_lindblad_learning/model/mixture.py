"""Expectation values averaged over slow frequency noise.

Where the model does not change under a turn of a qubit about Z, that qubit's shift only turns the
observable, and its average is a closed-form envelope. The shifts of the other qubits, which have a
drive or an exchange, are averaged by quadrature.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np
from scipy import linalg, sparse

from . import dynamics
from .averaging import average
from .coefficients import local_generators
from .heisenberg import surroundings
from .operators import ROUNDING
from .paulis import BLOCH, LETTERS, STATES, index_of, parse, product_values, support_of
from .propagation import propagate
from .slow_noise import SlowNoise
from .supports import neighbours
from .transfer import Generator

# Up to this many coupled qubits, many shifts are evolved at once, in a vector of at most this size.
_MAX_STACKED_QUBITS = 5
_MAX_STACKED_SIZE = 2**15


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
    if sources and len(sites) <= _MAX_STACKED_QUBITS:
        shifts = [{f"Z{q}": math.pi * f for q, f in zip(mixed + turning, row)} for row in sources]
        turns = [dynamics.sparse_generator(local_generators(each, {}), sites) for each in shifts]
        stacked = _stacked(generator, sites, turns, images, state, times)
        return average(stacked, gaussian, len(sources))
    own = {key: value for key, value in gamma.items() if len(support_of(*key)) == 1}
    own_h = {a: value for a, value in h.items() if len(support_of(a)) == 1}

    @cache
    def value_at(point: tuple[float, ...]) -> np.ndarray:
        fields = dict(own_h)
        for qubit, shift in zip(mixed + turning, np.dot(point, sources) if point else ()):
            fields[f"Z{qubit}"] = fields.get(f"Z{qubit}", 0.0) + math.pi * shift
        moved = generator | local_generators(fields, own)
        return np.sum([w * dynamics.expectation(moved, p, state, times) for p, w in images], axis=0)

    return average(
        lambda rows: np.array([value_at(tuple(r)) for r in rows]), gaussian, len(sources)
    )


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


def _stacked(
    generator: Generator,
    sites: Sequence[int],
    turns: Sequence[sparse.csr_array],
    images: list[tuple[str, np.ndarray]],
    state: Mapping[int, str],
    times: np.ndarray,
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the values at many points, from one block-diagonal generator for all of them."""
    base = dynamics.sparse_generator(generator, sites)
    bloch = BLOCH[[STATES.index(state[site]) for site in sites]]
    start = product_values(bloch[None], np.arange(4 ** len(sites)))[0]

    def values(points: np.ndarray) -> np.ndarray:
        if len(points) * len(start) > _MAX_STACKED_SIZE:
            return np.concatenate([values(half) for half in np.array_split(points, 2)])
        matrix = sparse.kron(sparse.identity(len(points)), base, "csr")
        for column, turn in zip(points.T, turns):
            matrix += sparse.kron(sparse.diags(column), turn, "csr")
        vectors = propagate(sparse.csr_array(matrix), np.tile(start, len(points)), times)
        vectors = vectors.reshape(len(times), len(points), -1).T
        return np.sum([weight * vectors[index_of(p, sites)] for p, weight in images], axis=0)

    return values


def _spelled(letters: Mapping[int, int]) -> str:
    return "".join(f"{LETTERS[letter]}{qubit}" for qubit, letter in letters.items())
