"""The last step of the fit, in all of a window's coefficients, and the tests of its model.

One Fisher-scoring step from the sparse model gives every coefficient, significant or not, an
unbiased value and an error bar.
"""

import numpy as np
from scipy import linalg, sparse

from ..forward.hidden import hidden_slopes
from ..forward.linearization import Linearization
from ..regions import verdicts
from ..regions.local import NUM_GROUPS, LocalEstimate, grouping
from ..regions.window import Window
from .refine import converge, line_search

FINAL_OUTSIDE_STRINGS = 64

_MAX_FULL_STEPS = 4
_MAX_CHI_SQUARE = 2.0
_MISFIT_Z = 5.5
_MAX_PROBED_TERMS = 40

# With one time, nothing checks the branch of a larger rotation.
_MAX_SINGLE_ANGLE = 2.0

# After this many lifetimes the second time holds no phase, and the first stands alone.
_MAX_SECOND_DECAY = 3.5


def fit_window(window: Window) -> LocalEstimate:
    """Bring the window's sparse model up to date, then estimate every coefficient."""
    problem = converge(window, FINAL_OUTSIDE_STRINGS)[0]
    for steps_left in reversed(range(_MAX_FULL_STEPS)):
        estimate, step = full_step(problem)
        if step is None or not steps_left or not (found := line_search(problem, *step)):
            break
        problem = Linearization(problem.window, *found, FINAL_OUTSIDE_STRINGS)
    return estimate


def full_step(problem: Linearization) -> tuple[LocalEstimate, tuple[np.ndarray, np.ndarray] | None]:
    """Solve the linearised problem, and judge the fit.

    Many terms that are each too small to be significant can make the step too long to be linear.
    Then the coefficients and readout errors at which to linearise again are returned too.
    """
    window, residuals, layout = problem.window, problem.residuals, problem.window.layout
    size = layout.size + problem.readout.size
    gram, scores, absorbed = _normal_equations(problem)
    score = scores.sum(axis=0)

    # Directions that the data does not fix get a weak prior, and then a variance far beyond it.
    rounding = 1e-12 if layout.weight.max() < 3 else 2e-6
    prior = np.append(np.full(layout.size, window.first_time), np.ones(problem.readout.size)) / 10
    ridge = prior**2 + rounding * gram.diagonal()[:size]
    inverse = _inverse(gram[:size, :size] + np.diag(ridge))
    step = inverse @ score[:size]
    from_prior = inverse * np.sqrt(ridge)
    covariance = inverse + 100 * (from_prior @ from_prior.T)

    gain = step @ score[:size]
    freedom = residuals.freedom - size + ridge @ inverse.diagonal()
    left = max(residuals.chi_square - absorbed - gain, 0.0)
    chi_square = left / freedom if freedom >= 1 else np.nan
    dispersion = float(np.fmax(chi_square, 1.0))

    to_sums = sparse.block_diag([layout.to_sums, sparse.eye_array(problem.readout.size)], "csr")
    estimate = LocalEstimate.of(
        window,
        to_sums @ (np.append(problem.theta, problem.readout) + step),
        dispersion * (to_sums @ (to_sums @ covariance).T),
        (to_sums @ (inverse @ scores[:, :size].T)).T,
    )
    estimate.chi_square = float(chi_square)

    cross = gram[size:, :size]
    spread = gram.diagonal()[size:] - np.sum(cross @ inverse * cross, axis=1)
    spread = np.maximum(spread, 1e-3 * gram.diagonal()[size:] + 1e-30) * dispersion
    z = np.abs(score[size:] - cross @ step) / np.sqrt(spread)
    by_time, by_position = z.reshape(2, -1).max(axis=1)
    if problem.prediction.trusted_until < window.first_time <= window.times[-1]:
        estimate.problem = verdicts.TRUNCATED
    elif by_position > max(_MISFIT_Z, by_time):
        estimate.problem = verdicts.drift(by_position)
    elif chi_square > max(_MAX_CHI_SQUARE, 1 + 5 * np.sqrt(2 / max(freedom, 1))):
        estimate.problem = verdicts.misfit(chi_square)
    elif by_time > _MISFIT_Z:
        estimate.problem = verdicts.time_dependent(by_time)
    elif gain > (6 * size + 100) * dispersion:
        estimate.problem = verdicts.NOT_CONVERGED
    else:
        estimate.problem = _ambiguity(problem)
    if gain < (size + 10 * np.sqrt(size)) * dispersion:
        return estimate, None
    moved = np.append(problem.theta, problem.readout) + step * (1 - size * dispersion / gain)
    return estimate, (moved[: layout.size], moved[layout.size :].reshape(-1, 2).clip(0, 1))


