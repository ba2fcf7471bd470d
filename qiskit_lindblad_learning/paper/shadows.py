"""Algorithm 1: from shots to entries of the transfer matrix and of its generator."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.nodes import endpoint_weights
from ..algebra.paulis import BLOCH, UNREAD, Support, digit, spell
from ..algebra.supports import resolve
from ..data.records import read_records

Entries = dict[tuple[str, str], float]

# One qubit's C_out(v) C_in(w), shaped (preparation, basis and outcome; v; w). A measurement's
# outcome is an eigenstate too, in the order of the preparations.
_SHADOW = BLOCH * [1, 3, 3, 3]
_ONE_SHOT = np.einsum("pw,mv->pmvw", _SHADOW, _SHADOW).reshape(36, 4, 4)


class Shots(NamedTuple):
    """The shots at one time, with equal ones of a record taken together."""

    #: Each qubit's ``6 * preparation + 2 * basis + outcome``, shaped (kinds, qubits).
    cells: np.ndarray
    #: The share of the shots that is of each kind.
    shares: np.ndarray
    total: float


def transfer_entries(records: Iterable[Mapping[str, Any]], locality: int) -> dict[float, Entries]:
    r"""Return the shadow estimate of the transfer matrix R at each time of the records.

    .. math::

        \bar R_{vw}(t) = \frac{1}{N} \sum_\text{shots} 3^{|w|} \mathrm{tr}(P_w \rho_\text{in})
        \prod_{i \in \mathrm{supp}(v)} 3 o_i \, [B_i = v_i]

    Each shot has a preparation, bases B and outcomes o. The mean is R if settings are uniform.

    Args:
        records: As for :func:`learn`. The rightmost letter is qubit 0.
        locality: The most qubits on which v and w together act (k).

    Returns:
        The entries, by time in ascending order.

    >>> records = [{"time": 1.0, "prep": "+", "basis": "Y", "counts": {"0": 2, "1": 1}}]
    >>> round(transfer_entries(records, 1)[1.0]["Y0", "X0"], 6)
    3.0
    """
    result = {}
    for time, shots in shots_by_time(records).items():
        result[time] = entries = {("", ""): 1.0}
        for support in resolve("all", range(shots.cells.shape[1]), locality):
            matrix = local_transfer(shots.cells, shots.shares[:, None], support)[0]
            labels = [spell(index, support) for index in range(len(matrix))]
            entries |= {(labels[v], labels[w]): float(matrix[v, w]) for v, w in _own(len(support))}
    return result


def generator_entries(records: Iterable[Mapping[str, Any]], locality: int) -> Entries:
    r"""Return Algorithm 1's estimate of the generator L, the slope of R at time 0.

    .. math::

        \hat L_{vw} = \ell'_0(0) \, [v = w] + \sum_{j=1}^q \ell'_j(0) \, \bar R_{vw}(t_j)

    The l_j are the Lagrange polynomials of time 0 and the records' q later times, which should be
    Chebyshev-Lobatto nodes. R(0) is known, so records at time 0 are not used. The arguments are
    those of :func:`transfer_entries`.
    """
    later = {time: found for time, found in transfer_entries(records, locality).items() if time}
    if not later:
        raise ValueError("records must hold a time after 0, got only time 0")
    first, *weights = endpoint_weights(np.array([0.0, *later])).tolist()
    return {
        (v, w): first * (v == w) + sum(x * found[v, w] for x, found in zip(weights, later.values()))
        for v, w in later[max(later)]
    }


def shots_by_time(records: Iterable[Mapping[str, Any]]) -> dict[float, Shots]:
    """Check the records, and gather their shots."""
    parts = defaultdict(list)
    for record in read_records(records):
        if record.basis.max() == UNREAD:
            raise ValueError("records must measure every qubit for the paper's stages, got an 'I'")
        cells = 6 * record.prep + 2 * record.basis + np.unpackbits(record.bits, axis=1).T
        parts[record.time].append((cells[record.counts > 0], record.counts[record.counts > 0]))
    result = {}
    for time in sorted(parts):
        cells, counts = map(np.concatenate, zip(*parts[time]))
        result[time] = Shots(cells, counts / counts.sum(), float(counts.sum()))
    return result


def local_transfer(cells: np.ndarray, weights: np.ndarray, support: Support) -> np.ndarray:
    """Sum the one-shot estimates on ``support``: weights (kinds, sums) give (sums, v, w)."""
    size, kinds = len(support), np.arange(len(cells))
    local = cells[:, support] @ 36 ** np.arange(size)
    gather = sparse.csr_array((np.ones(len(cells)), (local, kinds)), (36**size, len(cells)))
    total = (gather @ weights).reshape(*[36] * size, -1)
    for _ in support:
        total = np.tensordot(total, _ONE_SHOT, (0, 0))
    total = total.transpose(0, *range(1, 2 * size, 2), *range(2, 2 * size + 1, 2))
    return total.reshape(-1, 4**size, 4**size)


@cache
def _own(size: int) -> list[list[int]]:
    """The (v, w) that together act on every one of ``size`` qubits."""
    joint = np.arange(4**size)[:, None] | np.arange(4**size)
    return np.argwhere(np.all([digit(joint, place) for place in range(size)], axis=0)).tolist()
