"""Frame angles under which the errors of one gate add up, chosen by Fisher information.

A frame F turns the repeated gate U into V = F U. In the eigenbasis of V, each element of a density
matrix turns by its own angle in every repeat. An error that links two elements grows with the depth
only if their angles agree: a *resonance*. Frames at which several resonances meet are candidates.
"""

import itertools
from functools import cache, lru_cache

import numpy as np
from scipy import linalg, ndimage

from ..algebra.transfer import entries_of
from ..algebra.unitaries import pauli_basis, transfer_matrix

#: The angles that each qubit takes. A pair has 16 combinations.
QUARTER_TURNS = np.array([0.0, 0.5, 1.0, -0.5]) * np.pi

# A typical run, for comparing frames: its depths, and the decay of a Pauli in each layer.
_DEPTHS = np.array([1, 12, 45, 84, 129])
_DECAY = 4e-3

# Resonances are first sought on a grid of this many angles for each qubit.
_GRID = 48
_CANDIDATES = 48

# An error of 1 / 129 rad in an angle would spoil a resonance, so smaller ones are rounding.
_SAME_ANGLE = 1e-4


def frame_angles(unitary: np.ndarray) -> np.ndarray:
    """Return the frames for a gate on m qubits, shaped (4,) * m + (m,).

    A Clifford gate takes quarter turns. A diagonal gate takes the four angles that cancel or
    complete its own phases. For any other gate, the frames are searched for.
    """
    size = len(unitary) // 2
    if np.abs(np.abs(transfer_matrix(unitary)).max(axis=0) - 1).max() < _SAME_ANGLE**2:
        return _grid([QUARTER_TURNS] * size)
    if np.abs(unitary - np.diag(np.diag(unitary))).max() < _SAME_ANGLE:
        return _matched(np.angle(np.diag(unitary)))
    return _searched(tuple(np.round(unitary, 10).ravel().tolist())).copy()


