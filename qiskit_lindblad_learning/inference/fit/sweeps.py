"""Sweeps over the regions that build up the sparse model."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import rustworkx

from ...algebra.layout import Terms
from ...algebra.paulis import Support
from ...data.dataset import Dataset
from ...data.readout import readable
from ...dynamics.spectrum import Key
from ..regions.verdicts import Verdict
from ..regions.window import Window
from ..regions.workers import Workers
from ..regions.working import WorkingModel
from .refine import Step, refine

# Regions that still move after this many sweeps misfit, and the last step says so.
_MAX_SWEEPS = 4

# The windows that are held at once: 60 MB.
_MAX_WINDOWS = 200

# A stage with this many shots for each Pauli fixes a phase well enough to look 4.2 times as far,
# which passes from each of six Chebyshev nodes to the next. With fewer it looks half as far.
_SHOTS_FOR_LONG_REACH = 2000
_LONG_REACH = 4.2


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
        growth = _LONG_REACH / (1 if shots[known - 1] > _SHOTS_FOR_LONG_REACH * 4**locality else 2)
        reached = int(np.searchsorted(times, growth * result[-1], side="right")) - 1
        result.append(float(times[max(known, reached)]))
    return result


def settle(
    model: WorkingModel,
    regions: Sequence[Support],
    stale: Iterable[Support],
    horizon: float,
    workers: Workers,
) -> tuple[WorkingModel, dict[Support, Step]]:
    """Refit the ``stale`` regions, and those that overlap any that move, until all are still.

    Regions that share no qubit run together, so the result does not depend on the executor.
    Returns the new model and the last step of each region refitted. A region whose numbers break
    down has none, and keeps its old model for the last step to judge.
    """
    holding = defaultdict(list)
    for region in regions:
        for qubit in region:
            holding[qubit].append(region)
    stale, steps = set(stale), {}
    rounds = _disjoint_rounds(regions, holding.values())
    batches = [r[i : i + _MAX_WINDOWS] for r in rounds for i in range(0, len(r), _MAX_WINDOWS)]
    for batch in batches * _MAX_SWEEPS:
        windows = [model.window(region, horizon) for region in batch if region in stale]
        terms: Terms = {}
        flaws: dict[Key, float] = {}
        doubts: dict[Key, float] = {}
        for window, step in zip(windows, workers.map(refine, windows)):
            if not isinstance(step, Verdict):
                layout, unseen = window.layout, _seen_better_elsewhere(window, step)
                spans = zip(layout.on(window.qubits), layout.span.values())
                terms |= {
                    support: step.theta[span] for support, span in spans if support not in unseen
                }
                flaws |= step.flaws
                doubts |= {key: error for key, error in step.doubts.items() if key[1] not in unseen}
                steps[window.qubits] = step
                if not step.settled:
                    stale.update(other for qubit in window.qubits for other in holding[qubit])
            else:
                steps.pop(window.qubits, None)
            stale.discard(window.qubits)
        model = model.updated(terms, flaws, doubts) if windows else model
    return model, steps


def _seen_better_elsewhere(window: Window, step: Step) -> list[Support]:
    """An unreadable qubit's own terms show only in the windows of the qubits that it couples to."""
    if step.theta[window.layout.weight > 1].any():
        return []
    coupled = {qubit for support in window.outside for qubit in support}
    seen = readable(window.at(step.theta, step.flaws).readout)
    return [(qubit,) for qubit, clear in zip(window.qubits, seen) if not clear and qubit in coupled]


def _disjoint_rounds(
    regions: Sequence[Support], overlapping: Iterable[Sequence[Support]]
) -> list[list[Support]]:
    graph = rustworkx.PyGraph(multigraph=False)
    node = dict(zip(regions, graph.add_nodes_from(regions)))
    for group in overlapping:
        graph.add_edges_from_no_data([(node[a], node[b]) for a, b in combinations(group, 2)])
    rounds = defaultdict(list)
    for index, colour in sorted(rustworkx.graph_greedy_color(graph).items()):
        rounds[colour].append(regions[index])
    return [rounds[colour] for colour in sorted(rounds)]
