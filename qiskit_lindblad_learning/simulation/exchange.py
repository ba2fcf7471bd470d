"""What a two-qubit gate exchanges between the levels of its transmons."""

from dataclasses import dataclass

from ..algebra import checks


@dataclass(frozen=True, kw_only=True)
class Exchange:
    """A swap and a leak of a pair's two-qubit gates, for :class:`LindbladianSimulator`.

    Both follow the clock: their phase advances with the time since the circuit began, at the
    frequency between the two levels, and no ``rz`` moves it. The pair's first qubit is the one that
    leaks, from 11 to 20. Its level 2 reads as 1, ignores gates, and decays twice as fast.

    Args:
        swap_angle: The angle in rad of exp(-i angle (XX + YY) / 2).
        leakage: The chance of leaking in one gate, averaged over the qubits' states. That is a
            quarter of the chance from 11.
        coherent: The share of ``leakage`` that is a rotation between 11 and 20. The rest is jumps.
        detuning: The first qubit's frequency less the second's, in Hz. The swap's phase advances at
            this frequency.
        anharmonicity: That of the first qubit, in Hz. The leak's phase advances at its sum with
            ``detuning``.

    >>> Exchange(swap_angle=0.03, leakage=5e-4).detuning
    64000000.0
    """

    swap_angle: float = 0.0
    leakage: float = 0.0
    coherent: float = 1.0
    detuning: float = 64e6
    anharmonicity: float = -280e6

    def __post_init__(self) -> None:
        for name in ("detuning", "anharmonicity"):
            checks.finite(name, getattr(self, name))
        checks.positive("swap_angle", self.swap_angle, or_zero=True)
        checks.probability("coherent", float(c) if isinstance(c := self.coherent, bool) else c)
        if checks.positive("leakage", self.leakage, or_zero=True) > 0.25:
            raise ValueError(
                f"leakage must be at most 0.25, since only 11 leaks, got {self.leakage!r}"
            )