def _ambiguity(problem: Linearization) -> str:
    """Object if the phases rest on one time, which cannot tell a rotation from a faster one."""
    window = problem.window
    generator = problem.prediction.rules.restricted(np.arange(4 ** len(window.qubits)))[0].toarray()
    later = window.times[window.times > window.first_time]
    if not len(later):
        angle = np.linalg.eigvals(generator).imag.max() * window.times[-1]
        return verdicts.AMBIGUOUS if angle > _MAX_SINGLE_ANGLE else ""
    one_qubit = np.outer([1, 2, 3], 4 ** np.arange(len(window.qubits)))
    decay = -generator.diagonal()[one_qubit].min() * later[0]
    return verdicts.DECAYED if decay > _MAX_SECOND_DECAY else ""


def _normal_equations(problem: Linearization) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the Gram matrix, and each group of circuits' score, of coefficients, readout errors
    and probes. Hidden coefficients are eliminated; the chi-square that they take comes last.

    A probe lets one parameter vary with the evolution time or with the position in the run. A
    chi-square over thousands of outcomes would hide such a misfit long after it biases values.
    """
    window, layout = problem.window, problem.window.layout
    usual = (layout.weight == 1) & (layout.coherent | layout.diagonal)
    rank = np.argsort(-np.where(usual, np.inf, np.abs(problem.theta)), kind="stable")
    probed = rank[: min(np.sum(usual | (problem.theta != 0)), _MAX_PROBED_TERMS)]
    probed_directions = problem.directions[:, probed].toarray().astype(np.float32)
    time = window.times / max(window.times[-1], window.first_time)
    shapes = np.column_stack(
        [time, (2 * time - 1) ** 2, window.position, window.position**2 - 1 / 3]
    )
    dtype: type = np.float64 if layout.weight.max() < 3 else np.float32
    hidden = hidden_slopes(problem)
    extras = problem.readout.size + shapes.shape[1] * (len(probed) + problem.readout.size)
    extras += hidden.shape[2]
    size = problem.directions.shape[0] + extras
    gram, scores = np.zeros((size, size)), np.zeros((NUM_GROUPS, size))
    for circuits, rows in problem.by_entry():
        by_readout = problem.by_readout[circuits]
        by_term = rows.reshape(-1, rows.shape[2]) @ probed_directions
        varied = np.concatenate([by_term.reshape(*rows.shape[:2], -1), by_readout], axis=2)
        probes = [varied * shape[:, None, None] for shape in shapes[circuits].T]
        columns = [rows, by_readout, *probes, hidden[circuits]]
        design: np.ndarray = np.concatenate(columns, axis=2, dtype=dtype)
        flat = design.reshape(-1, size)
        gram += flat.T @ flat
        by_circuit = problem.residuals.values[circuits, None].astype(dtype) @ design
        scores += grouping(window.circuits[circuits]) @ by_circuit[:, 0]
    change = sparse.block_diag([problem.directions, sparse.eye_array(extras)], "csc").T
    gram, scores = change @ (change @ gram).T, (change @ scores.T).T
    if not window.hidden:
        return gram, scores, 0.0
    kept = len(gram) - hidden.shape[2]
    ridge = window.first_time**2 + 1e-6 * gram.diagonal()[kept:]
    inverse = _inverse(gram[kept:, kept:] + np.diag(ridge))
    share, own = inverse @ gram[kept:, :kept], scores[:, kept:]
    absorbed = float(own.sum(axis=0) @ inverse @ own.sum(axis=0))
    return gram[:kept, :kept] - gram[:kept, kept:] @ share, scores[:, :kept] - own @ share, absorbed


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = np.outer(*[1 / np.sqrt(matrix.diagonal())] * 2)
    upper, _ = linalg.lapack.dpotri(linalg.cholesky(matrix * scale))
    return (upper + np.triu(upper, 1).T) * scale
