"""Chebyshev-Lobatto nodes and the weights of the endpoint rule."""

import numpy as np
from numpy.polynomial import chebyshev


def lobatto_nodes(max_time: float, num_times: int) -> np.ndarray:
    """Return ``t_j = T (1 - cos(j pi / q)) / 2`` for j = 0, ..., q = ``num_times - 1``."""
    return max_time * (1 - np.cos(np.linspace(0, np.pi, num_times))) / 2


def endpoint_weights(
    times: np.ndarray,
    degree: int | None = None,
    shots: np.ndarray | None = None,
    derivative: int = 1,
) -> np.ndarray:
    """Return weights w for which ``w @ f(times)`` is the derivative at 0 of a polynomial fit to f.

    By default the polynomial interpolates, and the weights are the paper's l'_j(0) for the times
    given, whether or not they are exact nodes. A lower ``degree`` fits by least squares, weighted
    by ``shots``.
    """
    degree = len(times) - 1 if degree is None else degree
    root = np.ones(len(times)) if shots is None else np.sqrt(shots / shots.max())
    scale = 2 / times.max()
    basis = chebyshev.chebvander(times * scale - 1, degree)
    at_zero = chebyshev.chebval(-1.0, chebyshev.chebder(np.eye(degree + 1), derivative, scale))
    return at_zero @ np.linalg.pinv(basis * root[:, None]) * root
