"""The mean over slow noise of something that has no closed form.

The noise is a sum of independent *sources*, each a normal variable or a sign. Each normal one gets
the rule of ``Spectrum.quadrature``. Where the product of the rules is too large, quasi-random
points take over.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy import special

from .spectrum import VARIANCE, Spectrum

# Beyond this many points, sampling reaches its looser tolerance sooner.
_MAX_POINTS = 4096
_SAMPLED_TOLERANCE = 1e-3
_STREAMS = 8
_MAX_STREAM_POINTS = 2**14

# Two values of a source at which its effect is tried. No whole turn can hide it at both.
_TRIALS = np.array([0.77, -1.3])


def mean(
    function: Callable[[np.ndarray], np.ndarray], spectrum: Spectrum, span: float, tolerance: float
) -> np.ndarray:
    """Average a function that takes shifts (points, qubits) to values at times up to ``span``.

    A source that moves the values little gets a rough rule, or none.
    """
    sources, normal = spectrum.sources()
    trials = np.kron(sources, _TRIALS[:, None])
    centre, *tried = function(np.vstack([np.zeros(sources.shape[1]), trials]))
    effects = np.abs(tried - centre).reshape(len(sources), -1).max(axis=1)
    # The first order cancels in the mean, and the second is smaller by the angle.
    sizes = effects / _angles(sources, span).clip(1e-30, 1)
    if rule := _product_rule(sources, normal, span, tolerance / (len(sources) * sizes + 1e-30)):
        return rule[1] @ function(rule[0])
    # The first coordinates of the points are the most even.
    order = np.argsort(-effects, kind="stable")
    return _sampled_mean(function, sources[order], normal[order])


def points(spectrum: Spectrum, span: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return shifts (points, qubits) and weights that serve for any value up to ``span``."""
    sources, normal = spectrum.sources()
    if rule := _product_rule(sources, normal, span, np.full(len(sources), tolerance)):
        return rule
    return _sampler(sources, normal, 0)(_MAX_POINTS), np.full(_MAX_POINTS, 1 / _MAX_POINTS)


def _angles(sources: np.ndarray, span: float) -> np.ndarray:
    return span * np.abs(sources).sum(axis=1)


def _product_rule(
    sources: np.ndarray, normal: np.ndarray, span: float, tolerances: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    rules = []
    for angle, is_normal, tolerance in zip(_angles(sources, span), normal, tolerances):
        if min(angle**2 / 2, 2) <= tolerance:
            rules.append([(0.0, 1.0)])
        elif is_normal:
            # Rounded to the safe side, so that few rules are ever worked out.
            coarse = (
                2 ** (math.ceil(4 * math.log2(angle)) / 4),
                2.0 ** math.floor(math.log2(tolerance)),
            )
            rules.append(_normal_rule(*coarse))
        else:
            rules.append([(-1.0, 0.5), (1.0, 0.5)])
    if not 0 < (count := math.prod(map(len, rules))) <= _MAX_POINTS:
        return None
    grid = np.array(list(product(*rules))).reshape(count, len(rules), 2)
    return grid[..., 0] @ sources, grid[..., 1].prod(axis=1)


@cache
def _normal_rule(angle: float, tolerance: float) -> list[tuple[float, float]]:
    """Return nodes and weights that average ``exp(i x lag)`` up to that lag, if there are any."""
    unit = Spectrum({(VARIANCE, (0,)): 1.0}, [0])
    rule = unit.quadrature(0, angle, tolerance, long=True)
    weights = unit.weights(0, rule)
    return list(zip(rule.shifts, weights / weights.sum())) if rule.error <= tolerance else []


def _sampler(sources: np.ndarray, normal: np.ndarray, seed: int) -> Callable[[int], np.ndarray]:
    from scipy.stats import qmc  # It takes a second to import, and is seldom needed.

    stream = qmc.Sobol(len(sources), seed=seed)

    def draw(count: int) -> np.ndarray:
        values = special.ndtri(stream.random(count))
        return np.where(normal, values, np.sign(values)) @ sources

    return draw


def _sampled_mean(
    function: Callable[[np.ndarray], np.ndarray], sources: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """Double the points of several streams until their scatter is small."""
    streams = [_sampler(sources, normal, seed) for seed in range(_STREAMS)]
    sums: np.ndarray | float = 0.0
    count = 0
    while count < _MAX_STREAM_POINTS:
        more = count or 32
        values = function(np.vstack([draw(more) for draw in streams]))
        sums, count = sums + values.reshape(_STREAMS, more, -1).sum(axis=1), count + more
        means = np.asarray(sums) / count
        if means.std(axis=0, ddof=1).max() < _SAMPLED_TOLERANCE * _STREAMS**0.5:
            return means.mean(axis=0)
    raise ValueError(
        f"the average over slow noise does not reach {_SAMPLED_TOLERANCE:g} with "
        f"{count * _STREAMS:,} points. Use a shorter time, or a model without slow noise."
    )
