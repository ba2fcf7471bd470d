"""The sparse model of a device."""

import copy
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, SuperOp

from ..algebra import checks
from ..algebra.checks import ROUNDING
from ..algebra.operators import diagonalize, expand, pauli_sum, sparse_term
from ..algebra.paulis import STATES, Support, support_of
from ..algebra.units import UNSTATED, Unstated, checked_unit, is_physical, rate_factor
from ..dynamics.matrices import channel, dense_generator
from ..dynamics.prediction import expectation
from ..dynamics.program import Program
from . import coefficients
from .slow_noise import SlowNoise
from .storage import check_version, stamped

# A prediction that open terms move by less than this is as good as a usual readout.
_NOTICEABLE = 0.05


class Lindbladian:
    r"""A sparse Lindbladian on any number of qubits.

    .. math::

        \mathcal{L}(\rho) = -i \sum_a h_a [P_a, \rho]
        + \sum_{bc} \gamma_{bc} \left(P_b \rho P_c - \tfrac12 \{P_c P_b, \rho\}\right)

    Models are immutable, and ``+`` adds their terms, in the unit of the left one. A model that
    was given no ``time_unit`` is taken to be in the unit of the one that it is added to.

    Args:
        h: Hamiltonian coefficients in rad per time unit, by Pauli label. A label is sparse
            (``"X3Y7"``) or dense with qubit 0 rightmost (``"IZX"``).
        gamma: Dissipative coefficients per time unit, by pair of labels. A missing mirror entry
            is filled in with the conjugate.
        qubits: The qubits described. By default, 0 up to the highest one named.
        time_unit: The unit of the rates and of the times that methods take, such as ``"s"``,
            ``"us"`` or ``"layer"``.
        slow_noise: Frequency noise that is constant within a shot.

    >>> model = Lindbladian({"Z0Z1": 2e3}, {("Z0", "Z0"): 500.0})
    >>> print(model)
    Lindbladian on qubits 0, 1
      h_Z0Z1       2000
      gamma_Z0_Z0  500
    >>> model.locality, model.dissipative_degree, model.strength
    (2, 1, 5000.0)
    """

    def __init__(
        self,
        h: Mapping[str, float] | None = None,
        gamma: Mapping[tuple[str, str], complex] | None = None,
        *,
        qubits: Iterable[int] | None = None,
        time_unit: str = UNSTATED,
        slow_noise: SlowNoise | None = None,
    ):
        if not isinstance(slow_noise, SlowNoise | None):
            raise ValueError(
                f"slow_noise must be a SlowNoise or None, got {checks.shown(slow_noise)}"
            )
        self._unit, self._slow = checked_unit("time_unit", time_unit), slow_noise or None
        # For a learned model, changes to it that its counts would not have noticed.
        self._open: tuple[Lindbladian, ...] = ()
        noisy = slow_noise.qubits if slow_noise else ()
        self._h = coefficients.checked_h({} if h is None else h)
        self._gamma = coefficients.checked_gamma({} if gamma is None else gamma)
        named = {qubit for support, _ in self._sizes() for qubit in support}
        if qubits is None:
            labels = [*(h or ()), *(label for key in gamma or () for label in key)]
            widths = [len(label) for label in labels if label.isalpha()]
            qubits = range(max([1, *widths, *(qubit + 1 for qubit in (*named, *noisy))]))
        self._qubits = tuple(sorted(checks.distinct_qubits("qubits", qubits)))
        self._check_known("h and gamma", named)
        self._check_known("slow_noise", noisy)

    @classmethod
    def from_operators(
        cls,
        hamiltonian: SparsePauliOp | None = None,
        jump_operators: Iterable[Any] = (),
        *,
        time_unit: str = UNSTATED,
    ) -> "Lindbladian":
        """Build a model from a Hamiltonian in rad per ``time_unit`` and jump operators.

        Each jump operator is a ``SparsePauliOp``, a Pauli label or a matrix, either with the root
        of its rate folded in or as a pair ``(rate, operator)``.

        >>> collective = SparsePauliOp(["ZI", "IZ"])
        >>> Lindbladian.from_operators(jump_operators=[(100.0, collective)]).gamma["Z0", "Z1"].real
        100.0
        """
        jumps = [jump_operators] if isinstance(jump_operators, SparsePauliOp) else [*jump_operators]
        model = cls(*coefficients.from_operators(hamiltonian, jumps), time_unit=time_unit)
        operators = [hamiltonian, *(j[1] if isinstance(j, tuple) else j for j in jumps)]
        return model + cls(qubits=range(max(getattr(op, "num_qubits", 1) for op in operators)))

    @classmethod
    def from_device(
        cls,
        qubits: int | Iterable[int],
        *,
        t1: Any = None,
        t2: Any = None,
        detuning: Any = None,
        zz: Mapping[tuple[int, int], float] | None = None,
        time_unit: str = UNSTATED,
        slow_noise: SlowNoise | None = None,
    ) -> "Lindbladian":
        """Build a model from the usual figures of a device.

        ``t1``, ``t2`` and ``detuning`` each take one number for all qubits, a sequence in the
        order of ``qubits``, or a dictionary by qubit. ``None`` leaves a term out.

        Args:
            qubits: The qubits, or their number.
            t1: Relaxation times in s.
            t2: Coherence times in s, at most twice ``t1``.
            detuning: In Hz, so that h_Z is pi times it.
            zz: In Hz by pair of qubits, so that h_ZZ is pi / 2 times it.
            time_unit: Replaces s above, so that with ``"us"`` frequencies are in MHz.
            slow_noise: Frequency noise that is constant within a shot.

        >>> Lindbladian.from_device(1, t1=100e-6).gamma["X0", "Y0"].imag
        -2500.0
        """
        if not isinstance(qubits, Iterable):
            qubits = range(checks.integer("qubits", qubits, 1))
        qubits = checks.distinct_qubits("qubits", qubits)
        terms = coefficients.from_device(qubits, t1, t2, detuning, zz)
        return cls(*terms, qubits=qubits, time_unit=time_unit, slow_noise=slow_noise)

    @property
    def h(self) -> Mapping[str, float]:
        """The non-zero Hamiltonian coefficients, by sparse label."""
        return MappingProxyType(self._h)

    @property
    def gamma(self) -> Mapping[tuple[str, str], complex]:
        """The non-zero dissipative coefficients, by ordered pair of sparse labels."""
        return MappingProxyType(self._gamma)

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits described, ascending. In a learned model these are physical qubits."""
        return self._qubits

    @property
    def time_unit(self) -> str:
        """The unit of time in every rate, and of the times that methods take."""
        return str(self._unit)

    @property
    def slow_noise(self) -> SlowNoise | None:
        """The frequency noise that is constant within a shot, if there is any."""
        return self._slow

    @property
    def num_qubits(self) -> int:
        """The width of a register that holds every one of :attr:`qubits`."""
        return self._qubits[-1] + 1

    @property
    def locality(self) -> int:
        """The most qubits on which one term acts (k)."""
        return max((len(support) for support, _ in self._sizes()), default=0)

    @property
    def dissipative_degree(self) -> int:
        """The most entries of gamma that act on one qubit."""
        return max(Counter(q for key in self._gamma for q in support_of(*key)).values(), default=0)

    @property
    def strength(self) -> float:
        """The triangle-inequality bound on the local dynamical strength (Lambda), a rate."""
        return max(self._strengths().values())

    @property
    def is_completely_positive(self) -> bool:
        """Whether gamma is positive semidefinite, so that the evolution is physical."""
        return all(rate > 0 for rate, _ in diagonalize(self._gamma))

    def in_unit(self, unit: str) -> "Lindbladian":
        """Return the same model in another unit: ``"s"``, ``"ms"``, ``"us"``, ``"ns"`` or ``"ps"``.

        A unit of unknown length, such as ``"layer"``, cannot be converted.

        >>> Lindbladian({"Z0": 0.5}, time_unit="ms").in_unit("s").h["Z0"]
        500.0
        """
        factor = rate_factor(self.time_unit, checked_unit("unit", unit))
        return Lindbladian(
            {label: value * factor for label, value in self._h.items()},
            {key: value * factor for key, value in self._gamma.items()},
            qubits=self._qubits,
            time_unit=str(unit),
            slow_noise=self._slow and self._slow._scaled(factor),
        )._left_open(change.in_unit(unit) for change in self._open)

    def generator(self, qubits: Sequence[int] | None = None) -> np.ndarray:
        """Return the transfer-matrix generator of the terms that lie within ``qubits``.

        Entry ``[v, w]`` is ``tr(P_v L(P_w)) / 2^m`` for m qubits, in the order of Qiskit's ``PTM``
        with ``qubits[0]`` rightmost. At most 6 qubits; by default, :attr:`qubits`.
        """
        return dense_generator(self._generators(), self._chosen(qubits))

    def expectation(
        self, observable: Any, state: str, time: Any, *, slow_noise: bool = True
    ) -> Any:
        """Predict a local expectation value after evolving a product state.

        A learned model warns if the value depends on terms that its counts left open.

        Args:
            observable: A Pauli label or a Hermitian ``SparsePauliOp``.
            state: One of ``0 1 + - r l`` for each of :attr:`qubits`, the lowest rightmost.
            time: One time in :attr:`time_unit`, or a sequence of them for an array of values.
            slow_noise: Whether to average over the model's slow noise, or leave it out.

        >>> round(Lindbladian.from_device(2, t2=1e-4).expectation("X0", "0+", 1e-4), 4)
        0.3679
        """
        times = [checks.positive("time", t, or_zero=True) for t in checks.entries("time", time)]
        values = self._predicted(Program(), observable, state, times, slow_noise)
        size = sum(
            abs(weight) for label, weight in expand("observable", observable).items() if label
        )
        for change in self._open:
            other = (self + change)._predicted(Program(), observable, state, times, slow_noise)
            if not np.all(np.abs(other - values) <= _NOTICEABLE * size):
                warnings.warn(
                    f"the prediction of {observable} depends on terms that the counts left open. "
                    "Their rows are bad, and the model has a guess for them.",
                    stacklevel=2,
                )
                break
        return values.reshape(np.shape(time)) if np.ndim(time) else float(values[0])

    def _predicted(
        self, program: Program, observable: Any, state: str, times: Sequence[float], noisy: bool
    ) -> np.ndarray:
        count = len(self._qubits)
        if not isinstance(state, str) or len(state) != count or set(state) - set(STATES):
            raise ValueError(
                f"state must have {count} letters out of {STATES!r}, got {checks.shown(state)}"
            )
        distinct, which = np.unique(np.array(times, float), return_inverse=True)
        terms = expand("observable", checks.shallow("observable", observable))
        if any(abs(weight.imag) > ROUNDING * abs(weight) for weight in terms.values()):
            raise ValueError(f"observable must be Hermitian, got {observable!r}")
        values = np.full(len(distinct), terms.pop("", 0).real, float)
        self._check_known("observable", support_of(*terms))
        noise = self._slow._numbers(self._qubits, program.turn) if noisy and self._slow else {}
        driven = coefficients.unsymmetric(self._h, self._gamma) if noise else set()
        parts = program, self._generators(), noise, driven
        letters = dict(zip(self._qubits, reversed(state)))
        for label, weight in terms.items() if times else ():
            values += weight.real * expectation(*parts, label, letters, distinct)
        return values[which]

    def to_operators(self) -> tuple[SparsePauliOp, list[tuple[float, SparsePauliOp]]]:
        """Return the Hamiltonian, and the jump operators as ``(rate, operator)``, fastest first.

        Each operator's Pauli coefficients have unit norm. :meth:`from_operators` is the inverse.
        """
        self._warn_of_slow_noise("the operators leave", self._qubits)
        return self._operators()

    def _operators(self) -> tuple[SparsePauliOp, list[tuple[float, SparsePauliOp]]]:
        modes = diagonalize(self._gamma)
        if modes and modes[-1][0] < 0:
            raise ValueError(
                "gamma must be positive semidefinite to have jump operators, got an eigenvalue "
                f"of {modes[-1][0]:.3g}"
            )
        jumps = [(rate, pauli_sum(terms.items(), self.num_qubits)) for rate, terms in modes]
        return pauli_sum(self._h.items(), self.num_qubits), jumps

    def to_channel(self, duration: float, qubits: Sequence[int] | None = None) -> SuperOp:
        """Return the channel of the terms within ``qubits``, as in :meth:`generator`.

        ``duration`` is in :attr:`time_unit`. Warns if the channel leaves out slow noise, or a term
        which couples ``qubits`` to others.
        """
        duration, chosen = checks.positive("duration", duration, or_zero=True), self._chosen(qubits)
        generators = self._generators()
        if cut := [s for s in generators if set(s) & set(chosen) and set(s) - set(chosen)]:
            warnings.warn(f"the channel on {chosen} leaves out the terms on {cut}", stacklevel=2)
        self._warn_of_slow_noise("the channel leaves", chosen)
        return channel(generators, chosen, duration)

    def to_pauli_lindblad_map(self, duration: float) -> PauliLindbladMap:
        """Return the Pauli-twirled generator times ``duration``, which is in :attr:`time_unit`.

        Twirling keeps only the diagonal of gamma. A warning says what else the model held.
        """
        duration = checks.positive("duration", duration, or_zero=True)
        self._warn_of_slow_noise("the map leaves", self._qubits)
        if dropped := [(n, v) for n, v, diagonal in self._named() if not diagonal]:
            name, value = max(dropped, key=lambda term: abs(term[1]))
            warnings.warn(
                f"twirling drops {len(self._h)} Hamiltonian and {len(dropped) - len(self._h)} "
                f"off-diagonal dissipative terms; the largest is {name} = {value:.3g}",
                stacklevel=2,
            )
        terms = [
            (*sparse_term(b), v.real * duration) for (b, c), v in self._gamma.items() if b == c
        ]
        return PauliLindbladMap.from_sparse_list(terms, self.num_qubits)

    def to_qutip(self) -> tuple[Any, list[Any]]:
        """Return ``(H, c_ops)`` for ``qutip.mesolve``, on :attr:`qubits` with the lowest last."""
        from .export.qutip_operators import to_qobj

        self._warn_of_slow_noise("the operators leave", self._qubits)
        hamiltonian, jumps = self._operators()
        collapse = [rate**0.5 * to_qobj(operator, self._qubits) for rate, operator in jumps]
        return to_qobj(hamiltonian, self._qubits), collapse

    def __add__(self, other: "Lindbladian") -> "Lindbladian":
        if not isinstance(other, Lindbladian):
            return NotImplemented
        unit = other._unit if isinstance(self._unit, Unstated) else self._unit
        if not any(isinstance(model._unit, Unstated) for model in (self, other)):
            other = other.in_unit(unit)
        elif is_physical(unit) and rate_factor(unit, "s") != 1:
            plain = self if isinstance(self._unit, Unstated) else other
            if plain._h or plain._gamma or plain._slow:
                warnings.warn(
                    f"a model with no time_unit was added to one in {unit!r}, and is taken to be "
                    f"in {unit!r} too. Give it time_unit='s' to have it converted.",
                    stacklevel=2,
                )
        slow = self._slow + other._slow if self._slow and other._slow else self._slow or other._slow
        h = {**self._h, **{a: self._h.get(a, 0) + v for a, v in other._h.items()}}
        gamma = {**self._gamma, **{k: self._gamma.get(k, 0) + v for k, v in other._gamma.items()}}
        qubits = {*self._qubits, *other._qubits}
        return Lindbladian(h, gamma, qubits=qubits, time_unit=unit, slow_noise=slow)._left_open(
            [*self._open, *other._open]
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lindbladian) and vars(self) == vars(other._left_open(self._open))

    def __repr__(self) -> str:
        return (
            f"<Lindbladian on {len(self._qubits)} qubits: {len(self._h)} Hamiltonian and "
            f"{len(self._gamma)} dissipative terms{self._per()}"
            f"{', with slow noise' if self._slow else ''}>"
        )

    def __str__(self) -> str:
        terms = [(name, value) for name, value, _ in self._named()]
        terms += self._slow._named() if self._slow else []
        width = max((len(name) for name, _ in terms), default=0)
        lines = [f"  {name:{width}}  {v if v.imag else v.real:.5g}" for name, v in terms]
        qubits = ", ".join(map(str, self._qubits))
        return "\n".join([f"Lindbladian on qubits {qubits}{self._per()}", *lines])

    def __json_encode__(self) -> dict[str, Any]:
        gamma = [[b, c, value.real, value.imag] for (b, c), value in self._gamma.items()]
        return stamped(
            qubits=list(self._qubits),
            h=dict(self._h),
            gamma=gamma,
            time_unit=None if isinstance(self._unit, Unstated) else self._unit,
            slow_noise=self._slow and self._slow.__json_encode__(),
            open=[change.__json_encode__() for change in self._open],
        )

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "Lindbladian":
        check_version("this Lindbladian", checks.shallow("a stored Lindbladian", value))
        gamma = {(b, c): complex(real, imag) for b, c, real, imag in value["gamma"]}
        unit, slow = value.get("time_unit"), value.get("slow_noise")
        return cls(
            value["h"],
            gamma,
            qubits=value["qubits"],
            time_unit=UNSTATED if unit is None else unit,
            slow_noise=slow and SlowNoise.__json_decode__(slow),
        )._left_open(map(cls.__json_decode__, value.get("open", ())))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of earlier releases lack these.
        vars(self).update({"_unit": UNSTATED, "_slow": None, "_open": (), **state})

    def _left_open(self, changes: Iterable["Lindbladian"]) -> "Lindbladian":
        twin = copy.copy(self)
        twin._open = tuple(changes)
        return twin

    def _per(self) -> str:
        return "" if self._unit == "s" else f", per {self._unit}"

    def _warn_of_slow_noise(self, what: str, qubits: Sequence[int]) -> None:
        if self._slow and (noisy := [q for q in self._slow.qubits if q in qubits]):
            warnings.warn(
                f"{what} out the slow frequency noise of qubits {noisy}. Lindbladian.expectation "
                "and LindbladianSimulator include it.",
                stacklevel=3,
            )

    def _generators(self) -> coefficients.Generator:
        return coefficients.local_generators(self._h, self._gamma)

    def _sizes(self) -> list[tuple[Support, float]]:
        sizes = [(support_of(label), abs(value)) for label, value in self._h.items()]
        return sizes + [(support_of(*key), abs(value)) for key, value in self._gamma.items()]

    def _strengths(self) -> dict[int, float]:
        load = dict.fromkeys(self._qubits, 0.0)
        for support, size in self._sizes():
            for qubit in support:
                load[qubit] += 2 * size
        return load

    def _named(self) -> list[tuple[str, complex, bool]]:
        """Each term's name and value, and whether it is on gamma's diagonal; mirrors left out."""
        terms: list[tuple[str, complex, bool]] = [(f"h_{a}", v, False) for a, v in self._h.items()]
        return terms + [
            (f"gamma_{b}_{c}", v, b == c) for (b, c), v in self._gamma.items() if b <= c
        ]

    def _chosen(self, qubits: Sequence[int] | None) -> tuple[int, ...]:
        chosen = self._qubits if qubits is None else checks.distinct_qubits("qubits", qubits)
        self._check_known("qubits", chosen)
        return chosen

    def _check_known(self, name: str, qubits: Iterable[int]) -> None:
        if unknown := sorted(set(qubits) - set(self._qubits)):
            raise ValueError(f"{name} must lie on the qubits {list(self._qubits)}, got {unknown}")
