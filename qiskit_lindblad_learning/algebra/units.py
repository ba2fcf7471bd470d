"""Units of time and of result rows, and the conversions between them that have a meaning."""

import math
import re
from typing import Any, NamedTuple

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


class Unit(NamedTuple):
    """That of a row: what is counted, times a power of a unit of time.

    >>> str(Unit.frequency("us", 2)), Unit.of("Hz^2").factor_to(Unit.frequency("ms", 2))
    ('(cycles/us)^2', 1e-06)
    """

    counted: str
    time: str
    power: int

    @classmethod
    def frequency(cls, time: str, power: int = 1) -> "Unit":
        """Return the unit of a frequency, or of its square."""
        return cls("cycles", time, -power)

    @classmethod
    def of(cls, text: str) -> "Unit":
        """Undo ``str``. Anything without a slash is taken for a time."""
        squared = re.fullmatch(r"\(?(.*?)\)?\^2", text)
        plain = squared[1] if squared else text
        counted, per, time = {"Hz": "cycles/s", "kHz": "cycles/ms"}.get(plain, plain).partition("/")
        return cls(counted, time, -2 if squared else -1) if per else cls("", text, 1)

    def factor_to(self, other: "Unit") -> float | None:
        """Return what takes a value in this unit to the other, if anything does."""
        if self == other:
            return 1.0
        if self._replace(time=other.time) != other or not {self.time, other.time} <= {*_SECONDS}:
            return None
        return rate_factor(other.time, self.time) ** self.power

    def __str__(self) -> str:
        if self.power > 0:
            return self.time
        text = "Hz" if self[:2] == ("cycles", "s") else f"{self.counted}/{self.time}"
        return text if self.power == -1 else f"({text})^2".replace("(Hz)", "Hz")


def handy(value: float, unit: str) -> tuple[float, str]:
    """Return the factor and the unit in which people would read a value of this size.

    It does not depend on the unit of time in which the value came, if that has a known length.

    >>> handy(2e4, "ns"), handy(0.5, "cycles/us"), handy(0.5, "1/ms"), handy(3.0, "1/gate")
    ((0.001, 'us'), (1000.0, 'kHz'), (1000.0, '1/s'), (1.0, '1/gate'))
    """
    own = Unit.of(unit)
    if not is_physical(own.time):
        return 1.0, unit
    size = abs(value) * _SECONDS[own.time] ** own.power
    if own.power > 0:
        time = "us" if size < 0.01 else "s"
    elif own.counted == "cycles":
        time = "ms" if size >= 100 or own.power == -2 else "s"
    else:
        time = "us" if size >= 1e6 else "s"
    shown = str(own._replace(time=time)).replace("(cycles/ms)", "kHz").replace("cycles/ms", "kHz")
    return 10.0 ** round(own.power * math.log10(rate_factor(time, own.time))), shown
