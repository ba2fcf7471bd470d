"""Why a value cannot be trusted. The words for each are in ``results/rows/``."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ...algebra.chance import QUBIT_Z
from ...algebra.paulis import Support

#: A solution within this chi-square of the best is as good.
TIE = QUBIT_Z**2


class Kind(Enum):
    """The kinds of trouble."""

    MISFIT = auto()
    DEPARTS = auto()
    LOOSENED = auto()
    BEYOND_SUPPORTS = auto()
    BEYOND_LOCALITY = auto()
    BEYOND_TERMS = auto()
    NOT_CONVERGED = auto()
    NOT_POSITIVE = auto()
    UNREADABLE = auto()
    EXCHANGED = auto()
    MASKED = auto()
    AMBIGUOUS = auto()
    TRUNCATED = auto()
    UNDETERMINED = auto()
    ERASED = auto()
    UNTESTED = auto()
    UNRESOLVED = auto()
    BIASED = auto()
    TOO_FAST = auto()
    NUMERICAL = auto()
    CRASHED = auto()


#: The data may well fit, but does not pin the solution down.
INCONCLUSIVE = (Kind.TRUNCATED, Kind.UNDETERMINED)


@dataclass(frozen=True)
class Verdict:
    """A kind of trouble, with its figures."""

    kind: Kind
    #: A z-score, a reduced chi-square or a readout error, as the kind has it.
    figure: float = 0.0
    qubits: Support = ()
    detail: str = ""


class Scope(Enum):
    """Which values a verdict on some qubits touches."""

    #: All on those qubits, or on some of them.
    WITHIN = auto()
    #: The Hamiltonian terms on exactly those qubits.
    ROTATIONS = auto()


class Mark(NamedTuple):
    """A verdict that does not come from a value's own window."""

    qubits: Support
    scope: Scope
    verdict: Verdict


class NumericalError(ArithmeticError):
    """The numbers of one window broke down. It marks that window's rows, and no others."""
