"""Coefficients with error bars and verdicts, from either estimator's windows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...design.guarantee import better_dealias
from ...model.layout import Layout, Terms
from ...model.paulis import Support
from ...model.supports import closure
from ..checks.structure import significance_threshold
from ..data.readout import MIN_CONTRAST, contrast
from ..options import Options
from ..regions import verdicts
from ..regions.local import LocalEstimate
from . import dealias
from .parts import is_troubled
from .pooling import Pool


@dataclass
class Evidence:
    """What an estimator found."""

    supports: list[Support]
    estimates: list[LocalEstimate]
    #: The standard error beyond which a coefficient counts as undetermined.
    max_error: float
    #: Each fitted region's reduced chi-square and problem.
    fits: dict[Support, tuple[float, str]] = field(default_factory=dict)
    #: Why nothing within these sets of qubits can be trusted.
    flags: dict[Support, str] = field(default_factory=dict)
    #: Why these qubits' own Hamiltonian terms cannot be trusted.
    masked: dict[int, str] = field(default_factory=dict)
    #: Whether the estimates carry an interpolation bias.
    biased: bool = False


class Values(NamedTuple):
    """Numbers with their standard errors, biases, and reasons to distrust them (or "")."""

    value: np.ndarray
    error: np.ndarray
    bias: np.ndarray
    reason: np.ndarray


class Recovery:
    """Pools the windows, removes aliases and tests each coefficient."""

    def __init__(self, evidence: Evidence, options: Options, stated: Mapping[int, float]):
        self.evidence = evidence
        self.layout = layout = Layout(evidence.supports)
        self.pool = pool = Pool(layout, evidence.estimates, stated, evidence.max_error)
        self.threshold = significance_threshold(layout.size)
        self._options = options
        self._problems = np.array(["", *(e.problem for e in evidence.estimates)], object)

        #: Each coefficient and its error when only significant aliases are subtracted. This is
        #: sharper than dense de-aliasing, whose errors grow with the number of neighbours.
        self.sparse_values, self.sparse_errors = np.zeros((2, layout.size))
        self.sparse_rows, self.significant = dealias.peel(layout, pool.sums, self._test)
        self._flags = self._flags_by_support()
        self._doubts: dict[Support, str] = {}

    @property
    def terms(self) -> Terms:
        """The significant terms."""
        return self.layout.split(np.where(self.significant, self.sparse_values, 0.0))

    def coefficients(self) -> Values:
        """Return every coefficient, de-aliased as the options say."""
        layout, pool = self.layout, self.pool
        choice, degree = self._options.dealias, self._options.dissipative_degree
        if choice == "auto":
            choice = better_dealias(len(pool.qubits), int(layout.weight.max()), degree)
        troubled = np.array([is_troubled(e, pool.max_error) for e in pool.estimates])
        sound = abs(pool.sums) @ troubled[pool.source].astype(float) == 0
        if choice == "dense":
            # The noise of a broken region's absent terms would drown its healthy qubit.
            rows = dealias.dense(layout, pool.sums, sound | self.significant)
            kept = np.ones(layout.size, bool)
        else:
            assert degree is not None
            accuracy = self.threshold * pool.errors(pool.sums)[sound].max(initial=0.0)
            rows, kept = dealias.thresholded(
                layout, pool.sums, pool.values, accuracy or np.inf, degree
            )
        spans = layout.span.items()
        found = self.read(rows, [s for s, span in spans for _ in range(span.stop - span.start)])
        for qubit, reason in self.evidence.masked.items():
            own = found.reason[layout.span[qubit,]]
            own[layout.coherent[layout.span[qubit,]] & (own == "")] = reason
        # A term set to zero is off by its residual as well as by its noise.
        error = np.where(kept, found.error, np.hypot(found.error, found.value))
        return found._replace(value=np.where(kept, found.value, 0 * found.value), error=error)

    def read(
        self, rows: sparse.csr_array, supports: Sequence[Support], max_error: float | None = None
    ) -> Values:
        """Evaluate a linear map of the pool, each row of which concerns one of ``supports``."""
        pool = self.pool
        error, bias = pool.errors(rows), pool.bias(rows)
        reason = np.full(len(error), "", object)
        reason[2 * bias**2 > error**2] = verdicts.BIASED
        reason[~(error < (max_error or pool.max_error))] = verdicts.UNIDENTIFIABLE
        source = pool.source[rows.indices] + 1
        blamed = np.maximum.reduceat(source * (self._problems != "")[source], rows.indptr[:-1])
        reason = np.where(blamed > 0, self._problems[blamed], reason)
        flagged = np.array([self._flags[support] for support in supports], object)
        reason = np.where(reason != "", reason, [self._doubts.get(s, "") for s in supports])
        return Values(rows @ pool.values, error, bias, np.where(flagged != "", flagged, reason))

    def distrust(self, supports: Iterable[Support], reason: str) -> None:
        """Give this reason to all within ``supports`` that has no other."""
        self._doubts |= dict.fromkeys(closure(supports), reason)

    def verdict(self, region: Support) -> str:
        """Return why a fitted region cannot be trusted, or ""."""
        return self._flags[region] or self.evidence.fits[region][1] or self._doubts.get(region, "")

    def _test(self, level: np.ndarray, rows: sparse.csr_array) -> np.ndarray:
        self.sparse_values[level] = value = rows @ self.pool.values
        self.sparse_errors[level] = error = self.pool.errors(rows)
        return (np.abs(value) > self.threshold * error) & (error < self.pool.max_error)

    def _flags_by_support(self) -> dict[Support, str]:
        """Spread each qubit's problem to the supports that hold it, and flags to their subsets."""
        pool = self.pool
        by_qubit = {e.qubits[0]: e.problem for e in pool.estimates if len(e.qubits) == 1}
        within = {part: why for s, why in self.evidence.flags.items() for part in closure([s])}
        errors = (pool.readout @ pool.values).reshape(-1, 2)
        known = pool.errors(pool.readout).reshape(-1, 2).max(axis=1) < 0.1
        unreadable = {
            qubit: verdicts.unreadable(qubit, pair.mean())
            for qubit, pair, sure in zip(pool.qubits, errors, known)
            if sure and contrast(pair) < MIN_CONTRAST
        }

        def reason(support: Support) -> str:
            reasons = [
                *map(unreadable.get, support),
                within.get(support),
                *map(by_qubit.get, support),
            ]
            return next(filter(None, reasons), "")

        return {support: reason(support) for support in self.layout.supports}
