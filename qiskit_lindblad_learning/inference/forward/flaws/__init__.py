"""What a real device has beside its Lindbladian. Each flaw is one file, listed here."""

from .base import Flaw, Parameter
from .crosstalk import Crosstalk
from .gates import Gates
from .pulses import Pulses
from .readout import Readout
from .slow_noise import SlowNoise
from .surroundings import Surroundings
from .time_offset import TimeOffset
from .wander import Wander

FLAWS: tuple[Flaw, ...] = (
    Readout(),
    Crosstalk(),
    Pulses(),
    SlowNoise(),
    Wander(),
    Gates(),
    TimeOffset(),
    Surroundings(),
)

__all__ = ["FLAWS", "Flaw", "Parameter"]
