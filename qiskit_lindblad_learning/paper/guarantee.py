"""The paper's guarantee, and its lower bounds, as a calculator."""

import math
from dataclasses import dataclass

from ..algebra import checks
from ..algebra.nodes import lobatto_nodes
from ..inference.combine.dealias import better_dealias, dense_factor, threshold_factor


@dataclass(frozen=True)
class Plan:
    """A schedule that provably learns every coefficient to ``epsilon``. Times are in s."""

    #: The number of qubits (n).
    num_qubits: int
    #: The locality (k).
    locality: int
    #: The bound on the local strength (Lambda).
    strength: float
    #: The largest error of any coefficient.
    epsilon: float
    #: The probability of missing ``epsilon``.
    delta: float
    #: The dissipative site degree, if known.
    dissipative_degree: int | None
    #: The last node (T).
    max_time: float
    #: The degree of the polynomial (q); there are q + 1 nodes.
    degree: int
    #: The recovery factor of dense de-aliasing.
    dense_factor: int
    #: The recovery factor of thresholded peeling; infinite without a site degree.
    threshold_factor: float
    #: The de-aliasing with the smaller factor: ``"dense"`` or ``"threshold"``.
    dealias: str
    #: Shots at each non-zero node (N), each with a new setting.
    shots_per_time: int
    #: Shots in all (q N).
    shots: int
    #: The evolution time of all shots together.
    evolution_time: float
    #: The fewest shots that any method needs. ``None`` where the proof does not apply:
    #: ``epsilon`` above ``strength / 16``, or ``delta`` above 1/3.
    shots_lower_bound: float | None
    #: The least evolution time that any method needs, or ``None`` likewise.
    evolution_time_lower_bound: float | None

    @property
    def accuracy(self) -> float:
        """The largest error of any generator entry (eta): ``epsilon`` over the recovery factor."""
        return self.epsilon / min(self.dense_factor, self.threshold_factor)

    @property
    def times(self) -> list[float]:
        """The q non-zero nodes, at which shots are taken."""
        return lobatto_nodes(self.max_time, self.degree + 1)[1:].tolist()

    def __str__(self) -> str:
        def beside(bound: float | None) -> str:
            return "" if bound is None else f" (any method needs at least {bound:.3g})"

        return (
            f"T = {self.max_time:.3g} s, q = {self.degree}\n"
            f"recovery factors: dense {self.dense_factor:g}, threshold {self.threshold_factor:g}\n"
            f"shots: {self.shots:.3g}{beside(self.shots_lower_bound)}\n"
            f"evolution time in s: {self.evolution_time:.3g}"
            f"{beside(self.evolution_time_lower_bound)}"
        )


def plan_guarantee(
    num_qubits: int,
    *,
    locality: int = 2,
    strength: float,
    epsilon: float,
    delta: float = 0.05,
    dissipative_degree: int | None = None,
) -> Plan:
    r"""Return the schedule for which the paper proves an error of at most ``epsilon``.

    With K the smaller recovery factor, :math:`\eta = \epsilon / K` and M entries to estimate,

    .. math::

        T = \frac{1}{2 k \Lambda}, \quad
        q = \left\lceil \log_2 \frac{2 k \Lambda}{\eta} \right\rceil, \quad
        N = \frac{32 \cdot 3^{2k - 1}}{\eta^2} \left(\frac{4 q^2 - 1}{3 T}\right)^2
        \ln \frac{2 M}{\delta}.

    The lower bounds are :math:`\Lambda^2 / 1152 \epsilon^2` shots and
    :math:`\Lambda / 288 \epsilon^2` of evolution time.

    Args:
        num_qubits: The number of qubits (n).
        locality: The locality (k).
        strength: A bound on the local strength (Lambda), in 1/s.
        epsilon: The largest error allowed in any coefficient, in 1/s.
        delta: The probability of failure allowed.
        dissipative_degree: The dissipative site degree, if known.

    >>> print(plan_guarantee(3, strength=1e5, epsilon=1e3))
    T = 2.5e-06 s, q = 12
    recovery factors: dense 7, threshold inf
    shots: 3.07e+16 (any method needs at least 8.68)
    evolution time in s: 4.15e+10 (any method needs at least 0.000347)
    """
    n = checks.integer("num_qubits", num_qubits, 1)
    k = min(checks.integer("locality", locality, 1), n)
    strength, epsilon = checks.positive("strength", strength), checks.positive("epsilon", epsilon)
    if epsilon >= k * strength:
        raise ValueError(
            f"epsilon must be below locality * strength = {k * strength:g}, or the zero model "
            f"already meets it, got {epsilon:g}"
        )
    if not 0 < checks.finite("delta", delta) < 1:
        raise ValueError(f"delta must lie strictly between 0 and 1, got {delta!r}")
    if dissipative_degree is not None:
        checks.integer("dissipative_degree", dissipative_degree, 0)

    factors = dense_factor(n, k), threshold_factor(k, dissipative_degree)
    accuracy = epsilon / min(factors)
    max_time = 1 / (2 * k * strength)
    degree = math.ceil(math.log2(2 * k * strength / accuracy))
    weight_sum = (4 * degree**2 - 1) / (3 * max_time)
    num_entries = sum(math.comb(n, size) * 15**size for size in range(k + 1))
    confidence = math.log(2 * num_entries / delta)
    shots = math.ceil(32 * 3 ** (2 * k - 1) * (weight_sum / accuracy) ** 2 * confidence)
    bounded = epsilon <= strength / 16 and delta <= 1 / 3
    return Plan(
        num_qubits=n,
        locality=k,
        strength=strength,
        epsilon=epsilon,
        delta=delta,
        dissipative_degree=dissipative_degree,
        max_time=max_time,
        degree=degree,
        dense_factor=factors[0],
        threshold_factor=factors[1],
        dealias=better_dealias(n, k, dissipative_degree),
        shots_per_time=shots,
        shots=degree * shots,
        evolution_time=shots * float(lobatto_nodes(max_time, degree + 1).sum()),
        shots_lower_bound=strength**2 / (1152 * epsilon**2) if bounded else None,
        evolution_time_lower_bound=strength / (288 * epsilon**2) if bounded else None,
    )
