"""One job: a few qubits' counts, and the model in and around them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...model.heisenberg import Rules, surroundings
from ...model.layout import LocalLayout, Terms, full_layout, local_layout, term_entries
from ...model.paulis import BLOCH, Support, product_values
from ...model.transfer import Generator
from ..data.dataset import Dataset
from ..data.readout import MIN_CONTRAST, contrast, initial_errors, measured_strings


@dataclass
class Window:
    """Arrays run over circuits first, sorted by time and then by basis."""

    qubits: Support
    #: The largest supports being learned, as places in ``qubits``.
    regions: tuple[Support, ...]
    #: ``qubits``, then the qubits that the model connects to them.
    sites: list[int]
    #: The model's terms that touch ``sites`` and do not lie within ``qubits``.
    outside: Generator
    #: The outside coefficients, by support and position, that only this window's qubits can show.
    hidden: list[tuple[Support, int]]
    #: The model's coefficients within ``qubits``, in the order of ``layout``.
    theta: np.ndarray
    readout: np.ndarray
    #: The length of each site's prepared Bloch vector.
    polarization: np.ndarray
    first_time: float
    #: Each circuit's row in the dataset.
    circuits: np.ndarray
    times: np.ndarray
    position: np.ndarray
    #: Of every site.
    prep: np.ndarray
    #: Of ``qubits``.
    basis: np.ndarray
    counts: np.ndarray

    @property
    def layout(self) -> LocalLayout:
        """The order of ``theta``."""
        return local_layout(*self.regions)

    @cached_property
    def shots(self) -> np.ndarray:
        """Each circuit's number of shots."""
        return self.counts.sum(axis=1)

    @cached_property
    def measured(self) -> np.ndarray:
        """The Pauli measured on each subset of ``qubits``, shaped (circuits, subsets)."""
        return measured_strings(self.basis)

    @cached_property
    def bloch(self) -> np.ndarray:
        """The prepared states, shaped (circuits, sites, 4)."""
        bloch = BLOCH[self.prep]
        bloch[:, :, 1:] *= self.polarization[:, None]
        return bloch

    @cached_property
    def initial(self) -> np.ndarray:
        """Every Pauli's expectation value on ``qubits`` at t = 0, shaped (circuits, Paulis)."""
        return product_values(self.bloch, np.arange(4 ** len(self.qubits)))

    @cached_property
    def _outside_rules(self) -> Rules:
        return Rules.on(self.outside, self.sites)

    def rules(self, theta: np.ndarray) -> Rules:
        """Return the whole generator when the coefficients within ``qubits`` are ``theta``."""
        generator = (self.layout.to_generator @ theta).reshape(4 ** len(self.qubits), -1)
        return self._outside_rules.plus_window(generator)

    def until(self, horizon: float) -> "Window":
        """Return the window without the circuits later than ``horizon``."""
        count = np.searchsorted(self.times, horizon, side="right")
        fields = ("circuits", "times", "position", "prep", "basis", "counts")
        return replace(self, **{field: getattr(self, field)[:count] for field in fields})


def runs(*keys: np.ndarray) -> list[slice]:
    """Split an axis into the stretches over which every key is constant."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(keys[0])]
    return [slice(start, stop) for start, stop in pairwise(edges)]


class ActiveModel:
    """The sparse model of a whole dataset, from which windows are cut."""

    def __init__(self, data: Dataset, preparation_error: Mapping[int, float]):
        self.data, self.preparation_error = data, preparation_error
        self.polarization = {q: 1 - 2 * preparation_error.get(q, 0.0) for q in data.qubits}
        self.readout = {q: initial_errors(data, q, self.polarization[q]) for q in data.qubits}
        self.terms: Terms = {}
        self._generator: Generator = {}
        self._touching: dict[int, set[Support]] = defaultdict(set)

    def set(self, support: Support, values: np.ndarray) -> None:
        """Replace the terms on one support."""
        if values.any():
            self.terms[support] = values
            self._generator[support] = term_entries(values, len(support))
            for qubit in support:
                self._touching[qubit].add(support)
        elif support in self.terms:
            del self.terms[support], self._generator[support]
            for qubit in support:
                self._touching[qubit].remove(support)

    def window(
        self, qubits: Support, horizon: float = 1.0, regions: Sequence[Support] | None = None
    ) -> Window:
        """Cut out ``qubits`` up to the time ``horizon``, to learn ``regions`` or all of them."""
        data = self.data
        sites = surroundings(qubits, lambda site: (q for s in self._touching[site] for q in s))
        nearby = sorted({support for site in sites for support in self._touching[site]})
        local = tuple(tuple(map(qubits.index, region)) for region in regions or [qubits])
        layout = local_layout(*local)
        theta = np.zeros(layout.size)
        for support, span in zip(layout.on(qubits), layout.span.values()):
            theta[span] = self.terms.get(support, 0.0)
        basis = data.basis(qubits)
        rows = np.lexsort([*basis.T, data.times])[: np.sum(data.times <= horizon)]
        return Window(
            qubits=qubits,
            regions=local,
            sites=sites,
            outside={s: self._generator[s] for s in nearby if not set(s) <= set(qubits)},
            hidden=self._hidden(qubits),
            theta=theta,
            readout=np.array([self.readout[qubit] for qubit in qubits]),
            polarization=np.array([self.polarization[site] for site in sites]),
            first_time=data.first_time,
            circuits=rows,
            times=data.times[rows],
            position=data.position[rows],
            prep=data.prep(sites)[rows],
            basis=basis[rows],
            counts=data.counts(qubits)[rows],
        )

    def _hidden(self, qubits: Support) -> list[tuple[Support, int]]:
        """Return the couplings of ``qubits`` to unreadable neighbours, and those qubits' gamma."""
        found: set[tuple[Support, int]] = set()
        noise = np.flatnonzero(~full_layout(1).coherent).tolist()
        for support in {support for qubit in qubits for support in self._touching[qubit]}:
            for other in set(support) - set(qubits):
                if contrast(self.readout[other]) < MIN_CONTRAST:
                    found.update((support, k) for k in np.flatnonzero(self.terms[support]).tolist())
                    found.update(((other,), k) for k in noise)
        return sorted(found)
