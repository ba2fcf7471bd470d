"""The paper's estimator on a whole dataset."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..algebra.nodes import endpoint_weights, lobatto_nodes
from ..algebra.paulis import Support
from ..algebra.supports import closure, largest
from ..inference.checks import structure
from ..inference.checks.judgement import misfits
from ..inference.combine.parts import masked_rotations, spoiled_regions, troubled_parts
from ..inference.combine.recovery import Evidence
from ..inference.fit.start import idle_start
from ..inference.fitting import estimate
from ..inference.forward.prediction import trusted
from ..inference.forward.residuals import Residuals
from ..inference.forward.shadows import Shadows
from ..inference.options import Options
from ..inference.regions.local import LocalEstimate
from ..inference.regions.verdicts import Kind, Verdict
from ..inference.regions.window import Window
from ..inference.regions.workers import Workers
from ..inference.regions.working import WorkingModel
from ..inference.sparse_fit import sparse_fit
from .endpoint import endpoint_estimate, interpolation_bias, largest_change, measured_vectors

# A cubic follows a transfer matrix until its entries have moved by about a half.
_MAX_LEAST_SQUARES_DEGREE = 3
_EARLY_CHANGE = 0.5


def chebyshev(
    model: WorkingModel, supports: list[Support], search: bool, options: Options, workers: Workers
) -> Evidence:
    """Estimate every coefficient on ``supports``, and with ``search`` on interacting pairs.

    The values are the endpoint rule's alone. Their bias, and the goodness of fit, come from the
    sparse model that fits the same circuits best: a polynomial through the nodes cannot tell by
    itself what happened between them.
    """
    horizon, degree = _polynomial(model, options)
    max_error, first_time = 2 / model.data.first_time, model.data.first_time

    def rule(regions: list[Support]) -> list[LocalEstimate]:
        cut = partial(model.window, horizon=horizon)
        return estimate(partial(endpoint_estimate, degree=degree), regions, cut, workers)

    workers.stage("endpoint rule")
    estimates = rule(largest(supports))
    if search:
        workers.stage("screening pairs")
        qubits = model.data.qubits
        threshold = structure.discovery_threshold(len(qubits))
        pairs = structure.candidate_pairs(
            model, supports, qubits, first_time, workers, measured_vectors, threshold
        )
        found = [e for e in rule(pairs) if not e.problem and _pair_z(e) > threshold]
        supports = closure([*supports, *(e.qubits for e in found)])
        estimates += found

    best = sparse_fit(
        idle_start(model, supports, workers), supports, False, workers, horizon
    ).outcome.model

    def judged(found: list[LocalEstimate]) -> list[LocalEstimate]:
        workers.stage("interpolation bias")
        windows = (best.window(each.qubits, horizon) for each in found)
        return list(map(_judged, found, workers.map(partial(_against, degree=degree), windows)))

    estimates = judged(estimates)
    regions = set(largest(supports))
    fits = {e.qubits: (e.chi_square, e.problem) for e in estimates if e.qubits in regions}
    parts = judged(rule(troubled_parts(estimates, model, max_error)))
    misfitting = [e for e in estimates if e.problem and e.problem.kind is Kind.MISFIT]
    marks = spoiled_regions(misfitting, parts, model.program, max_error)
    marks += masked_rotations(model, supports, parts, workers)
    return Evidence(supports, estimates + parts, max_error, fits, marks, biased=True, model=best)


def _against(window: Window, degree: int) -> tuple[np.ndarray, float, float]:
    """Return the rule's bias on the window's model, and that model's chi-square and freedom."""
    residuals = Residuals(trusted(window, slopes=False))
    freedom = residuals.freedom - np.count_nonzero(window.theta) - window.readout.size
    return interpolation_bias(window, degree), residuals.chi_square, freedom


def _judged(found: LocalEstimate, test: tuple[np.ndarray, float, float] | Verdict) -> LocalEstimate:
    if isinstance(test, Verdict):
        return replace(found, problem=found.problem or test)
    bias, total, freedom = test
    chi_square = total / freedom if freedom >= 1 else np.nan
    kind = Kind.MISFIT if found.complete else Kind.UNDETERMINED
    misfit = Verdict(kind, chi_square) if misfits(chi_square, freedom) else None
    bias = np.pad(np.nan_to_num(bias, nan=1e100).clip(-1e100, 1e100), (0, len(found.keys)))
    return replace(found, bias=bias, chi_square=chi_square, problem=found.problem or misfit)


def _pair_z(estimate: LocalEstimate) -> float:
    own = estimate.layout.span[0, 1]
    return float(np.max(np.abs(estimate.values[own]) / np.sqrt(estimate.variance[own] + 1e-300)))


def _polynomial(model: WorkingModel, options: Options) -> tuple[float, int]:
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
            if model.readable(qubit):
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
