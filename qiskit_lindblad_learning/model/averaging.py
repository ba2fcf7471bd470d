"""The mean of a function of normal variables and signs."""

import math
from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy import special

from .operators import ROUNDING

# The quadrature is refined until its last corrections add up to less than this.
_TOLERANCE = 1e-4
_MAX_GRID_POINTS = 4000

# Where that takes too many points, quasi-random ones are added until the standard error is this.
_SAMPLED_TOLERANCE = 1e-3
_STREAMS = 8
_MAX_STREAM_POINTS = 2**14


def average(function: Callable[[np.ndarray], np.ndarray], gaussian: int, size: int) -> np.ndarray:
    """Average over ``gaussian`` normal variables and then signs, on an adaptive sparse grid.

    ``function`` takes points, shaped (points, variables), to values, shaped (points, times).

    A tuple of levels, one for each variable, stands for the correction that those rules make to
    the ones below. Only variables whose corrections matter are refined.
    """
    points = 0

    def correction(levels: tuple[int, ...]) -> np.ndarray:
        nonlocal points
        rules = [_difference(level, i < gaussian) for i, level in enumerate(levels)]
        points += math.prod(map(len, rules))
        grid = np.array(list(product(*rules))).reshape(math.prod(map(len, rules)), size, 2)
        return grid[..., 1].prod(axis=1) @ function(grid[..., 0])

    total, done = correction((0,) * size), set()
    front = {(0,) * size: math.inf}
    while sum(front.values()) > _TOLERANCE:
        if points > _MAX_GRID_POINTS:
            return _sampled(function, gaussian, size)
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


def _sampled(function: Callable[[np.ndarray], np.ndarray], gaussian: int, size: int) -> np.ndarray:
    """Average as :func:`average` does, over Sobol streams whose scatter gives the error."""
    from scipy.stats import qmc  # It takes a second to import, and is seldom needed.

    streams = [qmc.Sobol(size, seed=seed) for seed in range(_STREAMS)]
    sums: np.ndarray | float = 0.0
    count = 0
    while count < _MAX_STREAM_POINTS:
        points = special.ndtri([stream.random(count or 64) for stream in streams])
        points[..., gaussian:] = np.sign(points[..., gaussian:])
        sums = sums + np.array([function(row).sum(axis=0) for row in points])
        count += points.shape[1]
        means = np.asarray(sums) / count
        if means.std(axis=0, ddof=1).max() < _SAMPLED_TOLERANCE * _STREAMS**0.5:
            return means.mean(axis=0)
    raise ValueError(
        f"the average over slow noise does not reach {_SAMPLED_TOLERANCE:g} with "
        f"{count * _STREAMS:,} points. Use a shorter time, or slow_noise=False."
    )


@cache
def _difference(level: int, gaussian: bool) -> list[tuple[float, float]]:
    """Return the nodes and weights of a level's rule, less those of the level below."""

    def rule(order: int) -> list[tuple[float, float]]:
        if not (order and gaussian):
            return [(-1.0, 0.5), (1.0, 0.5)] if order else [(0.0, 1.0)]
        nodes, weights = special.roots_hermitenorm(2**order + 1)
        return [(x, w) for x, w in zip(nodes, weights / weights.sum()) if w > ROUNDING]

    return rule(level) + ([(x, -w) for x, w in rule(level - 1)] if level else [])
