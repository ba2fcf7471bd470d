"""Where and how far a device departs from the model."""

from enum import Enum, auto
from typing import NamedTuple

from ...algebra.paulis import Support


class Part(Enum):
    """The parts of a window's behaviour that can depart separately."""

    #: A qubit's X and Y.
    PHASE = auto()
    #: Its Z.
    POPULATIONS = auto()
    #: What turns one of those into the other, as a drive does.
    AXES = auto()
    #: What two or three qubits do only together.
    COUPLING = auto()
    READOUT = auto()
    PREPARATION = auto()
    #: A term that the option ``terms`` leaves out.
    TERM = auto()
    #: The slow noise that ``slow_noise=False`` leaves out.
    SLOW_NOISE = auto()


#: The causes that an option would fit.
NAMED = (Part.TERM, Part.SLOW_NOISE)


class Along(Enum):
    """What a departure depends on."""

    #: The time for which a circuit evolves.
    TIME = auto()
    #: When in the run a circuit, or a shot, was taken.
    RUN = auto()
    #: How often the circuit gives 1, which is all that one shot can leave to the next.
    OUTCOME = auto()
    #: Nothing that is known: it differs from each circuit to the next.
    CIRCUIT = auto()


class Departure(NamedTuple):
    """One that the counts show beyond doubt."""

    part: Part
    along: Along
    qubits: Support
    #: The most by which it moves an expectation value; between circuits, the rms.
    size: float
    #: For a drift, the whole change of the part's first quantity: a frequency, a rate of
    #: relaxation or a readout error. It is in the units of the fit, and 0 if mostly others changed.
    change: float = 0.0
    #: The row of a term that was left out.
    name: str = ""
