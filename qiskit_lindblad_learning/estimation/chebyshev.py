"""The paper's estimator on a whole dataset."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..design.nodes import endpoint_weights, lobatto_nodes
from ..model.paulis import Support
from ..model.supports import closure, largest
from .checks import structure
from .combine.parts import masked_rotations, troubled_parts
from .combine.recovery import Evidence, Recovery
from .data.readout import MIN_CONTRAST, contrast
from .endpoint.rule import endpoint_estimate, interpolation_bias, largest_change, measured_vectors
from .endpoint.shadows import Shadows
from .options import Options
from .regions.local import LocalEstimate
from .regions.window import ActiveModel
from .regions.workers import Workers

_MAX_LEAST_SQUARES_DEGREE = 3
_EARLY_CHANGE = 0.5


def chebyshev(
    model: ActiveModel,
    supports: list[Support],
    search: bool,
    options: Options,
    stated: Mapping[int, float],
    workers: Workers,
) -> Evidence:
    """Estimate every coefficient on ``supports``, and with ``search`` on interacting pairs."""
    horizon, degree = _polynomial(model, options)
    estimator = partial(endpoint_estimate, degree=degree)
    max_error = 2 / model.data.first_time

    def estimate(windows: list[Support]) -> list[LocalEstimate]:
        return workers.estimate(estimator, (model.window(qubits, horizon) for qubits in windows))

    workers.stage("endpoint rule")
    estimates = estimate(largest(supports))
    if search:
        workers.stage("screening pairs")
        threshold = structure.discovery_threshold(len(model.data.qubits))
        pairs = structure.candidate_pairs(
            model, supports, model.data.first_time, workers, measured_vectors, threshold
        )
        found = [e for e in estimate(pairs) if not e.problem and _pair_z(e) > threshold]
        supports = closure([*supports, *(e.qubits for e in found)])
        estimates += found
    estimates += (parts := estimate(troubled_parts(estimates, max_error)))
    masked = masked_rotations(model, supports, parts)
    evidence = Evidence(supports, estimates, max_error, masked=masked, biased=True)

    workers.stage("interpolation bias")
    for support, values in Recovery(evidence, options, stated).terms.items():
        model.set(support, values)
    windows = (model.window(e.qubits, horizon) for e in estimates)
    biases = workers.map(partial(interpolation_bias, degree=degree), windows, lambda *_: np.inf)
    for local, bias in zip(estimates, biases):
        local.bias[: local.layout.size] = np.nan_to_num(bias, nan=1e100).clip(-1e100, 1e100)
    return evidence


def _pair_z(estimate: LocalEstimate) -> float:
    own = estimate.layout.span[0, 1]
    return float(np.max(np.abs(estimate.values[own]) / np.sqrt(estimate.variance[own] + 1e-300)))


def _polynomial(model: ActiveModel, options: Options) -> tuple[float, int]:
    """Return the last time to use and the degree.

    Times that are nearly Chebyshev-Lobatto nodes are interpolated, as in the paper. Interpolating
    other times amplifies noise without bound, so a low degree is fitted to the early ones.
    """
    times = np.unique(model.data.times)
    if options.degree is not None:
        if options.degree >= len(times) > 1:
            raise ValueError(
                f"degree must be below the number of distinct times, {len(times)}, "
                f"got {options.degree}"
            )
        return 1.0, options.degree
    if len(times) <= 3 or _nearly_lobatto(np.union1d(times, [0.0])):
        return 1.0, max(len(times) - 1, 1)
    early = len(times)
    if options.max_time is None:
        for qubit in model.data.qubits:
            if contrast(model.readout[qubit]) > MIN_CONTRAST:
                window = model.window((qubit,))
                moved = largest_change(Shadows(window, window.readout)) > _EARLY_CHANGE
                early = min(early, max(int(np.append(moved, True).argmax()), 4))
    return float(times[early - 1]), min(_MAX_LEAST_SQUARES_DEGREE, max(early - 3, 2))


def _nearly_lobatto(times: np.ndarray) -> bool:
    if len(times) > 100:
        return False
    ideal = lobatto_nodes(times[-1], len(times))
    close = np.abs(times - ideal).max() < times[-1] / len(times)
    gains = [np.abs(endpoint_weights(nodes)).sum() for nodes in (times, ideal)]
    return bool(close and gains[0] < 2 * gains[1])
