"""Units of time, and the conversions between them that have a meaning."""

from typing import Any

_SECONDS = {
    name: length
    for length, short, prefix in [
        (1.0, ["s", "sec"], ""),
        (1e-3, ["ms"], "milli"),
        (1e-6, ["us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"], "micro"),
        (1e-9, ["ns"], "nano"),
        (1e-12, ["ps"], "pico"),
    ]
    for name in (*short, f"{prefix}second", f"{prefix}seconds")
}


class Unstated(str):
    """The default unit. It equals ``"s"``, but gives way to the unit of a model added to it."""


UNSTATED = Unstated("s")


def checked_unit(name: str, unit: Any) -> str:
    """Return ``unit``, if it is a string."""
    if not isinstance(unit, str):
        raise ValueError(f"{name} must be a string, such as 's', 'us' or 'layer', got {unit!r}")
    return unit


def is_physical(unit: str) -> bool:
    """Whether the unit has a known length in seconds."""
    return unit in _SECONDS


def rate_factor(old: str, new: str) -> float:
    """Return what turns a rate per ``old`` into a rate per ``new``."""
    if old == new:
        return 1.0
    if not (is_physical(old) and is_physical(new)):
        unknown = new if is_physical(old) else old
        raise ValueError(
            f"a model with time_unit={old!r} cannot be converted to {new!r}, since the length of "
            f"one {unknown!r} is not known. The units s, ms, us, ns and ps convert to each other."
        )
    return _SECONDS[new] / _SECONDS[old]
