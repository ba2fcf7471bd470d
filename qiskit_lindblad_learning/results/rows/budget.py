"""Each infidelity of a layer, divided by cause. The summary and the figure both show this."""

import re
from collections import defaultdict
from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

import pandas as pd

from ...algebra.chance import RESOLVED_Z
from ...algebra.paulis import Support
from ...algebra.supports import closure
from .causes import DEPHASING, FLIPS, SWAP


class Cause(Enum):
    """The parts of an infidelity, the coherent ones first."""

    ONE_QUBIT = "one-qubit rotations"
    TWO_QUBIT = "two-qubit rotations"
    ROTATIONS = "unresolved rotations"
    SWAP = "swap between detuned qubits"
    LEAKAGE = "leakage"
    FLIPS = "relaxation and bit flips"
    DEPHASING = "dephasing"
    UNRESOLVED = "noise of unresolved kind"


#: The rows that give a cause whole, with its error.
ROW_OF = {
    Cause.SWAP: SWAP,
    Cause.LEAKAGE: "leakage",
    Cause.FLIPS: FLIPS,
    Cause.DEPHASING: DEPHASING,
}


class Budget(NamedTuple):
    """That of one gate or idle qubit."""

    #: Its row ``infidelity``.
    total: Any
    #: The causes that are resolved, and what they leave. Each is counted once.
    parts: dict[Cause, float]
    #: The good rows within its qubits, by name and qubits.
    rows: Mapping[tuple[str, Support], Any]

    def row(self, name: str) -> Any:
        """Return a good row on all of its qubits, or ``None``."""
        return self.rows.get((name, self.total.qubits))


def budgets(rows: pd.DataFrame) -> list[Budget]:
    """Return a budget for each ``infidelity`` of a table, the worst first.

    The table has the further columns ``qubits`` and ``number``, with plain values.
    """
    derived = ~rows.name.str.startswith(("h_", "gamma_"))
    on = defaultdict(list)
    for row in rows[(rows.quality == "good") & (derived | rows.significant)].itertuples():
        on[row.qubits].append(row)
    found = []
    for total in rows[rows.name == "infidelity"].itertuples():
        own = {(row.name, part): row for part in closure([total.qubits]) for row in on[part]}
        budget = Budget(total, {}, own)
        found.append(budget._replace(parts=_parts(budget)))
    return sorted(found, key=lambda each: -each.total.number.real)


def is_resolved(row: Any) -> bool:
    """Whether a row that cannot be negative is there, and differs from zero."""
    return row is not None and bool(row.number.real > RESOLVED_Z * row.stderr)


def _parts(budget: Budget) -> dict[Cause, float]:
    """A significant h adds its square, and a significant entry on gamma's diagonal itself."""
    parts = dict.fromkeys(Cause, 0.0)
    for (name, qubits), row in budget.rows.items():
        if name.startswith("h_"):
            parts[Cause.TWO_QUBIT if len(qubits) > 1 else Cause.ONE_QUBIT] += row.number.real**2
        elif re.fullmatch(r"gamma_(.+)_\1", name):
            parts[Cause.FLIPS if re.search("[XY]", name) else Cause.DEPHASING] += row.number.real
    # A swap or a leakage that was not seen is exactly 0.
    for cause in (Cause.SWAP, Cause.LEAKAGE):
        if (row := budget.row(ROW_OF[cause])) is not None:
            parts[cause] = row.number.real
    # Gamma holds a leak at random as a flip.
    parts[Cause.FLIPS] -= parts[Cause.LEAKAGE]
    # Noise is spread over many rates, whose sum can be clear where none is alone.
    for cause in (Cause.FLIPS, Cause.DEPHASING):
        if is_resolved(row := budget.row(ROW_OF[cause])):
            parts[cause] = row.number.real
    if (coherent := budget.row("coherent_infidelity")) is not None:
        rest = coherent.number.real - parts[Cause.ONE_QUBIT] - parts[Cause.TWO_QUBIT]
        parts[Cause.ROTATIONS] = rest * (rest > RESOLVED_Z * coherent.stderr)
    parts = {cause: size for cause, size in parts.items() if size > 0}
    if (rest := budget.total.number.real - sum(parts.values())) > budget.total.stderr:
        parts[Cause.UNRESOLVED] = rest
    return parts
