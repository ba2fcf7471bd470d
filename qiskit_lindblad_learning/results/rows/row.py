"""One row of the result."""

from typing import Any, NamedTuple

from uncertainties import ufloat

from ...algebra.chance import RESOLVED_Z
from ...algebra.paulis import Support
from ...algebra.units import handy
from ...inference.combine.recovery import Values
from ...inference.regions.verdicts import Verdict


class Row(NamedTuple):
    """The columns, with a verdict in place of ``quality`` and ``reason``."""

    name: str
    value: Any
    stderr: float
    stderr_imag: float
    significant: bool
    unit: str
    components: Support
    verdict: Verdict | None
    bias: float


def real_row(
    name: str,
    value: float,
    error: float,
    unit: str,
    support: Support,
    verdict: Verdict | None,
    bias: float = 0.0,
) -> Row:
    """Return the row of a real number."""
    error = float(error)
    return Row(
        name, ufloat(float(value), error), error, 0.0, False, unit, support, verdict, abs(bias)
    )


def row_at(
    name: str, values: Values, index: int, unit: str, support: Support, factor: float = 1.0
) -> Row:
    """Return the row of one of ``values``, times a factor."""
    value, error, bias = (factor * float(array[index]) for array in values[:3])
    return real_row(name, value, error, unit, support, values.verdict[index], bias)


def upper_limit(value: float, error: float) -> float:
    """Return the most that something may be which was not seen."""
    return max(value, 0.0) + RESOLVED_Z * error


def quantity(value: float, unit: str, error: float | None = None, digits: int = 3) -> str:
    """Return a value for the summary, in a handy unit, to the two leading digits of its error."""
    factor, unit = handy(value, unit)
    if error is None:
        return f"{float(f'{value * factor:.{digits}g}'):g} {unit}".strip()
    text = format(ufloat(value * factor, error * factor), ".2uf").replace("+/-", " +/- ")
    return f"{text} {unit}".strip()
