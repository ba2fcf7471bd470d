"""Each qubit's decay times, slow noise and thermal population."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...algebra.chance import RESOLVED_Z
from ...algebra.layout import exact_terms, full_layout
from ...algebra.paulis import digit
from ...algebra.units import Unit
from ...dynamics.program import Program
from ...dynamics.spectrum import SHAPE, VARIANCE
from ...inference.combine.recovery import Recovery, Values
from ...inference.combine.rivals import reconciled
from ...inference.regions.local import LocalEstimate
from ...inference.regions.verdicts import Kind, Verdict
from .envelope import decay_time, envelope, physical_correction
from .rates import positions, rate_rows, rate_weights
from .row import Row, real_row

THERMAL = "thermal_population"

_UNRESOLVED, _UNDETERMINED = Verdict(Kind.UNRESOLVED), Verdict(Kind.UNDETERMINED)

# A shift of this many times a coefficient's largest error dephases as much by the first node.
_MAX_SHIFT = 3.0

# The reciprocal of a loose rate has a long tail. Five of its errors reach this many of the rate's.
_TAIL = 4.0

# Information below this share of the prior's is lost in rounding, as on a dead qubit.
_ROUNDING = 1e-12

# Transmons have a few percent, so a thermal population with a larger error says nothing.
_MAX_THERMAL_ERROR = 0.05


class Dephasing(NamedTuple):
    """The estimate of a qubit's (rate of decay of X and Y, variance, shape)."""

    mean: np.ndarray
    covariance: np.ndarray
    #: The centre and variance of the prior that the fit gave the shape.
    prior: tuple[float, float] = (0.0, np.inf)

    @property
    def z(self) -> np.ndarray:
        """Each over its error."""
        return self.mean / self.covariance.diagonal().clip(min=1e-300) ** 0.5

    def without_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and covariance from the data alone, to which the exact bounds apply."""
        (centre, width), variance = self.prior, self.covariance[2, 2]
        # Flat over every shape that the variance allows.
        widest = (10 * (max(self.mean[1], 0.0) + 5 * self.covariance[1, 1] ** 0.5) ** 2) ** 2
        wider = 1 / max(1 / variance - 1 / width, 1 / max(widest, variance), _ROUNDING / variance)
        shape = self.mean[2] + (wider / variance - 1) * (self.mean[2] - centre)
        # Far outside the bounds, it is the linearisation that has failed.
        if max(-shape, shape - widest**0.5 / 10) > RESOLVED_Z * wider**0.5:
            return self.mean, self.covariance
        slope = self.covariance[2] / variance
        covariance = self.covariance + (wider - variance) * np.outer(slope, slope)
        covariance += np.diag(_ROUNDING * covariance.diagonal())
        return self.mean + slope * (shape - self.mean[2]), covariance

    def given_zero(self, absent: list[int]) -> "Dephasing":
        """Return the estimate if some of the three are known to be zero."""
        gain = self.covariance[:, absent] @ np.linalg.inv(self.covariance[np.ix_(absent, absent)])
        mean = np.where(np.isin(range(3), absent), 0.0, self.mean - gain @ self.mean[absent])
        return Dephasing(mean, self.covariance - gain @ self.covariance[absent])


def sharpest_window(recovery: Recovery, qubit: int) -> LocalEstimate | None:
    """Return the window that knows the qubit's slow noise best, if that was fitted.

    The rate, the variance and the shape are so strongly correlated that their covariance must be
    exact, which that of a mean over windows is not.
    """
    key = VARIANCE, (qubit,)
    windows = [e for e in recovery.pool.windows_of((qubit,)) if key in e.keys]
    return min(windows, key=lambda e: e.variance[e.place(key)], default=None)


def dephasing(window: LocalEstimate, qubit: int, program: Program) -> Dephasing:
    """Return one window's estimate."""
    keys = [(name, (qubit,)) for name in (VARIANCE, SHAPE)]
    rows = np.zeros((3, len(window.values)))
    block, weights = rate_weights("T2", qubit, program)
    rows[0, positions(window.layout, tuple(map(window.qubits.index, block)))] = weights
    rows[[1, 2], list(map(window.place, keys))] = 1
    shared = rows[:, window.shared]
    covariance = shared @ window.covariance @ shared.T
    # A rate that terms leaves out has no error at all, and undetermined ones correlate fully.
    covariance += np.diag(1e-20 + 1e-9 * covariance.diagonal())
    return Dephasing(shared @ window.values[window.shared], covariance, window.priors[keys[1]])


