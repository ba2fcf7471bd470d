"""Coefficients with error bars and verdicts, from either estimator's windows."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...design.guarantee import better_dealias
from ...model.layout import Layout, place_of
from ...model.paulis import Support
from ...model.supports import closure
from ..checks.ambiguity import unknown_signs
from ..checks.structure import significance_threshold
from ..data.protocol import Protocol
from ..data.readout import readable
from ..regions.freedom import Freedom
from ..regions.local import LocalEstimate
from ..regions.verdicts import Kind, Mark, Scope, Verdict
from ..regions.working import WorkingModel
from . import dealias
from .gauge import systematic_shifts
from .parts import is_troubled
from .pooling import Pool

# A readout error is known well enough to call a qubit unreadable.
_KNOWN_READOUT = 0.1

# The error bar of a smaller value covers its mirror image at three standard errors.
_SIGNED_Z = 1.5


@dataclass(frozen=True)
class Evidence:
    """What an estimator found."""

    supports: list[Support]
    estimates: list[LocalEstimate]
    #: The standard error beyond which a coefficient counts as undetermined.
    max_error: float
    #: Each region's reduced chi-square and problem.
    fits: Mapping[Support, tuple[float, Verdict | None]] = field(default_factory=dict)
    marks: Sequence[Mark] = ()
    #: Estimates from measurements along Z alone, for the qubits that are in trouble.
    populations: Mapping[int, LocalEstimate] = field(default_factory=dict)
    #: Whether the estimates carry an interpolation bias.
    biased: bool = False
    #: The sparse model at which the fit ended.
    model: WorkingModel | None = None


class Values(NamedTuple):
    """Numbers with their standard errors, biases, and verdicts (or ``None``)."""

    value: np.ndarray
    error: np.ndarray
    bias: np.ndarray
    verdict: np.ndarray


class Recovery:
    """Pools the windows, removes aliases and tests each coefficient."""

    def __init__(self, evidence: Evidence, protocol: Protocol, freedom: Freedom):
        self.evidence, self.protocol, self.freedom = evidence, protocol, freedom
        self.layout = layout = Layout(evidence.supports)
        gates = [gate.qubits for gate in protocol.gates or ()]
        pool = Pool(layout, evidence.estimates, gates, evidence.max_error)
        if evidence.model is not None:
            pool = pool.with_shifts(systematic_shifts(pool, evidence.model))
        self.pool = pool
        #: Which coefficients were free.
        self.allowed = np.ones(layout.size, bool)
        if freedom.restricted:
            self.allowed = np.concatenate([freedom.allowed(s) for s in layout.supports])
        self.threshold = significance_threshold(int(self.allowed.sum()))
        self._problems = _array([None, *(estimate.problem for estimate in evidence.estimates)])

        #: Each coefficient and its error when only significant aliases are subtracted. This is
        #: sharper than dense de-aliasing, whose errors grow with the number of neighbours.
        self.sparse_values, self.sparse_errors = np.zeros((2, layout.size))
        self.significant, self._within_gates = np.zeros((2, layout.size), bool)
        for support in layout.span.keys() & set(gates):
            self._within_gates[layout.span[support]] = True
        self.sparse_rows = dealias.peel(layout, pool.sums, self._test)[0]
        self._marks = {(mark.qubits, mark.scope): mark.verdict for mark in evidence.marks}
        self._flags = self._flags_by_support()
        self._doubts: dict[Support, Verdict] = {}

    def doubting(self, supports: Iterable[Support], verdict: Verdict) -> "Recovery":
        """Return the same, with this verdict on all within ``supports`` that has no other."""
        twin = copy.copy(self)
        twin._doubts = self._doubts | dict.fromkeys(closure(supports), verdict)
        return twin

    def coefficients(self, choice: str = "dense", degree: int | None = None) -> Values:
        """Return every coefficient, for the options ``dealias`` and ``dissipative_degree``."""
        layout, pool = self.layout, self.pool
        if choice == "auto":
            choice = better_dealias(layout.supports, int(layout.weight.max()), degree)
        troubled = np.array([is_troubled(e, pool.max_error) for e in pool.estimates])
        sound = abs(pool.sums) @ troubled[pool.source].astype(float) == 0
        partial = self._partial_marks()
        unsure = partial.astype(bool) & ~layout.coherent & (layout.weight > 1)
        sound &= ~unsure
        if choice == "dense":
            # The noise of a broken region's absent terms would drown its healthy qubit.
            rows = dealias.dense(
                layout, pool.sums, self.allowed & (sound | self.significant | self._unmeasured())
            )
            kept = np.ones(layout.size, bool)
        else:
            assert degree is not None
            accuracy = self.threshold * pool.errors(pool.sums)[sound].max(initial=0.0)
            rows, kept = dealias.thresholded(
                layout, pool.sums, pool.values, accuracy or np.inf, degree
            )
        spans = layout.span.items()
        found = self.read(rows, [s for s, span in spans for _ in range(span.stop - span.start)])
        verdict = first(found.verdict, partial)
        # What has a doubtful term subtracted is as doubtful.
        for row, column in zip(*layout.aliases.multiply(unsure & self.significant).nonzero()):
            verdict[row] = verdict[row] or partial[column]
        if self.evidence.model is not None:
            signed = np.abs(found.value) > _SIGNED_Z * found.error
            mirrored = signed & unknown_signs(self.evidence.model, layout)
            verdict[mirrored & ~verdict.astype(bool)] = Verdict(Kind.AMBIGUOUS)
        # A term set to zero is off by its residual as well as by its noise.
        error = np.where(kept, found.error, np.hypot(found.error, found.value))
        return Values(np.where(kept, found.value, 0 * found.value), error, found.bias, verdict)

    def read(
        self, rows: sparse.csr_array, supports: Sequence[Support], max_error: float | None = None
    ) -> Values:
        """Evaluate a linear map of the pool, each row of which concerns one of ``supports``."""
        pool = self.pool
        error, bias = pool.errors(rows), pool.bias(rows)
        own = np.full(len(error), None, object)
        own[2 * bias**2 > error**2] = Verdict(Kind.BIASED)
        own[~(error < (max_error or pool.max_error))] = Verdict(Kind.UNDETERMINED)
        source = pool.source[rows.indices] + 1
        source *= self._problems.astype(bool)[source]
        blamed = np.maximum.reduceat(np.append(source, 0), rows.indptr[:-1]) * (
            np.diff(rows.indptr) > 0
        )
        flagged = _array([self._flags[support] for support in supports])
        doubted = _array([self._doubts.get(support) for support in supports])
        verdict = first(flagged, self._problems[blamed], own, doubted)
        return Values(rows @ pool.values, error, bias, verdict)

    def verdict(self, region: Support) -> Verdict | None:
        """Return why a fitted region cannot be trusted."""
        return self._flags[region] or self.evidence.fits[region][1] or self._doubts.get(region)

    def mark(self, qubits: Support, scope: Scope) -> Verdict | None:
        """Return the verdict of one scope."""
        return self._marks.get((qubits, scope))

    def _test(self, level: np.ndarray, rows: sparse.csr_array) -> np.ndarray:
        self.sparse_values[level] = value = rows @ self.pool.values
        self.sparse_errors[level] = error = self.pool.errors(rows)
        clear = (np.abs(value) > self.threshold * error) & (error < self.pool.max_error)
        self.significant[level] = clear & self.allowed[level]
        # A gate leaves a few of its terms loose, and a sum that holds one is as loose.
        return self.significant[level] | self._within_gates[level]

    def _unmeasured(self) -> np.ndarray:
        """Return the terms that the settings left out, which may hide in any smaller alias."""
        pool = self.pool
        lacking = np.array([not estimate.complete for estimate in pool.estimates], float)
        return abs(pool.sums) @ lacking[pool.source] > 0

    def _partial_marks(self) -> np.ndarray:
        """Spread the marks that touch only some of a support's coefficients."""
        layout, verdicts = self.layout, np.full(self.layout.size, None, object)
        place, positions = place_of(1), np.arange(layout.size)
        for support, span in layout.span.items() if self._marks else ():
            own, local = verdicts[span], positions[span] - span.start
            if found := self.mark(support, Scope.ENVELOPE):
                own[place[3, 3]] = found
            if found := self.mark(support, Scope.ROTATIONS):
                own[layout.coherent[span]] = found
            for found in filter(None, (self.mark((qubit,), Scope.PHASE) for qubit in support)):
                own[
                    (len(support) > 1) | ~np.isin(local, place[[1, 2, 3, 1, 2], [1, 2, 3, 2, 1]])
                ] = found
        return verdicts

    def _flags_by_support(self) -> dict[Support, Verdict | None]:
        """Spread each qubit's problem to the supports that hold it, and marks to their subsets."""
        pool = self.pool
        by_qubit = {e.qubits[0]: e.problem for e in pool.estimates if len(e.qubits) == 1}
        whole = [mark for mark in self.evidence.marks if mark.scope is Scope.WITHIN]
        within = {part: mark.verdict for mark in whole for part in closure([mark.qubits])}
        errors = (pool.readout @ pool.values).reshape(-1, 2)
        known = pool.errors(pool.readout).reshape(-1, 2).max(axis=1) < _KNOWN_READOUT
        unreadable = {
            qubit: Verdict(Kind.UNREADABLE, float(pair.mean()), (qubit,))
            for qubit, pair, sure in zip(pool.qubits, errors, known)
            if sure and not readable(pair)
        }

        def verdict(support: Support) -> Verdict | None:
            found = [
                *map(unreadable.get, support),
                within.get(support),
                *map(by_qubit.get, support),
            ]
            return next(filter(None, found), None)

        return {support: verdict(support) for support in self.layout.supports}


def first(*verdicts: np.ndarray) -> np.ndarray:
    """Return, at each position, the first verdict that is not ``None``."""
    return reduce(lambda a, b: np.where(a.astype(bool), a, b), verdicts)


def _array(verdicts: Sequence[Verdict | None]) -> np.ndarray:
    return np.fromiter(verdicts, object, len(verdicts))
