"""Where on the page each qubit goes."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..algebra.paulis import Support
from ..algebra.supports import clusters, neighbours

# A longer chain is wound into several rows.
_MAX_ROW = 8


def positions(qubits: Sequence[int], edges: Sequence[Support]) -> np.ndarray:
    """Return points shaped (qubits, 2), with coupled qubits about 1 apart."""
    if (lattice := _by_numbering(qubits, edges)) is not None:
        return lattice
    count, rank = len(qubits), {qubit: index for index, qubit in enumerate(qubits)}
    joined = np.zeros((count, count))
    for a, b in edges:
        joined[rank[a], rank[b]] = joined[rank[b], rank[a]] = 1
    distance, degrees = shortest_path(joined, unweighted=True), joined.sum(axis=1)
    if count > 2 and degrees.mean() > min(4.5, count - 1.5):
        angles = 2 * np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)]) * max(count / 7, 0.7)
    if degrees.max() <= 2 or np.isinf(distance).mean() > 0.5:
        return _along_rows(distance)
    return _by_stress(distance)


def _by_numbering(qubits: Sequence[int], edges: Sequence[Support]) -> np.ndarray | None:
    """Lay out a lattice that is numbered along its rows, as IBM's are; ``None`` for other graphs.

    A qubit lies to the right of a neighbour with the number before its own, and below any other
    neighbour with a lower number.
    """
    near = neighbours(edges)
    if max(map(len, near.values()), default=0) <= 2 and len(qubits) > _MAX_ROW:
        return None
    start = max(clusters(edges), key=len, default=qubits)[0]
    place, waiting = {start: 0j}, [start]
    for a in waiting:
        for b in near[a]:
            point = place[a] + (1 if abs(b - a) == 1 else -1j) * (1 if b > a else -1)
            if b not in place:
                waiting.append(b)
            if place.setdefault(b, point) != point:
                return None
    # A qubit whose couplers are all out of service sits beside the one before or after it.
    for qubit in (q for q in qubits if not near[q] and q not in place):
        spots = [place[qubit - side] + side for side in (1, -1) if qubit - side in waiting]
        if free := [spot for spot in spots if spot not in place.values()]:
            place[qubit] = free[0]
    if len(set(place.values())) < len(qubits):
        return None
    return np.array([[place[qubit].real, place[qubit].imag] for qubit in qubits])


def _along_rows(distance: np.ndarray) -> np.ndarray:
    """Wind chains and scattered qubits along rows, each piece from one of its ends."""
    count, reached = len(distance), np.isfinite(distance)
    piece = reached.argmax(axis=1)
    end = np.where(reached, distance, -1)[piece].argmax(axis=1)
    order = np.lexsort([-distance[end, np.arange(count)], piece])
    columns = count if count <= _MAX_ROW else int(1.3 * count**0.5)
    row, column = np.divmod(np.argsort(order), columns)
    return np.column_stack([np.where(row % 2, columns - 1 - column, column), -row]).astype(float)


def _by_stress(distance: np.ndarray) -> np.ndarray:
    """Make distances on the page follow those along the edges: scaling, then majorization."""
    reached = np.isfinite(distance)
    distance = np.where(reached, distance, distance[reached].max() / 2 + 1)
    centred = distance**2 - (distance**2).mean(axis=0)
    values, vectors = np.linalg.eigh(centred.mean(axis=1, keepdims=True) - centred)
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(min=0) / 2)
    points += 0.01 * np.random.default_rng(0).normal(size=points.shape)
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    for _ in range(60):
        gaps = points[:, None] - points
        pull = weight * distance / np.linalg.norm(gaps, axis=2).clip(min=1e-9)
        target = weight @ points + np.einsum("ij,ijk->ik", pull, gaps)
        points = (points + target / weight.sum(axis=1, keepdims=True)) / 2
    return points
