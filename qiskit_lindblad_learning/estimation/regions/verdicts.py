"""Why a row is bad, and what to try."""

from collections.abc import Sequence


def listed(qubits: Sequence[int]) -> str:
    """Return ``"3"``, ``"3 and 4"`` or ``"3, 4 and 5"``."""
    *most, last = map(str, qubits)
    return f"{', '.join(most)} and {last}" if most else last


def misfit(chi_square: float) -> str:
    return (
        f"no Lindbladian of this locality fits (reduced chi-square {chi_square:.3g}). If rotations "
        "are too fast for the first node, raise strength or lower max_time. Otherwise the noise "
        "is non-Markovian or drifts, or involves more qubits: try a shorter run or more locality."
    )


def time_dependent(z: float) -> str:
    return (
        f"the rates depend on the evolution time ({z:.0f} standard errors), so the noise is "
        "non-Markovian or involves qubits outside the model. Try a shorter max_time, an echo as "
        "the evolution, or more qubits or locality."
    )


def drift(z: float) -> str:
    return (
        f"the device drifted during the run ({z:.0f} standard errors). Repeat the run, take fewer "
        "shots, or analyse its parts separately."
    )


def beyond_model(qubits: Sequence[int], z: float, locality: int) -> str:
    advice = f"Try locality={len(qubits)}" if len(qubits) > locality else "Add them to supports"
    return (
        f"qubits {listed(qubits)} interact through a term outside the model ({z:.0f} standard "
        f"errors), which is mistaken for smaller terms. {advice}."
    )


def unreadable(qubit: int, error: float) -> str:
    return (
        f"qubit {qubit} is unreadable (mean readout error {error:.2f}). Recalibrate its readout "
        "or leave it out."
    )


def masked(qubit: int) -> str:
    return (
        f"qubit {qubit} relaxes by the first node, so any coupling to it looks like a term of its "
        "neighbour alone. Lower max_time or raise num_times."
    )


def failed(error: Exception) -> str:
    return f"the data could not be analysed ({type(error).__name__}: {error}). Check the counts."


NOT_CONVERGED = (
    "the fit did not converge, perhaps because rotations are too fast for the nodes. Raise "
    "strength, lower max_time or raise num_times."
)
AMBIGUOUS = (
    "too few times show the phase, so other rotations would fit as well. Add earlier times: "
    "lower max_time or raise num_times."
)
DECAYED = (
    "the state has decayed by the second time after 0, so nothing confirms its phase. Add earlier "
    "times: lower max_time or raise num_times."
)
ONE_TIME = (
    "with one time after 0, neither non-Markovian noise nor rotations beyond half a turn can be "
    "seen. Add times"
)
TRUNCATED = (
    "the evolution spreads over too many neighbours to be predicted, even at the first node. "
    "Lower max_time or raise num_times."
)
UNIDENTIFIABLE = (
    "the data does not determine this value. Add settings, shots or times, including t = 0; for "
    "a qubit that decays before the first node, lower max_time."
)
UNTESTED = "there are too few circuits to test the model. Add settings or times."
UNRESOLVED = "no decay is resolved by the last node. Raise max_time or the shots."
NOT_POSITIVE = (
    "no completely positive gamma is near these values, so the noise is non-Markovian or has "
    "terms beyond the locality. Try a shorter max_time or a higher locality."
)
BIASED = (
    "interpolation bias exceeds the statistical error. Lower max_time, raise the degree or "
    "num_times, or use method='fit'."
)
TOO_FAST = (
    "the state changes too fast between nodes for a polynomial to follow. Lower max_time, or use "
    "method='fit'."
)