def coherence_rows(recovery: Recovery, time_scale: float) -> Iterator[Row]:
    """Yield T1, T2 and T2_echo, and where it was fitted the slow noise."""
    unit, qubits = recovery.program.time_unit, recovery.pool.qubits
    relaxing, dephased = _rates(recovery, "T1"), _rates(recovery, "T2")

    def time_row(
        name: str, qubit: int, rate: float, error: float, bias: float, verdict: Verdict | None
    ) -> Row:
        time = 1 / rate if rate > 1e-100 else np.nan
        verdict = verdict or (None if _resolved(rate, error) else _UNRESOLVED)
        slope = time_scale * time**2 * _widening(error * time)
        return real_row(
            name, time_scale * time, slope * error, unit, (qubit,), verdict, slope * bias
        )

    for qubit, *found in zip(qubits, *relaxing):
        alone = recovery.evidence.populations.get(qubit)
        if found[-1] and alone and not alone.problem:
            found = _from_populations(alone, recovery.pool.max_error) or found
        yield time_row("T1", qubit, *found)
    free, echo, slow = [], [], []
    for qubit, rate, error, bias, verdict in zip(qubits, *dephased):
        if window := sharpest_window(recovery, qubit):
            rate += physical_correction(*dephasing(window, qubit, recovery.program)[:2])
        echo.append(time_row("T2_echo", qubit, rate, error, bias, verdict))
        curves = (e.free_decay.get(qubit) for e in recovery.pool.windows_of((qubit,)))
        if window:
            # Solutions that disagree on the rate may agree on the whole decay, or on the noise.
            if verdict and verdict.kind is Kind.AMBIGUOUS:
                verdict = recovery.flags[qubit,]
            decay, *noise = _slow_rows(recovery, qubit, window, verdict, time_scale)
            free.append(decay)
            slow += noise
        elif recovery.evidence.biased:
            gap = _missed_by_the_slope(recovery, qubit, rate)
            verdict = verdict or (Verdict(Kind.BIASED) if abs(gap) > error else None)
            free.append(
                time_row("T2", qubit, rate, np.hypot(error, gap), np.hypot(bias, gap), verdict)
            )
        elif not verdict and (curve := next(filter(None, curves), None)):
            free.append(time_row("T2", qubit, 1 / curve[0], curve[1] / curve[0] ** 2, 0.0, None))
        else:
            free.append(echo[-1]._replace(name="T2"))
    yield from (*free, *echo, *slow[0::2], *slow[1::2])


def thermal_rows(recovery: Recovery) -> Iterator[Row]:
    """Yield the chance of 1 to which each qubit relaxes, which is ``(1 + L_ZI / L_ZZ) / 2``.

    It is the bath's only where no gate, echo, drive or exchange moves the qubit's Z. Other qubits
    have no row, and neither have those on which the counts do not determine it.
    """
    if recovery.program.period:
        return
    pool, own, driven = recovery.pool, full_layout(1), _driven(recovery)
    pumping = (own.to_generator @ own.from_sums).toarray()[4 * 3]
    for qubit, rate, error, _, verdict in zip(pool.qubits, *_rates(recovery, "T1")):
        idle = recovery.program.exposure(qubit) == 1 and qubit not in driven
        if verdict or not idle or not _resolved(rate, error):
            continue
        sums = pool.sums[positions(pool.layout, (qubit,))]
        z = pumping @ (sums @ pool.values) / rate
        slopes = (z * rate_weights("T1", qubit, recovery.program)[1] - pumping) / (2 * rate)
        slopes *= _widening(error / rate)
        found = recovery.read(sparse.csr_array([slopes]) @ sums, [(qubit,)], _MAX_THERMAL_ERROR)
        if not found.verdict[0]:
            value = (1 - z) / 2
            yield real_row(THERMAL, value, found.error[0], "", (qubit,), None, found.bias[0])


