"""Sweeps over the regions that build up the sparse model."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...model.paulis import Support
from ..data.dataset import Dataset
from ..data.readout import MIN_CONTRAST, contrast
from ..regions.window import ActiveModel, Window
from ..regions.workers import Workers
from .refine import Step, refine

_MAX_SWEEPS = 4


def horizons(data: Dataset, locality: int) -> list[float]:
    """Return growing last times, each a safe extrapolation of the fit to the one before.

    Starting early and extending by steps keeps a fast rotation on its right branch.
    """
    times = data.times[data.times > 0]
    if not len(times):
        return []
    shots = np.cumsum(data.shots[data.times > 0])
    result = [float(times[min(2 * 4**locality, len(times) // 4)])]
    while (known := int(np.searchsorted(times, result[-1], side="right"))) < len(times):
        growth = 4.2 if shots[known - 1] > 2000 * 4**locality else 2.1
        reached = int(np.searchsorted(times, growth * result[-1], side="right")) - 1
        result.append(float(times[max(known, reached)]))
    return result


def settle(
    model: ActiveModel,
    regions: Sequence[Support],
    stale: Iterable[Support],
    horizon: float,
    workers: Workers,
) -> dict[Support, float]:
    """Refit the ``stale`` regions, and those that overlap any that move, until all are still.

    Regions that share no qubit run together, so the result does not depend on the executor.
    Returns, for each region refitted, the z-score of its best term on all of its qubits.
    """
    holding = defaultdict(list)
    for region in regions:
        for qubit in region:
            holding[qubit].append(region)
    stale, evidence, rounds = set(stale), {}, _disjoint_rounds(regions)
    for batch in rounds * _MAX_SWEEPS:
        windows = [model.window(region, horizon) for region in batch if region in stale]
        for window, step in zip(windows, workers.map(refine, windows, lambda *_: None)):
            if step is not None:
                layout, unseen = window.layout, _seen_better_elsewhere(window, step)
                for support, span in zip(layout.on(window.qubits), layout.span.values()):
                    if support not in unseen:
                        model.set(support, step.theta[span])
                model.readout.update(zip(window.qubits, step.readout))
                evidence[window.qubits] = step.evidence[layout.span[layout.regions[0]]].max()
                if not step.settled:
                    stale.update(other for qubit in window.qubits for other in holding[qubit])
            stale.discard(window.qubits)
    return evidence


def _seen_better_elsewhere(window: Window, step: Step) -> list[Support]:
    """An unreadable qubit's own terms show only in the windows of the qubits that it couples to."""
    if step.theta[window.layout.weight > 1].any():
        return []
    coupled = {qubit for support in window.outside for qubit in support}
    unreadable = zip(window.qubits, contrast(step.readout) < MIN_CONTRAST)
    return [(qubit,) for qubit, blind in unreadable if blind and qubit in coupled]


def _disjoint_rounds(regions: Sequence[Support]) -> list[list[Support]]:
    rounds: list[list[Support]] = []
    taken: list[set[int]] = []
    for region in regions:
        free = next((i for i, qubits in enumerate(taken) if qubits.isdisjoint(region)), len(taken))
        if free == len(taken):
            rounds.append([])
            taken.append(set())
        rounds[free].append(region)
        taken[free].update(region)
    return rounds
