"""Random settings that every region sees as evenly as their number allows.

A qubit's setting is ``3 * preparation + basis``, one of 18. Qubits are filled in one at a time.
Each is balanced against its *factors*: for every support that it completes, the joint setting of
the support's other qubits. All remaining freedom is random, which keeps distant qubits
uncorrelated.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..algebra.paulis import Support
from ..algebra.supports import neighbours

SETTINGS = 18

# A setting without the sign of its preparation. A transfer-matrix entry is measured only where
# these axes match it, so their balance matters most.
_AXES = np.arange(SETTINGS) // 6 * 3 + np.arange(SETTINGS) % 3
_SAME_AXES = (_AXES[:, None] == _AXES).astype(float)

# The weight of the earlier nodes' counts against those of the node being drawn.
_MEMORY = 0.3


def draw_settings(
    qubits: Sequence[int],
    supports: Sequence[Support],
    num_times: int,
    num_settings: int,
    rng: np.random.Generator,
    balanced: bool = True,
) -> np.ndarray:
    """Return settings shaped (times, settings, qubits).

    With a multiple of 324 settings, every pair of a tree, a heavy-hex or a square lattice sees
    each of its combinations equally often at each node. Without ``balanced``, every draw is
    uniform and independent, as in the paper.
    """
    if not balanced:
        return rng.integers(SETTINGS, size=(num_times, num_settings, len(qubits)), dtype=np.uint8)
    order = {qubit: rank for rank, qubit in enumerate(_filling_order(qubits, supports))}
    earlier: dict[int, list[list[int]]] = {qubit: [] for qubit in qubits}
    for support in sorted(supports, key=len, reverse=True):
        *others, last = sorted(support, key=order.__getitem__)
        if others:
            earlier[last].append(others)
    drawn: dict[int, np.ndarray] = {}
    for qubit in order:
        factors = [[drawn[other] for other in others] for others in earlier[qubit]]
        if len(factors) == 2 and num_settings % SETTINGS**2 == 0:
            nodes = zip(factors[0][0], factors[1][0])
            drawn[qubit] = np.array([_against_two(first, second, rng) for first, second in nodes])
        else:
            drawn[qubit] = _against_many(factors, num_times, num_settings, rng)
    settings = np.stack([drawn[qubit] for qubit in qubits], axis=-1).astype(np.uint8)
    return np.stack([rng.permutation(node) for node in settings])


def _filling_order(qubits: Sequence[int], supports: Sequence[Support]) -> list[int]:
    """Order the qubits so that each follows as few of its neighbours as possible."""
    near, order = neighbours(supports), []
    left = dict.fromkeys(reversed(qubits))
    while left:
        qubit = min(left, key=lambda q: len(near[q]))
        for other in near[qubit]:
            near[other].discard(qubit)
        del left[qubit]
        order.append(qubit)
    return order[::-1]


def _against_two(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Balance one node exactly against two qubits.

    The circuits are the edges of a regular bipartite graph between the settings of the two, and
    such a graph splits into perfect matchings. Each matching gets one setting.
    """
    waiting: list[list[list[int]]] = [[[] for _ in range(SETTINGS)] for _ in range(SETTINGS)]
    for row in rng.permutation(len(first)).tolist():
        waiting[first[row]][second[row]].append(row)
    left = np.array([[len(rows) for rows in line] for line in waiting])
    result = np.empty(len(first), int)
    for setting in rng.permutation(len(first) // SETTINGS) % SETTINGS:
        matching = linear_sum_assignment(np.where(left > 0, rng.random(left.shape), np.inf))
        left[matching] -= 1
        result[[waiting[a][b].pop() for a, b in zip(*matching)]] = setting
    return result


def _against_many(
    factors: list[list[np.ndarray]], num_times: int, num_settings: int, rng: np.random.Generator
) -> np.ndarray:
    """Balance every node against any factors, by solving small assignment problems in turn.

    Circuits that agree on the first factor get different settings, chosen to fill the emptiest
    cells of all factors.
    """
    zero = np.zeros((num_times, num_settings), int)
    fine, coarse, size = [], [], 0
    for factor in [*factors, []]:
        fine.append(size + sum((part * SETTINGS**i for i, part in enumerate(factor)), zero))
        coarse.append(size + sum((_AXES[part] * 9**i for i, part in enumerate(factor)), zero))
        size += SETTINGS ** len(factor)
    cells, axis_cells = np.stack(fine, axis=-1), np.stack(coarse, axis=-1)
    result = zero.copy()
    before = np.zeros((2, size, SETTINGS))
    for node in range(num_times):
        counts = _MEMORY * before
        rows = rng.permutation(num_settings)
        rows = rows[np.argsort(cells[node, rows, 0], kind="stable")]
        runs = np.split(rows, np.flatnonzero(np.diff(cells[node, rows, 0])) + 1)
        groups = [run[i : i + SETTINGS] for run in runs for i in range(0, len(run), SETTINGS)]
        for repeat in range(3 if len(factors) > 1 else 1):
            for group in groups:
                where = cells[node, group], axis_cells[node, group]
                if repeat:
                    _count(counts, where, result[node, group], -1)
                cost = (
                    counts[0, where[0]].sum(axis=1) + counts[1, where[1]].sum(axis=1) @ _SAME_AXES
                )
                result[node, group] = linear_sum_assignment(cost + 0.1 * rng.random(cost.shape))[1]
                _count(counts, where, result[node, group], 1)
        _count(before, (cells[node], axis_cells[node]), result[node], 1)
    return result


def _count(
    counts: np.ndarray, where: tuple[np.ndarray, np.ndarray], settings: np.ndarray, step: int
) -> None:
    for table, cells in zip(counts, where):
        np.add.at(table, (cells, settings[:, None]), step)