def information(unitary: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return the Fisher information of a shot in one frame, on the coefficients of the error.

    It is that of a weak error, with every setting equally likely and every outcome a coin toss.
    """
    size = len(angles)
    triangle, vectors = linalg.schur(_framed(unitary, angles), output="complex")
    turns = np.outer(np.diag(triangle), np.diag(triangle).conj()).ravel()
    to_paulis = pauli_basis(size) @ np.kron(vectors, vectors.conj())
    # The frame carries the error with it, so that it acts after V.
    frame = transfer_matrix(_framed(np.eye(len(unitary)), angles))
    inward = to_paulis.conj().T @ frame
    directions = inward @ _directions(size) @ inward.conj().T
    # A Pauli of weight w is prepared, or measured, in one of 3^w settings.
    seen = np.sqrt([3.0 ** -np.count_nonzero(p) for p in np.ndindex((4,) * size)])
    left, right = seen[:, None] * to_paulis, to_paulis.conj().T * seen
    slopes = []
    for depth in _DEPTHS:
        powers = turns ** np.arange(depth + 1)[:, None]
        growth = powers[-2::-1].T @ powers[1:] * np.exp(-_DECAY * depth)
        slopes.append((left @ (directions * growth) @ right).real.reshape(len(directions), -1))
    jacobian = np.hstack(slopes)
    return jacobian @ jacobian.T / (len(_DEPTHS) + 1)


def _matched(phases: np.ndarray) -> np.ndarray:
    """Return the frames of a diagonal gate, which is ``rz`` on each qubit and ``rzz(g)``.

    A qubit's phase then advances by its frame angle plus or minus g, by the state of the other.
    The angles 0, pi, g and -g meet every resonance there is, and are quarter turns for a CZ.
    """
    if len(phases) == 2:
        return _grid([QUARTER_TURNS - (phases[1] - phases[0])])
    first, second, g = np.array([[-1, 1, -1, 1], [-1, -1, 1, 1], [-1, 1, 1, -1]]) @ phases / 2
    # Without a conditional phase, g and -g would repeat 0 or pi.
    levels = QUARTER_TURNS + g if abs(np.sin(g)) < 1 / _DEPTHS[-1] else np.array([0, g, np.pi, -g])
    return _grid([levels - first, levels - second])


@lru_cache(maxsize=256)
def _searched(entries: tuple[complex, ...]) -> np.ndarray:
    """Start from quarter turns, and swap in candidates for as long as the error bars shrink."""
    size = 1 if len(entries) == 4 else 2
    unitary = np.reshape(entries, (2**size, 2**size))
    quarters = _grid([QUARTER_TURNS] * size)
    candidates = np.vstack([quarters.reshape(-1, size), _resonant_angles(unitary)])
    each = np.array([information(unitary, angles) for angles in candidates])
    chosen = list(range(4**size))
    total = each[chosen].sum(axis=0)
    cost = _cost(total)[0]
    for place in [*range(len(chosen))] * 2:
        rest = total - each[chosen[place]]
        gains = np.tensordot(each, _cost(rest)[1])
        for candidate in np.argsort(-gains)[:3]:
            if (trial := _cost(rest + each[candidate])[0]) < cost:
                cost, chosen[place], total = trial, candidate, rest + each[candidate]
    return candidates[chosen].reshape(quarters.shape)


def _cost(information: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the sum of the logarithms of the variances, and minus its gradient."""
    covariance = np.linalg.inv(information)
    variances = np.diag(covariance)
    return np.log(variances).sum(), covariance / variances @ covariance


def _resonant_angles(unitary: np.ndarray) -> np.ndarray:
    """Return the frames at which the most resonances meet, shaped (frames, qubits)."""
    size, step = len(unitary) // 2, 2 * np.pi / _GRID
    grid = _grid([np.arange(_GRID) * step] * size)
    score = _resonances(unitary, grid, step)
    peaks = score == ndimage.maximum_filter(score, 3, mode="wrap")
    points = grid[peaks][np.argsort(-score[peaks], kind="stable")[: 2 * _CANDIDATES]]
    moves = np.array(list(itertools.product((0, -1, 1), repeat=size)))
    while step > _SAME_ANGLE:
        step *= 0.7
        trials = points[:, None] + step * moves
        scores = _resonances(unitary, trials, 2 * step)
        points = trials[np.arange(len(points)), scores.argmax(axis=1)]
    points = points[np.argsort(-_resonances(unitary, points, 1 / _DEPTHS[-1]), kind="stable")]
    return points[:_CANDIDATES]


def _resonances(unitary: np.ndarray, angles: np.ndarray, width: float) -> np.ndarray:
    """Count the pairs of matrix elements that turn alike, to within about ``width``."""
    values = np.linalg.eigvals(_framed(unitary, angles))
    turns = (values[..., None] * values[..., None, :].conj()).reshape(*angles.shape[:-1], -1)
    gaps = np.abs(turns[..., None] - turns[..., None, :])
    return (1 / (1 + (gaps / width) ** 2)).sum(axis=(-2, -1))


def _framed(unitary: np.ndarray, angles: np.ndarray) -> np.ndarray:
    bits = np.arange(len(unitary)) >> np.arange(angles.shape[-1])[:, None] & 1
    return np.exp(1j * angles @ bits)[..., None] * unitary


def _grid(levels: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1)


@cache
def _directions(size: int) -> np.ndarray:
    """Return the generator of each real coefficient, shaped (coefficients, 4^m, 4^m)."""
    places = list(itertools.product(range(1, 4**size), range(4**size)))
    result = np.zeros((len(places), 4**size, 4**size))
    for generator, (b, c) in zip(result, places):
        rows, columns, values = entries_of(np.array([b]), np.array([c]), np.ones(1), size)
        np.add.at(generator, (rows, columns), values)
    return result
