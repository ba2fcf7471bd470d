"""The choices that steer an analysis."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from ..algebra import checks
from ..algebra.paulis import Support
from ..algebra.supports import MAX_LOCALITY, resolve
from .regions.freedom import Freedom, checked_terms, term_positions

MAX_PREPARATION_ERROR = 0.25


@dataclass(frozen=True)
class Options:
    """See :func:`learn` for each. Making one checks them."""

    method: str = "fit"
    dealias: str = "auto"
    dissipative_degree: int | None = None
    degree: int | None = None
    max_time: float | None = None
    preparation_error: Any = None
    executor: Any = None
    progress: bool = True
    slow_noise: bool = True
    terms: Any = "all"

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, ("fit", "chebyshev"))
        checks.one_of("dealias", self.dealias, ("auto", "dense", "threshold"))
        if self.dissipative_degree is not None:
            checks.integer("dissipative_degree", self.dissipative_degree, 0)
        if self.degree is not None:
            checks.integer("degree", self.degree, 1)
        if self.max_time is not None:
            checks.positive("max_time", self.max_time)
        if not isinstance(self.slow_noise, bool):
            raise ValueError(f"slow_noise must be True or False, got {self.slow_noise!r}")
        object.__setattr__(self, "terms", checked_terms(self.terms))
        if not isinstance(self.executor, Executor | None) and self.executor != "serial":
            raise ValueError(
                "executor must be a concurrent.futures.Executor (for Dask, client.get_executor()), "
                f"'serial' or None, got {self.executor!r}"
            )

    def check_complete(self) -> None:
        """Check the options that need each other."""
        if self.dealias == "threshold" and self.dissipative_degree is None:
            raise ValueError("dealias='threshold' needs dissipative_degree, got None")
        if self.method == "chebyshev" and self.terms != "all":
            raise ValueError(f"terms must be 'all' with method='chebyshev', got {self.terms!r}")

    def freedom(self, qubits: Sequence[int]) -> Freedom:
        """Return what a fit on these qubits may vary."""
        terms = self.terms if isinstance(self.terms, str) else term_positions(self.terms)
        named = () if isinstance(terms, str) else {q for support in terms for q in support}
        if unknown := sorted(set(named) - set(qubits)):
            raise ValueError(f"terms must lie on the qubits {list(qubits)}, got {unknown}")
        slow_noise = self.slow_noise or self.method == "chebyshev"
        return Freedom(terms, slow_noise, self.stated_errors(qubits))

    def stated_errors(self, qubits: Sequence[int]) -> dict[int, float]:
        """Return the preparation error of each qubit for which one is stated."""
        given = checks.per_qubit("preparation_error", self.preparation_error, qubits)
        return {
            qubit: checks.probability("preparation_error", value, MAX_PREPARATION_ERROR)
            for qubit, value in given.items()
            if value is not None
        }


def fitted_supports(
    supports: Any,
    qubits: Sequence[int],
    locality: int,
    coupling: Any,
    freedom: Freedom,
    joint: bool = True,
) -> list[Support]:
    """Return every support that holds a free term, subsets included.

    Without ``joint``, no two qubits were recorded together, and so none share a term.
    """
    if not joint:
        if not isinstance(freedom.terms, str) and len(on := max(freedom.terms, key=len)) > 1:
            raise ValueError(
                f"terms must act on one qubit where each record has a 'qubit', got one on {on}"
            )
        return resolve("all", qubits, min(checks.integer("locality", locality, 1, MAX_LOCALITY), 1))
    if isinstance(freedom.terms, str):
        family = resolve(supports, qubits, locality, coupling)
        return [s for s in family if len(s) < 3 or freedom.terms != "idle"]
    if (size := max(map(len, freedom.terms))) > checks.integer("locality", locality, 1):
        raise ValueError(f"terms must act on at most {locality} qubits (the locality), got {size}")
    return resolve(list(freedom.terms), qubits, locality)


def readout_pairs(family: Sequence[Support], qubits: Sequence[int], coupling: Any) -> list[Support]:
    """Return the pairs whose readouts may disturb each other."""
    given = family if coupling is None or len(qubits) < 2 else resolve(coupling, qubits, 2)
    return [support for support in given if len(support) == 2]


def check_for_layer(pairs: Sequence[Support], locality: int, method: str = "fit") -> None:
    """Refuse options with which a layer with two-qubit gates on ``pairs`` cannot be learned."""
    if method == "chebyshev":
        raise ValueError(
            "method='chebyshev' takes a derivative in time, which a layer of gates does not have. "
            "Use method='fit', the default."
        )
    if pairs and locality < 2:
        raise ValueError(
            f"locality must be 2 or more for a layer with a gate on {pairs[0]}, got {locality}"
        )
