"""The sparse model of a whole dataset, from which windows are cut."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra.layout import Terms, local_layout, term_entries
from ...algebra.paulis import UNREAD, Support
from ...algebra.supports import neighbours
from ...algebra.transfer import Generator
from ...data.dataset import Dataset
from ...data.readout import initial_errors, readable
from ...dynamics.program import Program
from ...dynamics.spectrum import Key
from ...dynamics.strings import surroundings
from .freedom import Freedom
from .window import READOUT, Window

# No device couples a qubit to more. Beyond this the pairs are a list of suspects, not a layout.
_MAX_READERS = 7


class Patch(NamedTuple):
    """All that a model holds on exactly some supports."""

    supports: list[Support]
    terms: Terms
    flaws: dict[Key, float]
    doubts: dict[Key, float]

    @property
    def qubits(self) -> set[int]:
        """The qubits of the supports."""
        return set().union(*self.supports)


class WorkingModel:
    """A value: :meth:`updated` returns a new model, and leaves this one as it is.

    Args:
        data: The counts.
        program: What the circuits were.
        freedom: What may be fitted.
        coupling: The pairs of qubits whose readouts may disturb each other.
    """

    def __init__(
        self, data: Dataset, program: Program, freedom: Freedom, coupling: Iterable[Support] = ()
    ):
        self.data, self.program = data, program
        self.freedom = replace(freedom, measured=program.measured)
        self.terms: Terms = {}
        self.neighbours = neighbours(coupling)
        self._readers = {
            q: sorted(near) for q, near in self.neighbours.items() if len(near) <= _MAX_READERS
        }
        self._generator: Generator = {}
        self._touching: dict[int, frozenset[Support]] = dict.fromkeys(data.qubits, frozenset())
        # Both are filed under each qubit of their keys.
        self._flaws: dict[int, dict[Key, float]] = {}
        self._doubts: dict[int, dict[Key, float]] = {qubit: {} for qubit in data.qubits}
        for qubit in data.qubits:
            errors = initial_errors(data, qubit, self.polarization(qubit))
            self._flaws[qubit] = {(name, (qubit,)): float(e) for name, e in zip(READOUT, errors)}

    def polarization(self, qubit: int) -> float:
        """Return the length of the prepared Bloch vector, as far as the user stated it."""
        return 1 - 2 * self.freedom.preparation_error.get(qubit, 0.0)

    def flaw(self, name: str, *qubits: int) -> float:
        """Return one number beside the Lindbladian."""
        return self._flaws[qubits[0]].get((name, qubits), 0.0)

    def readout(self, qubit: int) -> np.ndarray:
        """Return P(1|0) and P(0|1)."""
        return np.array([self.flaw(name, qubit) for name in READOUT])

    def readable(self, qubit: int) -> bool:
        """Whether the qubit's outcomes tell its state."""
        return bool(readable(self.readout(qubit)))

    def updated(
        self,
        terms: Terms,
        flaws: Mapping[Key, float] | None = None,
        doubts: Mapping[Key, float] | None = None,
    ) -> "WorkingModel":
        """Return the model with the terms on some supports, and some other numbers, replaced."""
        new = copy.copy(self)
        new.terms, new._generator = dict(self.terms), dict(self._generator)
        new._touching = dict(self._touching)
        for support, values in terms.items():
            if values.any():
                new.terms[support] = values
                new._generator[support] = term_entries(values, len(support))
                new._touching |= {qubit: new._touching[qubit] | {support} for qubit in support}
            elif support in new.terms:
                del new.terms[support], new._generator[support]
                new._touching |= {qubit: new._touching[qubit] - {support} for qubit in support}
        new._flaws, new._doubts = _filed(self._flaws, flaws), _filed(self._doubts, doubts)
        return new

    def without(self, supports: Iterable[Support]) -> "WorkingModel":
        """Return the model with nothing left on exactly these supports but the readout errors."""
        old = self.patch(supports)
        flaws = {key: np.nan for key in old.flaws if key[0] not in READOUT}
        terms = dict.fromkeys(old.terms, np.zeros(1))
        return self.updated(terms, flaws, dict.fromkeys(old.doubts, np.nan))

    def patch(self, supports: Iterable[Support]) -> Patch:
        """Return what the model holds on exactly these supports."""
        chosen = sorted(set(supports))
        flaws, doubts = (
            {
                key: value
                for support in chosen
                for key, value in filed[support[0]].items()
                if tuple(sorted(key[1])) == support
            }
            for filed in (self._flaws, self._doubts)
        )
        return Patch(chosen, {s: self.terms[s] for s in chosen if s in self.terms}, flaws, doubts)

    def patched(self, patch: Patch) -> "WorkingModel":
        """Return the model with all on the patch's supports replaced."""
        return self.without(patch.supports).updated(*patch[1:])

    def allowing(self, freedom: Freedom) -> "WorkingModel":
        """Return the same model, to be fitted with another freedom."""
        twin = copy.copy(self)
        twin.freedom = freedom
        return twin

    def window(
        self, qubits: Support, horizon: float = 1.0, regions: Sequence[Support] | None = None
    ) -> Window:
        """Cut out ``qubits`` up to the time ``horizon``, to learn ``regions`` or all of them."""
        data, inside = self.data, set(qubits)
        couplings = {
            key: error
            for qubit in qubits
            for key, error in self._doubts[qubit].items()
            if len(key[1]) == 2 and not inside.issuperset(key[1])
        }
        doubtful = {q for _, pair in couplings for q in pair}
        sites = surroundings(
            qubits, lambda site: self._tied(site) | (doubtful if site in qubits else set())
        )
        doubts = {key: error for key, error in couplings.items() if set(key[1]) <= set(sites)}
        for other in {q for qubit in qubits for q in self._tied(qubit)} & set(sites[len(qubits) :]):
            doubts |= {key: e for key, e in self._doubts[other].items() if len(key[1]) == 1}
        nearby = sorted({support for site in sites for support in self._touching[site]})
        local = tuple(tuple(map(qubits.index, region)) for region in regions or [qubits])
        layout = local_layout(*local)
        theta = np.zeros(layout.size)
        for support, span in zip(layout.on(qubits), layout.span.values()):
            theta[span] = self.terms.get(support, 0.0)
        readers = [(q, r) for q in qubits for r in self._readers.get(q, ()) if r not in qubits]
        rows, trend = data.order(qubits), data.trend(qubits)
        times = data.times[rows]
        first = float(times[times > 0].min(initial=1.0))
        rows = rows[: np.searchsorted(times, max(horizon, first), side="right")]
        basis = data.basis(qubits).take(rows, 0)
        flaws: dict[Key, float] = {}
        for site in sites:
            flaws.update(self._flaws[site])
        return Window(
            qubits=qubits,
            regions=local,
            sites=sites,
            outside={s: self._generator[s] for s in nearby if not inside.issuperset(s)},
            theta=theta,
            flaws=flaws,
            doubts=dict(sorted(doubts.items())),
            polarization=np.array([self.polarization(site) for site in sites]),
            freedom=self.freedom,
            program=self.program.on(sites, data.time_scale),
            time_scale=data.time_scale,
            first_time=first,
            last_time=float(times[-1]) or 1.0,
            readers=readers,
            circuits=rows.astype(np.int32),
            times=data.times[rows],
            position=data.position(qubits)[rows],
            frame=data.frame[rows],
            prep=data.prep(sites).T.take(rows, 1).T,
            basis=basis.clip(max=2),
            read=basis != UNREAD,
            counts=data.counts(qubits).take(rows, 0),
            nearby_ones=data.ones([other for _, other in readers]).astype("f").take(rows, 0),
            trend=None if trend is None else trend[rows],
        )

    def _tied(self, qubit: int) -> set[int]:
        return set(self.program.unit_of(qubit)).union(*self._touching[qubit])


def _filed(
    old: dict[int, dict[Key, float]], changes: Mapping[Key, float] | None
) -> dict[int, dict[Key, float]]:
    """Return a new file. A change to NaN removes the entry."""
    by_qubit: dict[int, dict[Key, float]] = defaultdict(dict)
    for key, value in (changes or {}).items():
        for qubit in key[1]:
            by_qubit[qubit][key] = float(value)
    return old | {
        qubit: {key: value for key, value in (old[qubit] | own).items() if value == value}
        for qubit, own in by_qubit.items()
    }
