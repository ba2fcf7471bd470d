"""The nodes for idle qubits, chosen by each qubit's Fisher information in closed form.

A qubit shows two curves. Along Z it relaxes as exp(-t / T1). On the equator it turns, and decays as
exp(-t / T2 - variance t^2 / 2), where the variance is that of its slow noise. Every design costs
the same shots, so more nodes means fewer at each.
"""

from typing import NamedTuple

import numpy as np

from ..algebra.nodes import lobatto_nodes
from .budget import DEFAULT_SHOTS, DEFAULT_TIMES

#: Each shares the usual circuits out in whole multiples of a qubit's 18 settings. With 27 nodes
#: the analysis of a strongly coupled device took twice as long and flagged more rows.
NODE_COUNTS = (DEFAULT_TIMES, 9, 12, 18)

# The last nodes tried, as multiples of the usual one. Neighbours differ by 9%.
_STRETCHES = 2 ** np.linspace(-4, 4, 65)

# Rate and slow noise can be told apart only if the second node still holds a clear phase. At 3
# lifetimes T2 is often lost, and at 3.5 the fit flags the qubit.
_MAX_SECOND_DECAY = 2.0

# The fit searches up to 9 rad by the first node. The rest is room for a stale calibration.
_MAX_FIRST_ANGLE = 7.5

# Beyond the first of these relative errors a decay time counts three times, since users read it
# first. Beyond the second it is as good as lost.
_GOOD_RELATIVE_ERROR = 0.03
_MAX_RELATIVE_ERROR = 0.25

# Prices, as factors on every error. Only the usual number of nodes balances each pair exactly, and
# each further node slows the analysis.
_LOST_QUBIT_PRICE = 2.0
_NODE_PRICE = 1.025

# The usual design stays unless another gains this much. A smaller gain is within what one-qubit
# formulas can say of a fit of pairs.
_MIN_GAIN = 1.2


class IdleQubits(NamedTuple):
    """What is expected of each qubit, as arrays. Rates are in 1/s and frequencies in rad/s."""

    #: 1 / T1.
    relaxation: np.ndarray
    #: 1 / T2 under an echo.
    decay: np.ndarray
    #: The rms of its slow noise.
    noise: np.ndarray
    #: The frequency at which it typically turns.
    frequency: np.ndarray
    #: The fastest turn that must still be learned.
    fastest: np.ndarray
    #: 1 - P(1|0) - P(0|1).
    contrast: np.ndarray


def best_times(
    qubits: IdleQubits, usual: tuple[float, int], counts: tuple[int, ...], grid: float = 0.0
) -> tuple[float, int]:
    """Return the last node and the number of nodes: the ``usual`` ones, or clearly better ones.

    ``counts`` are the numbers of nodes to try, and ``grid`` is the device's step of time.
    """
    best, least = usual, _loss(qubits, lobatto_nodes(*usual)[None])[0] - np.log(_MIN_GAIN)
    for count in counts:
        times = np.outer(usual[0] * _STRETCHES, lobatto_nodes(1.0, count))
        losses = np.where(times[:, 1] >= grid, _loss(qubits, times), np.inf)
        if losses.min() < least:
            best, least = (float(times[losses.argmin(), -1]), count), losses.min()
    return best


def decay_time_errors(qubits: IdleQubits, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the relative errors of T1 and of the free decay's T2, shaped (designs, qubits).

    ``times`` is shaped (designs, nodes). T1 is bounded for a qubit that relaxes towards 0.
    """
    t, weight = _axes(qubits, times)
    relaxation, decay, noise = (np.asarray(rates)[:, None] for rates in qubits[:3])
    # One shot in nine is prepared and measured along Z. The parameters are contrast and rate.
    left = np.exp(-relaxation * t)
    t1 = _error([left, relaxation * t * left], weight / 9, [0, 1])
    # Four in nine stay on the equator, and half of their signal tells of its length.
    free = 2 / (decay + np.sqrt(decay**2 + 2 * noise**2))
    left, x = np.exp(-decay * t - (noise * t) ** 2 / 2), t / free
    t2 = _error([left, x * left, x**2 * left], weight * 2 / 9, [0, 1, 1])
    return t1, t2 / (decay * free + (noise * free) ** 2)[:, 0]


def _loss(qubits: IdleQubits, times: np.ndarray) -> np.ndarray:
    """Return the logarithm of each design's typical error, with its prices."""
    t1, t2 = decay_time_errors(qubits, times)
    lost = (
        (np.outer(times[:, min(2, times.shape[1] - 1)], qubits.decay) > _MAX_SECOND_DECAY)
        | (np.outer(times[:, 1], qubits.fastest) > _MAX_FIRST_ANGLE)
        | (np.maximum(t1, t2) > _MAX_RELATIVE_ERROR)
    )
    relative = np.log(np.minimum([t1, t2], 1) / _GOOD_RELATIVE_ERROR)
    # The coefficients count as much as the two decay times together.
    errors = np.log(_coefficient_errors(qubits, times)) + np.maximum(relative, 3 * relative).mean(0)
    return (
        errors.mean(axis=1) / 2
        + np.log(_LOST_QUBIT_PRICE) * lost.sum(axis=1)
        + np.log(_NODE_PRICE) * times.shape[1]
    )


def _coefficient_errors(qubits: IdleQubits, times: np.ndarray) -> np.ndarray:
    """Return, up to a factor, the error of a term that ties Z to the equator, as most terms do.

    Its effect builds up only until the qubit has turned or decayed. A pair's term also needs the
    other qubit, which is taken to be a typical one.
    """
    t, weight = _axes(qubits, times)
    partner = np.median(qubits.decay)
    slow, fast = qubits.relaxation[:, None] + partner, qubits.decay[:, None] + partner
    # The frequency is known only roughly, so the phase of the ringing is averaged over.
    turn = qubits.frequency[:, None] * t
    ringing = np.cos(turn) * np.exp(-(turn**2) / 8)
    gap = (fast - slow) * t
    squares = (
        np.exp(-2 * slow * t) + np.exp(-2 * fast * t) - 2 * np.exp(-(slow + fast) * t) * ringing
    )
    blur = np.exp(-((qubits.noise[:, None] * t) ** 2))
    response = t**2 * squares / (gap**2 + 1.25 * turn**2).clip(min=1e-300) * blur
    # An error beyond the qubit's own rates says nothing, however large it is.
    return ((weight * response).sum(axis=-1) + (fast[:, 0] + qubits.frequency) ** -2) ** -0.5


def _axes(qubits: IdleQubits, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the times, and the shots at each as if readout were perfect, for broadcasting."""
    return times[:, None, :], DEFAULT_SHOTS / times.shape[1] * qubits.contrast[:, None] ** 2


def _error(slopes: list[np.ndarray], weight: np.ndarray, wanted: list[int]) -> np.ndarray:
    """Return the error of a sum of parameters, from the signal's slope in each at every node."""
    jacobian = np.stack(np.broadcast_arrays(*slopes), axis=-1) * np.sqrt(weight)[..., None]
    # A weak prior keeps the matrix regular where the nodes show nothing.
    information = jacobian.swapaxes(-1, -2) @ jacobian + 1e-4 * np.eye(len(slopes))
    return np.sqrt(np.linalg.inv(information) @ wanted @ wanted)
