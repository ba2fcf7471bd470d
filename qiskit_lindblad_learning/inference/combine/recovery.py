"""Coefficients with error bars and verdicts, from either estimator's windows."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...algebra.chance import threshold
from ...algebra.layout import Layout
from ...algebra.paulis import Support
from ...algebra.supports import closure
from ...data.readout import exchanged_share, initial_errors, readable
from ...dynamics.program import Program
from ..regions.freedom import Freedom
from ..regions.local import LocalEstimate
from ..regions.verdicts import INCONCLUSIVE, Kind, Mark, Scope, Verdict
from ..regions.working import WorkingModel
from . import dealias
from .gauge import systematic_shifts
from .parts import is_troubled
from .pooling import Pool
from .rivals import reconciled

# A readout error is known well enough to call a qubit unreadable.
_KNOWN_READOUT = 0.1

# A rival that moves an open value by this share of its error lies along the direction that is open.
_MOVED = 0.1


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

    def __init__(self, evidence: Evidence, program: Program, freedom: Freedom):
        self.evidence, self.program = evidence, program
        self.freedom = freedom = replace(freedom, measured=program.measured)
        self.layout = layout = Layout(evidence.supports)
        gates = [gate.qubits for gate in program.gates]
        pool = Pool(layout, evidence.estimates, gates, evidence.max_error)
        if evidence.model is not None:
            pool = pool.with_shifts(systematic_shifts(pool, evidence.model))
        self.pool = pool
        #: Which coefficients were free, and which a measurement fixed at 0 or tied to others.
        self.allowed = np.concatenate([freedom.allowed(s) for s in layout.supports])
        self.erased = np.concatenate([freedom.erased(s) for s in layout.supports])
        self.threshold = threshold(int(self.allowed.sum()))
        self._problems = _array([None, *(estimate.problem for estimate in evidence.estimates)])

        #: Each coefficient and its error when only significant aliases are subtracted. This is
        #: sharper than dense de-aliasing, whose errors grow with the number of neighbours.
        self.sparse_values, self.sparse_errors = np.zeros((2, layout.size))
        self.significant, self._within_gates = np.zeros((2, layout.size), bool)
        for support in layout.span.keys() & set(gates):
            self._within_gates[layout.span[support]] = True
        self.sparse_rows = dealias.peel(layout, pool.sums, self._test)[0]
        self._marks = {(mark.qubits, mark.scope): mark.verdict for mark in evidence.marks}
        #: For each support, a verdict that holds for every value on it.
        self.flags = self._flags_by_support()
        self._rivals = list(pool.rivals())
        self._doubts: dict[Support, Verdict] = {}

    def doubting(self, supports: Iterable[Support], verdict: Verdict) -> "Recovery":
        """Return the same, with this verdict on all within ``supports`` that has no other."""
        twin = copy.copy(self)
        twin._doubts = self._doubts | dict.fromkeys(closure(supports), verdict)
        return twin

    def without_misfit(self) -> "Recovery":
        """Return what the same windows would give if the model were taken as exact."""
        estimates = [e.misfit.plain if e.misfit else e for e in self.evidence.estimates]
        return Recovery(replace(self.evidence, estimates=estimates), self.program, self.freedom)

    def coefficients(self, choice: str = "dense", degree: int | None = None) -> Values:
        """Return every coefficient, for the options ``dealias`` and ``dissipative_degree``."""
        layout, pool = self.layout, self.pool
        if choice == "auto":
            choice = dealias.better_dealias(layout.supports, int(layout.weight.max()), degree)
        troubled = np.array([is_troubled(e, pool.max_error) for e in pool.estimates])
        sound = abs(pool.sums) @ troubled[pool.source].astype(float) == 0
        if self._rivals:
            sound &= ~self._against_rivals(pool.sums, pool.errors(pool.sums))[1].astype(bool)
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
        verdict = found.verdict
        for (support, scope), marked in self._marks.items():
            if scope is Scope.ROTATIONS:
                own = verdict[layout.span[support]]
                own[layout.coherent[layout.span[support]] & ~own.astype(bool)] = marked
        # A term set to zero is off by its residual as well as by its noise.
        error = np.where(kept, found.error, np.hypot(found.error, found.value))
        value = np.where(kept, found.value, 0 * found.value)
        # An entry of gamma is good as long as one of its two parts is left.
        left = self.allowed & ~self.erased
        erased = (self.erased | self.erased[layout.partner]) & ~(left | left[layout.partner])
        error[self.erased & ~erased], verdict[erased] = np.inf, Verdict(Kind.ERASED)
        lost = erased & ~(self.allowed | self.allowed[layout.partner])
        value[lost], error[lost] = np.nan, np.nan
        return Values(value, error, found.bias, verdict)

    def read(
        self, rows: sparse.csr_array, supports: Sequence[Support], max_error: float | None = None
    ) -> Values:
        """Evaluate a linear map of the pool, each row of which concerns one of ``supports``."""
        pool = self.pool
        error, bias = pool.errors(rows), pool.bias(rows)
        own = np.full(len(error), None, object)
        own[2 * bias**2 > error**2] = Verdict(Kind.BIASED)
        error, disputes = self._against_rivals(rows, error, max_error or pool.max_error)
        own[~(error < (max_error or pool.max_error))] = Verdict(Kind.UNDETERMINED)
        blamed = self._source_among(rows, self._problems[1:].astype(bool))
        flagged = _array([self.flags[support] for support in supports])
        doubted = _array([self._doubts.get(support) for support in supports])
        verdict = first(flagged, self._problems[blamed], disputes, own, doubted)
        return Values(rows @ pool.values, error, bias, verdict)

    def verdict(self, region: Support) -> Verdict | None:
        """Return why a fitted region cannot be trusted."""
        return self.flags[region] or self.evidence.fits[region][1] or self._doubts.get(region)

    def _against_rivals(
        self, rows: sparse.csr_array, error: np.ndarray, max_error: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors that cover the rivals, and a verdict where no error can."""
        widened, disputes = error.copy(), np.full(len(error), None, object)
        for other, found in self._rivals:
            source = self._source_among(rows, np.array([rival is not None for rival in found]))
            own, source = np.flatnonzero(source), source[source > 0] - 1
            gap = rows[own] @ (other.values - self.pool.values)
            z = np.array([rival.z if rival else 0.0 for rival in found])[source]
            wider, disputed = reconciled(error[own], gap, other.errors(rows[own]), z)
            # A value that is open anyway may as well be told why.
            disputed |= (wider > max_error) & (np.abs(gap) > _MOVED * wider) & (z < 1)
            widened[own] = np.maximum(widened[own], wider)
            verdicts = _array([rival.verdict if rival else None for rival in found])[source]
            disputes[own] = first(disputes[own], np.where(disputed, verdicts, _array([None])))
        return widened, disputes

    def _source_among(self, rows: sparse.csr_array, chosen: np.ndarray) -> np.ndarray:
        """Return, counting from 1, one of the ``chosen`` windows that each row reads, or else 0."""
        source = self.pool.source[rows.indices]
        source = np.append((source + 1) * chosen[source], 0)
        return np.maximum.reduceat(source, rows.indptr[:-1]) * (np.diff(rows.indptr) > 0)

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

    def _flags_by_support(self) -> dict[Support, Verdict | None]:
        """Spread each qubit's problem to the supports that hold it, and marks to their subsets."""
        pool, model = self.pool, self.evidence.model
        gates = {gate.qubits for gate in self.program.gates}
        units = [e for e in pool.estimates if len(e.qubits) == 1 or e.qubits in gates]
        by_qubit = {qubit: e.problem for e in units for qubit in e.qubits}
        whole = [mark for mark in self.evidence.marks if mark.scope is Scope.WITHIN]
        within = {part: mark.verdict for mark in whole for part in closure([mark.qubits])}
        errors = (pool.readout @ pool.values).reshape(-1, 2)
        known = pool.errors(pool.readout).reshape(-1, 2).max(axis=1) < _KNOWN_READOUT

        def ran_away(qubit: int) -> bool:
            """A fit that describes nothing is no evidence, but the circuits at time 0 still are."""
            problems = [e.problem for e in pool.windows_of((qubit,))]
            if model is None or not all(p and p.kind not in INCONCLUSIVE for p in problems):
                return False
            return bool(readable(initial_errors(model.data, qubit, model.polarization(qubit))))

        unreadable = {
            qubit: Verdict(Kind.UNREADABLE, float(pair.mean()), (qubit,))
            for qubit, pair, sure in zip(pool.qubits, errors, known)
            if sure and not readable(pair) and not ran_away(qubit)
        }

        for qubit in pool.qubits:
            # After time 0 a rotation may have turned the state over, unless no model fits.
            failed = qubit in unreadable or all(e.problem for e in pool.windows_of((qubit,)))
            later = failed and not self.program.period
            if model and (share := exchanged_share(model.data, qubit, later)):
                unreadable[qubit] = Verdict(Kind.EXCHANGED, share, (qubit,))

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
