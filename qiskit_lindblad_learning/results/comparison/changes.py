"""What changed between two runs."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...algebra.chance import threshold
from ...algebra.units import Unit
from ..words.summary import Summary
from .rows import IDENTITY, check_one_run, is_coefficient, is_mirror, plain_rows, table_of
from .words import describe

# The shares of the rate of false alarms for the derived rows, and for the coefficients. Each kind
# has its own, so that thousands of coefficients do not hide a change of T1. They add up to an
# eighth of the 1 in 20 that is promised: this far out, error bars 5% too small triple the alarms.
_SHARES = (0.4, 0.2)

# The fit measures rates and variances, so these rows are Gaussian only as reciprocals or squares.
_LIFETIMES = ("T1", "T2", "T2_echo")
_SPREADS = ("frequency_noise", "parity_splitting", "frequency_wander")


class Comparison(pd.DataFrame):
    """A DataFrame that also has a ``summary`` in words."""

    _metadata: ClassVar[list[str]] = ["summary"]
    summary: Summary


def compare(before: Any, after: Any) -> Comparison:
    """Say which rows changed between two independent runs, whose designs may differ.

    The test allows for the number of rows. On an unchanged device, at most 1 comparison in 20
    reports any change.

    Args:
        before: A result table, a ``LearningResult`` or an analysed ``ExperimentData``.
        after: Likewise. Its values are converted to the time unit of ``before``.

    Returns:
        A DataFrame of the rows that are good in both runs, with the columns ``name``,
        ``components``, ``before``, ``after``, ``unit``, ``z`` and ``changed``. ``z`` is the rise
        in standard errors; for a complex row, that of the part which moved more. The attribute
        ``summary`` tells the changes in words, and names the qubits whose rows turned bad.
        Runs of a whole device also have the column ``part``, as ``before`` names it.
    """
    first, second = _rows(before, "before"), _rows(after, "after")
    both = first.merge(second, on=IDENTITY, suffixes=("", "_after"))
    if both.empty:
        qubits = [sorted(set().union(*rows.qubits)) for rows in (first, second)]
        raise ValueError(f"before and after must share a qubit, got {qubits[0]} and {qubits[1]}")
    units = list(zip(both.unit, both.unit_after))
    factors = {pair: _conversion(*pair) for pair in dict.fromkeys(units)}
    both["factor"] = [factors[pair] for pair in units]
    for column in ("number_after", "stderr_after", "stderr_imag_after"):
        both[column] *= both.factor

    good = both[(both.quality == "good") & (both.quality_after == "good")].reset_index(drop=True)
    good["z"] = _scores(good)
    good["changed"] = good.z.abs() > _thresholds(good)
    converted = [x if f == 1 else x * f for x, f in zip(good.value_after, good.factor)]
    good = good.assign(before=good.value, after=pd.Series(converted, dtype=object))
    columns = ["name", "components", "before", "after", "unit", "z", "changed"]
    result = Comparison(good[columns + ["part"] * ("part" in first)])
    result.summary = describe(good, both, first, second)
    return result


def _rows(result: Any, name: str) -> pd.DataFrame:
    rows = plain_rows(table_of(result, name), name, parts=True)
    # How well a model fitted belongs to the run, and not to the device.
    rows = rows[rows.name != "goodness_of_fit"]
    check_one_run(rows, name)
    return rows


def _conversion(before: str, after: str) -> float:
    """Return the factor that takes a value in the unit ``after`` to the unit ``before``."""
    if (factor := Unit.of(after).factor_to(Unit.of(before))) is None:
        raise ValueError(
            "before and after must have the same time unit, or two of s, ms, us, ns and ps, "
            f"got rows in {before!r} and {after!r}"
        )
    return factor


def _scores(rows: pd.DataFrame) -> np.ndarray:
    values = rows[["number", "number_after"]].to_numpy(complex).T
    x, error = values.real, rows[["stderr", "stderr_after"]].to_numpy(float).T
    z = _rise(x, error)

    on = rows.name.isin(_LIFETIMES).to_numpy()
    z[on] = -_rise(1 / x[:, on], error[:, on] / x[:, on] ** 2)

    # Near zero a spread's error bar is one-sided and only roughly known. A change must then show
    # both in the spread and in its square.
    on = rows.name.isin(_SPREADS).to_numpy()
    squared = _rise(x[:, on] ** 2, (x[:, on] + error[:, on]) ** 2 - x[:, on] ** 2)
    z[on] = np.where(np.abs(squared) < np.abs(z[on]), squared, z[on])

    imaginary = _rise(values.imag, rows[["stderr_imag", "stderr_imag_after"]].to_numpy(float).T)
    return np.where(np.abs(imaginary) > np.abs(z), imaginary, z)


def _rise(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the second values less the first, in standard errors."""
    gap = values[1] - values[0]
    with np.errstate(divide="ignore"):
        return np.divide(gap, np.hypot(*errors), out=np.zeros_like(gap), where=gap != 0)


def _thresholds(rows: pd.DataFrame) -> np.ndarray:
    """Share each kind's false alarms among its real numbers, of which a mirror row adds none."""
    kind = is_coefficient(rows.name).to_numpy(int)
    numbers = (1 + (rows.stderr_imag > 0)) * np.array([not is_mirror(name) for name in rows.name])
    tests = np.bincount(kind, numbers.to_numpy(float), 2).clip(min=1)
    return np.array(list(map(threshold, tests, _SHARES)))[kind]
