"""Errors that no number of shots removes: the pulses' gauges, and what exchanges pass for.

Each cause is one column, saying how every value of the pool moves with one standard error of it.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, reduce
from itertools import permutations

import numpy as np
from scipy import sparse, special

from ...algebra.chance import FALSE_ALARMS
from ...algebra.layout import full_layout
from ..exchanges.doubts import passes_for
from ..forward.flaws.pulses import IRREGULAR, PREPARATION
from ..forward.propagators.ladder import layer_matrix
from ..regions.working import WorkingModel
from .pooling import Pool


def systematic_shifts(pool: Pool, model: WorkingModel) -> sparse.csr_array:
    """Return the shifts, shaped (values, causes)."""
    gauges = defaultdict(list)
    # With only some terms free, the data fixes the gauges.
    for qubit, entry, spread in () if model.freedom.restricted else _gauges(pool, model):
        gauges[qubit].append((entry, spread))
    # A measurement is the same in a stretched frame.
    unitaries = [gate for gate in model.program.gates if not gate.measures]
    cause: dict[tuple, int] = {}
    shifts, rows, columns = [np.zeros(1)], [np.zeros(1, int)], [np.zeros(1, int)]

    def add(start: int, name: tuple, values: np.ndarray) -> None:
        shifts.append(values)
        rows.append(start + np.arange(len(values)))
        columns.append(np.full(len(values), cause.setdefault(name, len(cause))))

    for estimate, start in zip(pool.estimates, pool.starts):
        layout, count = estimate.layout, len(estimate.qubits)
        known = np.where(estimate.variance < pool.max_error**2, estimate.values, 0.0)
        generator = layout.to_generator @ (layout.from_sums @ known[: layout.size])
        generator = generator.reshape(4**count, -1)
        gates = layer_matrix(unitaries, estimate.qubits)
        for place, qubit in enumerate(estimate.qubits):
            for entry, spread in gauges[qubit]:
                change = _change(count, place, entry)
                # What the new frame does to the ideal gates counts as their error.
                by_gates = (change - gates @ change @ gates.T) * model.data.time_scale
                by_model = change @ generator - generator @ change
                moved = layout.from_generator @ (by_model + by_gates).ravel()
                add(start, (qubit, entry), spread * (layout.to_sums @ moved))
        for gate in (g for g in unitaries if g.pulses and {*g.qubits} <= {*estimate.qubits}):
            parts = full_layout(2).on([estimate.qubits.index(qubit) for qubit in gate.qubits])
            own = layout.to_sums[:, np.r_[tuple(layout.span[part] for part in parts)]]
            changes = passes_for(gate, model.program.exchanges.get(gate.qubits, ()))
            for index, change in enumerate(changes):
                moved = full_layout(2).from_generator @ change.ravel() * model.data.time_scale
                add(start, (gate.qubits, index), own @ moved)
    where = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(shifts), where), (len(pool.values), len(cause) + 1))


def _gauges(pool: Pool, model: WorkingModel) -> Iterator[tuple[int, tuple[int, int] | None, float]]:
    """Yield each qubit's unknown changes of frame, and their sizes.

    No data tells a preparation error from a readout error. Unless stated, it may be anywhere from
    zero to what would leave one of the two readout errors at zero. Where the pulses
    are not those of our circuits, the measured axes may be as far off as the prepared ones.
    """
    bounds = np.nan_to_num(pool.readout @ pool.values).reshape(-1, 2).min(axis=1).clip(0, 0.5)
    for qubit, bound in zip(pool.qubits, bounds):
        if qubit not in model.freedom.preparation_error:
            taken = abs(model.flaw(PREPARATION, qubit))
            yield qubit, None, 2 * np.sqrt((bound**2 - bound * taken + taken**2) / 3)
        if (IRREGULAR[0], (qubit,)) in pool.keys:
            estimate = pool.windows_of((qubit,))[0]
            places = [estimate.place((name, (qubit,))) for name in IRREGULAR]
            squares, noise = estimate.values[places] ** 2, estimate.variance[places]
            if np.sum(squares / noise) > special.chdtri(len(places), FALSE_ALARMS):
                for entry in permutations((1, 2, 3), 2):
                    yield qubit, (entry[0], entry[1]), float(np.mean(squares)) ** 0.5


@cache
def _change(size: int, place: int, entry: tuple[int, int] | None) -> np.ndarray:
    """Return the generator that stretches one qubit's Bloch vector, or shears it by one entry."""
    one = np.diag([0.0, 1, 1, 1]) if entry is None else np.outer(*np.eye(4)[list(entry)])
    return reduce(np.kron, [one if p == place else np.eye(4) for p in reversed(range(size))])
