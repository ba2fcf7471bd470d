"""Each verdict in words: what is wrong, and what to try with the options that the call has."""

from collections.abc import Sequence

import numpy as np

from ...algebra.units import is_physical, rate_factor
from ...data.dataset import grid_step
from ...dynamics.program import Program
from ...inference.regions.freedom import Freedom
from ...inference.regions.verdicts import Kind, Verdict
from .row import quantity

# In Hz: few qubits are further off their calibrated frequency.
_USUAL_DETUNING = 100e3

#: How the reason of a goodness of fit begins if the errors allow for the misfit.
DEPARTS = "the counts depart from the model, and the other rows' errors allow for that"

ERASED = (
    "the measurement erases this term: it needs the measured qubit's coherence, or acts just as "
    "another term does. No number of shots would tell it. Any value is an even share of a sum."
)

NO_SCAN = (
    "the run has no scan of delays, so a swap between detuned qubits and coherent leakage were not "
    "looked for, and the infidelity may lack them"
)

ONE_TIME = (
    "with one time after 0, neither slow noise nor rotations beyond half a turn can be seen. Add "
    "times"
)


def coarse_grid(times: np.ndarray, unit: str) -> list[str]:
    """Return a warning if evenly spaced times would hide a detuning that devices do have."""
    if not is_physical(unit) or not (step := grid_step(times)):
        return []
    if (period := rate_factor(unit, "s") / step) >= 2 * _USUAL_DETUNING:
        return []
    return [
        f"the times lie on a grid of {quantity(step, unit)}, so each frequency is known only up to "
        f"multiples of {quantity(period, 'Hz')}. The slowest is given. Add a time off the grid"
    ]


def listed(qubits: Sequence[object]) -> str:
    """Return ``"3"``, ``"3 and 4"`` or ``"3, 4 and 5"``."""
    *most, last = map(str, qubits) if qubits else [""]
    return f"{', '.join(most)} and {last}" if most else last


def reason(verdict: Verdict | None, program: Program, freedom: Freedom) -> str:
    """Return the text of the ``reason`` column."""
    if verdict is None:
        return ""
    figure, who, own = verdict.figure, listed(verdict.qubits), program.from_experiment
    earlier = "Lower max_time or raise num_times." if own else "Measure earlier times too."
    between = earlier if own else "Add times between those measured."
    later = "Raise max_time or the shots." if own else "Measure later times or more shots."
    slow = "" if freedom.slow_noise else "slow_noise=True, "
    errors = f"({figure:.0f} standard errors)"
    what = "the chosen terms do not fit" if freedom.restricted else "no Lindbladian fits"
    more = "more terms" if freedom.restricted else "more locality"
    fewer = (
        "list fewer terms"
        if freedom.restricted
        else "with method='fit' say which may be non-zero: terms='idle' suits Ramsey and T1 counts"
    )
    return {
        Kind.MISFIT: (
            f"{what}: too much of a signal is left unexplained for any error bar. "
            f"Try {slow}a lower max_time or {more}."
        ),
        Kind.DEPARTS: f"{DEPARTS} (reduced chi-square {figure:.3g}). The summary says where.",
        Kind.LOOSENED: "the device departs from the model in a way that leaves this value open.",
        Kind.BEYOND_SUPPORTS: (
            f"qubits {who} interact through a term outside the model {errors}, which is mistaken "
            "for smaller terms. Add them to supports."
        ),
        Kind.BEYOND_LOCALITY: (
            f"qubits {who} interact through a term outside the model {errors}, which is mistaken "
            f"for smaller terms. Try locality={len(verdict.qubits)}."
        ),
        Kind.BEYOND_TERMS: (
            f"the counts show more than terms allows{f' on qubits {who} {errors}' * bool(who)}. "
            "Allow more terms, up to terms='all'."
        ),
        Kind.NOT_CONVERGED: (
            f"the fit did not converge, perhaps because rotations are too fast. {earlier}"
        ),
        Kind.NOT_POSITIVE: (
            "no completely positive gamma is near these values, so the noise is non-Markovian or "
            f"has larger terms. Try {slow}a lower max_time or {more}."
        ),
        Kind.UNREADABLE: (
            f"qubit {who} is unreadable (mean readout error {figure:.2f}). Recalibrate its readout "
            "or leave it out."
        ),
        Kind.EXCHANGED: (
            f"the outcomes 0 and 1 of qubit {who} seem to be exchanged: the other way round, "
            f"{figure:.0%} of them are right. Swap them in the counts, so that 0 means the state 0."
        ),
        Kind.MASKED: (
            f"qubit {who} relaxes by the first time, so any coupling to it looks like a term of "
            f"its neighbour alone. {earlier}"
        ),
        Kind.AMBIGUOUS: (
            "another solution fits the counts as well"
            + (
                f": {verdict.detail}."
                if verdict.detail
                else f", with other rotations or beats. {between}"
            )
        ),
        Kind.TRUNCATED: (
            "the evolution spreads over too many neighbours to be predicted, even at the first "
            f"time. {earlier}"
        ),
        Kind.UNDETERMINED: (
            f"the data does not determine this value. Add settings, shots or times; or {fewer}."
        ),
        Kind.ERASED: ERASED,
        Kind.UNTESTED: "there are too few circuits to test the model. Add settings or times.",
        Kind.UNRESOLVED: f"no decay is resolved by the last time. {later}",
        Kind.BIASED: (
            "interpolation bias exceeds the statistical error. Lower max_time, raise the degree"
            f"{' or num_times' * own}, or use method='fit'."
        ),
        Kind.TOO_FAST: (
            "the state changes too fast between the times for a polynomial to follow. Lower "
            "max_time, or use method='fit'."
        ),
        Kind.NUMERICAL: (
            "the calculation broke down on these qubits, as it can when the counts say too little. "
            f"Add settings or times; or {fewer}."
        ),
        Kind.CRASHED: verdict.detail,
    }[verdict.kind]