def _widening(relative: float) -> float:
    """Return the factor on the linear error of a reciprocal. It stops where the tail has no end."""
    return max(1.0, _TAIL / 5 / max(1 - _TAIL * relative, 0.1))


def _resolved(rate: float, error: float) -> bool:
    """Whether the error of the reciprocal is less than its value."""
    return bool(rate > 0 and error * _widening(error / rate) < rate)


def _driven(recovery: Recovery) -> set[int]:
    """Return the qubits on which a significant Hamiltonian term has an X or a Y."""
    turning, found = recovery.significant & recovery.layout.coherent, set[int]()
    for support, span in recovery.layout.span.items():
        for pauli in exact_terms(len(support))[0][turning[span]]:
            found.update(qubit for place, qubit in enumerate(support) if digit(pauli, place) < 3)
    return found


def _rates(recovery: Recovery, name: str) -> Values:
    return recovery.read(
        rate_rows(name, recovery) @ recovery.pool.sums, [(qubit,) for qubit in recovery.pool.qubits]
    )


def _from_populations(alone: LocalEstimate, max_error: float) -> list | None:
    weights = rate_weights("T1", alone.qubits[0], Program())[1]
    own = slice(len(weights))
    error = float(weights @ alone.covariance[own, own] @ weights) ** 0.5
    return [weights @ alone.values[own], error, 0.0, None] if error < max_error else None


def _slow_rows(
    recovery: Recovery,
    qubit: int,
    window: LocalEstimate,
    verdict: Verdict | None,
    time_scale: float,
) -> list[Row]:
    """Return the rows T2, frequency_noise and parity_splitting."""
    program = recovery.program

    def summarised(solution: LocalEstimate) -> np.ndarray:
        found = envelope(*dephasing(solution, qubit, program).without_prior())
        return np.array([solution.free_decay.get(qubit, found.decay_time), *found[1:]]).T

    estimate, (values, errors) = dephasing(window, qubit, program), summarised(window)
    if not verdict and not estimate.covariance[1, 1] ** 0.25 < _MAX_SHIFT * recovery.pool.max_error:
        verdict = _UNDETERMINED
    verdicts, own = [verdict] * 3, errors
    for rival in window.rivals:
        theirs, their_errors = summarised(rival.estimate)
        wider, disputed = reconciled(own, theirs - values, their_errors, rival.z)
        errors = np.maximum(errors, wider)
        verdicts = [v or (rival.verdict if each else None) for v, each in zip(verdicts, disputed)]
    if qubit in window.free_decay:
        resolved = values[0] > RESOLVED_Z * errors[0]
    else:
        decays = estimate.given_zero([1, 2]).z[0] > RESOLVED_Z
        resolved = decays and errors[0] < values[0]
        # Noise that would have ended the coherence within the run, yet shows no decay, is not real.
        if not decays and values[0] < 1:
            verdicts[1:] = [each or _UNDETERMINED for each in verdicts[1:]]
    if not resolved:
        verdicts[0] = verdicts[0] or _UNRESOLVED
    cycles = 1 / abs(program.turn(qubit, time_scale))
    frequency = cycles, str(Unit.frequency(program.time_unit))
    kinds = {
        "T2": (time_scale, program.time_unit),
        "frequency_noise": frequency,
        "parity_splitting": frequency,
    }
    return [
        real_row(name, value * factor, error * factor, unit, (qubit,), each)
        for (name, (factor, unit)), value, error, each in zip(
            kinds.items(), values, errors, verdicts
        )
    ]


def _missed_by_the_slope(recovery: Recovery, qubit: int, rate: float) -> float:
    """The slope at 0 knows nothing of slow noise. Return what that adds to 1 / T2."""
    model = recovery.evidence.model
    if model is None or not (variance := model.flaw(VARIANCE, qubit)):
        return 0.0
    rate, splitting = max(rate, 0.0), model.flaw(SHAPE, qubit) ** 0.25
    return float(1 / decay_time(*np.array([rate, variance, splitting]))[0] - rate)
