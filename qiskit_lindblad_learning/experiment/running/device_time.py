"""How long a run holds a device, and a word before it holds it for too long."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..circuits.evolution import Evolution
from ..device import calibration

_LONG_RUN = 3600.0

# After this many lifetimes of the best qubit, nothing is left to measure.
_MAX_LIFETIMES = 100

# Where no lifetime is reported: only ions and atoms wait for a second, and nobody for a week.
_LONG_SHOT, _ENDLESS_RUN = 1.0, 7 * 86_400.0


def shot_times(
    evolution: Evolution,
    times: np.ndarray,
    run_options: Mapping[str, Any],
    scan: Sequence[Mapping[str, Any]] = (),
) -> np.ndarray:
    """Return the seconds that one shot takes at each of the times, and then in the ``scan``."""
    device = evolution.device
    overhead = calibration.shot_overhead(
        device.backend, device.qubits, run_options.get("rep_delay")
    )
    scanned = [evolution.duration(label["time"], label["wait"]) for label in scan]
    return overhead + np.array([*map(evolution.duration, times.tolist()), *scanned])


def check_length(evolution: Evolution, times: np.ndarray, total: float, simulated: bool) -> None:
    """Refuse a run of ``total`` seconds that is a slip of units, and warn of a long one."""
    if total <= _LONG_RUN:
        return
    longest = evolution.duration(times[-1])
    lifetime = calibration.longest_lifetime(evolution.device.backend)
    if lifetime is None:
        slip = not simulated and longest > _LONG_SHOT and total > _ENDLESS_RUN
    else:
        slip = longest > _MAX_LIFETIMES * lifetime
    if slip:
        best = "" if lifetime is None else f", where no qubit lives beyond {lifetime:.3g} s"
        raise ValueError(
            f"max_time must suit the device, got circuits that last up to {longest:.3g} s{best}. "
            f"The run would take {_in_words(total)}, so nothing was submitted. Times are in "
            "seconds (100 us is max_time=100e-6), and strength is in 1/s."
        )
    if not simulated:
        warnings.warn(
            f"this run will hold the device for about {_in_words(total)}. To shorten it, lower "
            "shots, max_time or rep_delay; forecast() gives the time and the error bars.",
            stacklevel=2,
        )


def _in_words(seconds: float) -> str:
    hours = seconds / 3600
    return f"{hours:.1f} hours" if hours < 48 else f"{hours / 24:,.0f} days"
