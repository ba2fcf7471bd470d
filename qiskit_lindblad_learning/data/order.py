"""What the order of the shots shows, and whether the qubits are in the right order."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

# A qubit that agrees less with its preparation is unreadable in either order.
_MIN_AGREEMENT = 0.4


def trend(bits: np.ndarray) -> np.ndarray | None:
    """Return a record's ``trend`` from its shots, shaped (shots, qubits) with qubit 0 last."""
    if len(bits) < 3:
        return None
    # The shapes have mean 0, so of the eigenvalue 1 - 2 * bit only the second part counts.
    return -2 * (_shapes(len(bits)) @ bits).T[::-1]


@lru_cache(maxsize=8)
def _shapes(shots: int) -> np.ndarray:
    position = np.linspace(-1, 1, shots)
    shapes = np.array([position, position**2 - np.mean(position**2)])
    return shapes / np.sqrt(np.mean(shapes**2, axis=1, keepdims=True))


def is_tidied(bits: np.ndarray, counts: np.ndarray) -> bool | None:
    """Whether shots were sorted or grouped by outcome, or ``None`` if that would not show.

    Some providers make up a memory from the counts, and its order would look like drift.
    """
    # Ten shots that differ from the commonest fall in line by chance less than once in 1e5.
    if len(bits) - counts.max() < 10:
        return None
    changes = np.diff(bits.view(np.int8), axis=0)
    first = changes[np.arange(len(changes)), (changes != 0).argmax(axis=1)]
    grouped = np.count_nonzero(first) < np.count_nonzero(counts) <= len(bits) / 2
    return bool(grouped or first.min() >= 0 or first.max() <= 0)


def check_bit_order(ideal: np.ndarray, means: np.ndarray, shots: Sequence[float]) -> None:
    """Refuse early outcomes that agree with their preparations only when read backwards.

    Args:
        ideal: The eigenvalue that each preparation would give, or 0, shaped (circuits, qubits).
        means: The mean eigenvalues measured, shaped likewise.
        shots: The shots of each circuit.
    """
    ideal = ideal * (2 * np.arange(ideal.shape[1]) != ideal.shape[1] - 1)
    if (cases := np.count_nonzero(ideal)) < 4:
        return
    straight, backwards = (np.sum(ideal * each) / cases for each in (means, means[:, ::-1]))
    noise = np.sqrt(2 * np.sum(np.count_nonzero(ideal, axis=1) / np.array(shots))) / cases
    if backwards > max(_MIN_AGREEMENT, 2 * straight, straight + 5 * noise):
        raise ValueError(
            "records must have qubit 0 rightmost in prep, basis and the outcomes alike, but the "
            f"bit order is reversed: the earliest outcomes match their preparations in "
            f"{(1 + straight) / 2:.0%} of shots, and in {(1 + backwards) / 2:.0%} when read "
            "backwards. Reverse each outcome, or else each prep and basis."
        )
