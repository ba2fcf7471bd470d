"""Outcomes as people and providers spell them, turned into bits."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

_BASES = {"0x": 16, "0b": 2}


def bit_table(outcomes: Sequence[Any], width: int) -> np.ndarray | None:
    """Return the bits, shaped (outcomes, width), if all are plain bitstrings of this width."""
    try:
        text = np.frombuffer((",".join(outcomes) + ",").encode(), np.uint8)
    except TypeError:
        return None
    if len(text) != len(outcomes) * (width + 1):
        return None
    bits = text.reshape(-1, width + 1)[:, :width] - np.uint8(ord("0"))
    return bits if bits.max() <= 1 else None


class Spelling:
    """Reads the outcomes of one data set.

    A number is ambiguous: 10 is the bitstring 1010 in Qiskit's ``int_outcomes``, but it is the
    bitstring 010 after a spreadsheet has dropped the zero. So all numbers are looked at together.
    """

    def __init__(self, width: int, numbers: Mapping[int, Any]):
        """``numbers`` gives the shots of every outcome that is spelled as a number."""
        self._width = width
        values = max(numbers, default=0) < 2**width
        digits = [n for n in numbers if len(str(n)) <= width and set(str(n)) <= set("012")]
        # Among values, 2 to 9 are as common as the rest. Among digits, a 2 is a leak, and rare.
        self._digits = len(digits) == len(numbers) and (max(numbers, default=0) > 2 or not values)
        if values and self._digits:
            raise ValueError(
                f"records must have unambiguous outcomes, got the numbers {sorted(numbers)}, which "
                "may be values or bitstrings without their leading zeros. Give them as bitstrings."
            )
        if not values and not self._digits:
            # Some number is wrong either way. Blame the one that does not fit with most shots.
            as_values = sum(shots for n, shots in numbers.items() if n < 2**width)
            self._digits = sum(numbers[n] for n in digits) > as_values

    def bits(self, name: str, outcomes: Sequence[Any]) -> np.ndarray:
        """Return the bits, shaped (outcomes, width), with qubit 0 last."""
        bits = bit_table(outcomes, self._width)
        if bits is None:
            plain = {each: self._plain(name, each) for each in set(outcomes)}
            bits = bit_table([plain[each] for each in outcomes], self._width)
        assert bits is not None
        return bits

    def _plain(self, name: str, outcome: Any) -> str:
        width, text = self._width, ""
        if isinstance(outcome, str):
            # Spaces part the registers, and a spreadsheet's apostrophe keeps leading zeros.
            text = "".join(outcome.split()).lstrip("'").lower()
            if re.fullmatch("0x[0-9a-f]+|0b[01]+", text):
                text = f"{int(text, _BASES[text[:2]]):0{width}b}"
        elif (number := as_number(outcome)) is not None:
            text = format(number, "d" if self._digits or width == 1 else "b").zfill(width)
        if len(text) == width and set(text) <= {"0", "1"}:
            return text
        if len(text) == width and set(text) <= set("0123"):
            raise ValueError(
                f"{name} must have outcomes of 0 and 1, got {outcome!r}, which is leakage out of "
                "the qubit's two levels. The model has no third level: count it as 1, as a "
                "two-level readout would. Dropping those shots would bias the rates."
            )
        hint = ""
        if isinstance(outcome, Real) and abs(float(outcome)) >= 1e15:
            hint = ". Long outcomes lose digits as numbers, so read that column as text"
        raise ValueError(
            f"{name} must have bitstrings of width {width} as outcomes, got {outcome!r}{hint}"
        )


def as_number(outcome: Any) -> int | None:
    """Return an outcome that is spelled as a whole number, exactly, or else ``None``."""
    if isinstance(outcome, int | np.integer | np.bool_):
        return int(outcome) if outcome >= 0 else None
    if isinstance(outcome, float | np.floating) and 0 <= outcome < 1e15 and outcome % 1 == 0:
        return int(outcome)
    return None
