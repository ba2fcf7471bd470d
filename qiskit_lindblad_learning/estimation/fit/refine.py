"""Fisher scoring of a window's sparse model, with everything around it held fixed."""

from typing import NamedTuple

import numpy as np

from ...model.supports import num_coefficients
from ..data.readout import MIN_CONTRAST, contrast
from ..forward.linearization import Linearization
from ..forward.prediction import Prediction, predict, probabilities
from ..regions.window import Window
from .selection import select

# A smaller gain in chi-square leaves the model close enough for one linear step to finish.
_SETTLED_GAIN = 80.0

_MAX_STEPS = 8
_MAX_NEW_CANDIDATES = 300
_CANDIDATE_Z = 2.5
_SWEEP_OUTSIDE_STRINGS = 32


class Step(NamedTuple):
    """A proposed model."""

    theta: np.ndarray
    readout: np.ndarray
    #: The z-score of each active coefficient, given that the others are absent.
    evidence: np.ndarray
    #: Whether the model that it replaces was already good enough.
    settled: bool


def refine(window: Window) -> Step:
    """Return the window's improved model; ``settled`` says that it hardly moved."""
    problem, step, moved = converge(window, _SWEEP_OUTSIDE_STRINGS)
    if not step.settled or np.abs(step.theta - problem.theta).max() * window.times[-1] > 0.3:
        step = step._replace(theta=problem.theta, readout=problem.readout)
    return step._replace(settled=not moved)


def converge(window: Window, max_outside: int) -> tuple[Linearization, Step, bool]:
    """Take steps until they gain little. Return the last linearization, the step that it
    proposes, and whether any step was taken."""
    theta, readout = window.theta, window.readout
    prediction = predict(window, theta)
    for number in range(_MAX_STEPS):
        problem = Linearization(window, theta, readout, prediction, max_outside)
        step = _propose(problem)
        last = step.settled or number == _MAX_STEPS - 1
        if last or not (found := line_search(problem, step.theta, step.readout)):
            break
        window, (theta, readout, prediction) = problem.window, found
    return problem, step, number > 0


def _propose(problem: Linearization) -> Step:
    """Choose the active terms and solve for them, in the linearised problem."""
    window, residuals, layout = problem.window, problem.residuals, problem.window.layout
    columns = _candidates(problem)
    directions = problem.directions[:, columns].toarray().astype(np.float32)
    size = len(columns) + problem.readout.size
    gram, score = np.zeros((size, size)), np.zeros(size)
    for circuits, rows in problem.by_entry():
        by_readout = problem.by_readout[circuits].reshape(-1, problem.readout.size)
        design = np.hstack([rows.reshape(len(by_readout), -1) @ directions, by_readout])
        gram += design.T @ design
        score += residuals.values[circuits].ravel() @ design

    def with_readout(values: np.ndarray, fill: float) -> np.ndarray:
        return np.append(values[columns], np.full(problem.readout.size, fill, values.dtype))

    # Damping bounds the step along directions that the data does not fix.
    reach = max(window.first_time, float(window.times[-1]) / 12)
    damping = with_readout(np.full(layout.size, 2 * reach), 10.0) ** 2 * residuals.dispersion
    damped = gram + np.diag(damping + 1e-9 * gram.diagonal())
    # New terms must stand out from the misfit that no candidate explains, or a wrong model would
    # collect hundreds. While the step is large they must also stand out from its curvature.
    explained = float(score @ np.linalg.solve(damped, score))
    left = max(1.0, (residuals.chi_square - explained) / max(residuals.freedom - size, 1.0))
    variance = max(left * min(left, 4.0), residuals.dispersion / 4)
    # With few circuits the dispersion is a large part of the misfit, and would bar every term.
    excess = residuals.chi_square - residuals.freedom
    variance = min(variance, max(left, excess / 400))

    current = np.append(problem.theta[columns], problem.readout)
    # Far from zero, the linear model cannot tell what dropping a term would cost. Every qubit has
    # some Pauli noise, which stays wherever it can be seen, or a larger alias might replace it.
    readable = np.repeat(contrast(problem.readout) > MIN_CONTRAST, num_coefficients(1))
    usual = np.pad(readable, (0, layout.size - len(readable))) & layout.diagonal
    forced = with_readout((np.abs(problem.theta) * reach > 0.5) | usual, True)
    preference = with_readout(1 + 0.1 * layout.coherent + 0.2 * (layout.weight == 1), 1.0)
    # One-qubit noise starts inside the model, since its terms may help only all together.
    active = with_readout((problem.theta != 0) | (layout.weight == 1) & ~layout.coherent, True)
    solution, z = select(damped, score + damped @ current, active, forced, preference, variance)

    theta, evidence = np.zeros((2, layout.size))
    theta[columns], evidence[columns] = solution[: len(columns)], z[: len(columns)]
    change = solution - current
    needed = _SETTLED_GAIN + 0.03 * max(excess, 0.0)
    readout = solution[len(columns) :].reshape(-1, 2).clip(0, 1)
    return Step(theta, readout, evidence, bool(change @ gram @ change < needed))


def _candidates(problem: Linearization) -> np.ndarray:
    """Return the active terms, the one-qubit terms, and those that the residuals point to."""
    score, norm = np.zeros((2, problem.directions.shape[0]))
    for circuits, rows in problem.by_entry():
        flat = rows.reshape(-1, rows.shape[2])
        score += problem.residuals.values[circuits].ravel().astype(np.float32) @ flat
        norm += np.einsum("ij,ij->j", flat, flat)
    z = np.abs(score @ problem.directions) / np.sqrt(norm @ problem.directions.power(2) + 1e-30)
    certain = (problem.theta != 0) | (problem.window.layout.weight == 1)
    best = np.argsort(-np.where(certain, 0.0, z), kind="stable")[:_MAX_NEW_CANDIDATES]
    threshold = _CANDIDATE_Z * max(1.0, problem.residuals.dispersion / 4) ** 0.5
    return np.union1d(np.flatnonzero(certain), best[z[best] > threshold])


def line_search(
    problem: Linearization, new_theta: np.ndarray, new_readout: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Prediction] | None:
    """Return the longest part of the step that fits better, counting a price for each term."""
    window, residuals = problem.window, problem.residuals
    for fraction in (1.0, 0.4, 0.1):
        theta = problem.theta + fraction * (new_theta - problem.theta)
        readout = problem.readout + fraction * (new_readout - problem.readout)
        prediction = predict(window, theta, problem.prediction.evolved.strings)
        chi_square = np.sum(residuals.of(probabilities(window, prediction, readout)) ** 2)
        dropped = np.count_nonzero(problem.theta[theta == 0])
        if chi_square < residuals.chi_square + 12 * dropped * residuals.dispersion:
            return theta, readout, prediction
    return None
