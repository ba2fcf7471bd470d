"""A table's times: their unit, and the digits that a spreadsheet took from them."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from ..algebra.units import is_physical, rate_factor
from .columns import meaning, plain_text, unit_in
from .numerals import read_column

# Fewer times than this lie near some grid by chance.
_MIN_TIMES = 8

# Times that are rounded to this share of a step are off by 0.03 rad at most in the fastest fringe
# that they resolve. It then matters little whether the file or the instrument rounded them.
_HARMLESS = 0.02


def read_times(
    label: str, cells: Mapping[str, Any], units: Mapping[str, str], others: Iterable[Iterable[Any]]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return each row's number, and its unit: the cell's own, or else that in ``units``."""
    cells, own = dict(cells), {}
    for row, cell in cells.items():
        if isinstance(cell, timedelta):
            cells[row], own[row] = pd.Timedelta(cell) / pd.Timedelta(1, "ns"), "ns"
        elif isinstance(cell, str):
            parts = re.fullmatch(r"(.*\d)\s*(\D+)", cell)
            if parts and unit_in(parts[2]):
                cells[row], own[row] = parts[1], unit_in(parts[2])
    numbers = read_column(label, cells, False, others)
    units = {row: own.get(row) or units[row] for row in cells}
    if any(units.values()):
        for row, unit in units.items():
            if not unit and numbers[row] != 0:
                raise ValueError(
                    f"{row}[{label!r}] must have a unit, as other times do, got {cells[row]!r}"
                )
    return numbers, units


def factor(where: str, label: str, unit: str, wanted: str) -> float:
    """Return what takes a time in a table's ``unit``, which may be unstated, to that wanted."""
    counts_gates = (
        meaning(label).field == "depth" or meaning(f"{unit.rstrip('s')}s").field == "depth"
    )
    if counts_gates:
        if not is_physical(wanted):
            return 1.0
        raise ValueError(
            f"{where}[{label!r}] counts gates, which is no time in {wanted}. Give the repeated "
            "circuit as layer, or set time_unit to 'gate' if the gates are idles."
        )
    if not unit or unit == plain_text(wanted):
        return 1.0
    if is_physical(unit) and is_physical(wanted):
        return rate_factor(wanted, unit)
    advice = f"Convert it, or set time_unit to {unit!r}."
    raise ValueError(
        f"{where}[{label!r}] must be in a unit that converts to {wanted!r}, got {unit!r}. "
        + ("With a layer, give the number of repeats." if wanted == "layer" else advice)
    )


def unrounded(name: str, times: np.ndarray, scans: Sequence[np.ndarray]) -> np.ndarray:
    """Return the times with equal steps restored, where those round to what the table has.

    ``scans`` holds the places of each setting's circuits. An instrument may have rounded the times
    too, and then they ran as written. So they move only if the table shows that its format did it,
    or by too little to matter.
    """
    if not len(positive := times[times > 0]):
        return times
    written = [np.format_float_scientific(time, 11, trim="-").split("e") for time in {*positive}]
    digits = [(len(front.replace(".", "")), int(power)) for front, power in written]
    most, finest = max(n for n, _ in digits), min(power - n + 1 for n, power in digits)
    # The last digit's worth, whether the format fixes the decimals or the significant digits.
    powers = np.floor(np.log10(times.clip(min=positive.min())) + 1e-12) - most + 1
    last = 10.0 ** np.maximum(powers, finest)
    # No instrument's steps grow with the power of ten, or give one time in place of two.
    proven = most > 1 and len(np.unique(times[last > last.min()])) > 2
    grids = []
    for places in scans if _grid(times, last) is None else [np.arange(len(times))]:
        if (found := _grid(times[places], last[places])) is not None:
            grids.append((places, found))
    for places in scans:
        if (found := _collapsed(times[places], last[places])) is not None:
            grids.append((places, found))
            proven = True
    result, doubtful = times.copy(), False
    for places, (even, step) in grids:
        if np.abs(even - times[places]).max() < 1e-6 * step:
            continue
        harmless = last[places].max() < _HARMLESS * step
        if proven or (harmless and finest < 0):
            result[places] = even
        else:
            doubtful |= not harmless and finest < 0
    if doubtful:
        warnings.warn(
            f"the times of {name} look like equal steps rounded to {last.max():g}, and were taken "
            "as written. If they ran with more digits, save those.",
            stacklevel=2,
        )
    elif proven and (moved := np.abs(result - times).max()):
        warnings.warn(
            f"the times of {name} are equal steps that were rounded. The steps were restored, "
            f"which moved a time by up to {moved:.1g}.",
            stacklevel=2,
        )
    return result


def _grid(times: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Fit the distinct times, of which a few may be missing."""
    distinct, first, back = np.unique(times, return_index=True, return_inverse=True)
    if len(distinct) < _MIN_TIMES:
        return None
    gaps = np.diff(distinct)
    for steps in (np.ones(len(gaps)), np.round(gaps / np.median(gaps))):
        is_even = steps.min() == 1 and np.mean(steps == 1) > 0.8
        if is_even and (found := _line(np.append(0, steps.cumsum()), distinct, last[first])):
            return found[0][back], found[1]
    return None


def _collapsed(times: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Fit a scan in which rounding made some neighbours equal. True repeats come evenly."""
    repeats = Counter(Counter(times.tolist()).values())
    if len(times) < _MIN_TIMES or len(repeats) < 2 or sorted(repeats.values())[-2] < 3:
        return None
    return _line(np.arange(len(times)), times, last)


def _line(
    place: np.ndarray, times: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """Return the equal steps that lie deepest within the rounding, and the step, if any do."""
    step = (times[-1] - times[0]) / place[-1]
    rest = times - times[0] - step * place
    if step <= 0 or np.abs(rest).max() > last.max():
        return None
    if np.abs(rest).max() < 1e-6 * step:
        return times, step
    # The unknowns are the changes of the start and of the end, and the largest error in digits.
    design = (
        np.column_stack([np.ones(len(place)), place / place[-1]]) * (last.max() / last)[:, None]
    )
    bounds = np.column_stack([np.vstack([design, -design]), -np.ones(2 * len(place))])
    free = (None, None)
    limits = [free if times[0] else (0, 0), free, (0, 0.5 + 1e-9)]
    best = linprog([0, 0, 1], bounds, np.append(rest / last, -rest / last), bounds=limits)
    if not best.success:
        return None
    return (times - rest + design @ best.x[:2] * last).clip(min=0), step
