"""What a circuit did between preparing and measuring."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..algebra.paulis import Support
from ..algebra.unitaries import transfer_matrix
from .exchanges import ClockExchange

# Below this share of a turn an echo has cancelled the noise.
_MIN_EXPOSURE = 0.01


class Gate(NamedTuple):
    """An ideal gate, all the gates of a layer on one qubit or one pair, or a measurement."""

    #: Such as ``"CZ"``, ``"RZZ(0.3)"`` or ``"dressed ECR"``.
    name: str
    #: Physical qubits, ascending.
    qubits: Support
    #: In Qiskit's order: ``qubits[0]`` is the lowest bit.
    unitary: np.ndarray
    #: For each two-qubit gate within it, that gate's unitary and the unitary of all that follows.
    pulses: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    #: Whether it measures its one qubit. Its ``unitary`` is then the identity.
    measures: bool = False

    @property
    def transfer(self) -> np.ndarray:
        """Its transfer matrix. A measurement whose outcome is not used dephases completely."""
        return np.diag([1.0, 0.0, 0.0, 1.0]) if self.measures else transfer_matrix(self.unitary)

    @property
    def is_diagonal(self) -> bool:
        """Whether it leaves every Z alone."""
        return bool(np.allclose(self.unitary, np.diag(self.unitary.diagonal())))


class Evolve(NamedTuple):
    """The Lindbladian acts, with each qubit's frequency shifted by its slow noise."""

    #: 0 stands for a step so short that the repeats add up to any time.
    duration: float = 0.0
    #: By qubit, the signed share of the step for which a shift adds to its phase: 0 under an echo.
    #: A qubit that is not listed has 1.
    exposure: Mapping[int, float] = {}


class Frames(NamedTuple):
    """An exact ``rz`` on each qubit. A record's ``"frame"`` picks one of its angles."""

    angles: Mapping[int, np.ndarray]


Step = Gate | Evolve | Frames


@dataclass(frozen=True, eq=False)
class Program:
    """Steps that are repeated until a record's time is up. Exactly one is an ``Evolve``.

    The default is idling, between pulses that take no time.
    """

    steps: tuple[Step, ...] = (Evolve(),)
    time_unit: str = "s"
    #: The length of the pulses that prepare and measure, if the Lindbladian acts during them.
    pulse_time: float = 0.0
    #: Whether an experiment made the circuits. Their pulses are then known, and so are its options.
    from_experiment: bool = False
    #: Whether every state and axis took two pulses, and not the fewest.
    two_pulses: bool = False
    #: By gate, what follows the clock and not the frames. A gate that was not scanned is absent.
    exchanges: Mapping[Support, tuple[ClockExchange, ...]] = field(default_factory=dict)

    @classmethod
    def of_layer(
        cls,
        gates: Iterable[Gate],
        exposure: Mapping[int, float] | None = None,
        then: Iterable[Gate | Frames] = (),
    ) -> "Program":
        """Return ideal gates, their error, and ``then`` further exact steps.

        The shift acts after the gates. So those that move a qubit's Z do their own echoing, and
        its ``exposure`` counts only if it says that nothing is left.
        """
        whole = cls((*gates, Evolve(1.0, exposure or {})), "layer")
        shares = {
            qubit: share
            for qubit, share in whole.evolve.exposure.items()
            if qubit not in whole.moved or not whole.exposes(qubit)
        }
        shares |= dict.fromkeys(whole.measured, 0.0)
        return replace(whole, steps=(*whole.gates, Evolve(1.0, shares), *then))

    @cached_property
    def evolve(self) -> Evolve:
        """The step in which the Lindbladian acts."""
        (found,) = (step for step in self.steps if isinstance(step, Evolve))
        return found

    @property
    def period(self) -> float:
        """The time of one repeat, or 0 if time is continuous."""
        return self.evolve.duration

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        """The gates whose error the Lindbladian is. They come first, and share no qubit."""
        before = self.steps[: [step is self.evolve for step in self.steps].index(True)]
        return tuple(step for step in before if isinstance(step, Gate))

    @property
    def later_steps(self) -> tuple[Step, ...]:
        """The steps that follow the error."""
        return self.steps[len(self.gates) + 1 :]

    @cached_property
    def moved(self) -> set[int]:
        """The qubits of the gates that do not leave every Z alone."""
        gates = (step for step in self.steps if isinstance(step, Gate))
        return {qubit for gate in gates if not gate.is_diagonal for qubit in gate.qubits}

    @cached_property
    def measured(self) -> frozenset[int]:
        """The qubits that :attr:`gates` measure."""
        return frozenset(gate.qubits[0] for gate in self.gates if gate.measures)

    @cached_property
    def gate_on(self) -> Mapping[int, Gate]:
        """Each of :attr:`gates`, under each of its qubits."""
        return {qubit: gate for gate in self.gates for qubit in gate.qubits}

    def unit_of(self, qubit: int) -> Support:
        """Return the least that can be considered with a qubit: its gate's qubits, or itself."""
        return self.gate_on[qubit].qubits if qubit in self.gate_on else (qubit,)

    def angles(self, qubits: Sequence[int]) -> np.ndarray:
        """Return the turn about Z in each repeat, shaped (frames, qubits)."""
        frames = next((step.angles for step in self.steps if isinstance(step, Frames)), {})
        none = np.zeros(max(map(len, frames.values()), default=1))
        return np.column_stack([frames.get(qubit, none) for qubit in qubits])

    def exposure(self, qubit: int) -> float:
        """Return the signed share of the time for which a shift of its frequency acts."""
        return self.evolve.exposure.get(qubit, 1.0)

    def exposes(self, qubit: int) -> bool:
        """Whether the qubit's phase adds up a shift of its frequency."""
        return abs(self.exposure(qubit)) > _MIN_EXPOSURE

    def turn(self, qubit: int, time: float = 1.0) -> float:
        """Return the signed phase by ``time``, for a shift of one cycle in unit time.

        Every conversion between slow noise as a device has it and as it acts goes through this.
        """
        return 2 * math.pi * time * self.exposure(qubit)

    def on(self, sites: Sequence[int], time_scale: float) -> "Program":
        """Return the steps that lie within ``sites``, with times in units of ``time_scale``."""
        inside, steps = set(sites), list[Step]()
        for step in self.steps:
            if isinstance(step, Evolve):
                shares = {q: step.exposure[q] for q in sites if q in step.exposure}
                steps.append(Evolve(step.duration / time_scale, shares))
            elif isinstance(step, Frames):
                steps.append(Frames({q: step.angles[q] for q in sites if q in step.angles}))
            elif inside.issuperset(step.qubits):
                steps.append(step)
        return replace(
            self,
            steps=tuple(steps),
            pulse_time=self.pulse_time / time_scale,
            exchanges={on: each for on, each in self.exchanges.items() if inside.issuperset(on)},
        )
