"""Looking for interactions outside the supports."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from ...algebra.chance import TERMS, threshold
from ...algebra.paulis import Support
from ...algebra.supports import AUTO_ALL_QUBITS, connected_triples, num_coefficients
from ..regions.verdicts import Verdict
from ..regions.window import Window
from ..regions.workers import Workers
from ..regions.working import WorkingModel
from .probe import Finding, bloch_vectors, probe
from .screening import screen_pairs

# Up to this many pairs, testing each is as quick as screening them.
_MAX_UNSCREENED_PAIRS = 30

# The screening is rough, so it nominates a pair at this share of the threshold of discovery. A
# fixed z-score would nominate a fixed share of all pairs by chance.
_NOMINATED = 0.82

# More nominees than any device has couplers would only be echoes of the strongest.
_MAX_CANDIDATES_PER_QUBIT = 6


def discovery_threshold(num_qubits: int) -> float:
    """Return the z-score at which an interaction outside the supports counts as found."""
    tests = math.comb(num_qubits, 2) * num_coefficients(2)
    # Pairs and triples share the rate. On few qubits, the score's tails call for a floor.
    return threshold(max(tests, 5 * TERMS), share=0.5)


def candidate_pairs(
    model: WorkingModel,
    supports: Sequence[Support],
    qubits: Support,
    horizon: float,
    workers: Workers,
    vectors: Callable[[Window], np.ndarray] = bloch_vectors,
    min_z: float | None = None,
) -> list[Support]:
    """Return the pairs of ``qubits`` outside ``supports`` that deserve a closer look."""
    if not model.data.joint:
        return []
    among = set(qubits)
    known = {support for support in supports if len(support) == 2 and among.issuperset(support)}
    if math.comb(len(qubits), 2) - len(known) <= _MAX_UNSCREENED_PAIRS:
        return [pair for pair in combinations(qubits, 2) if pair not in known]
    min_z = min_z or _NOMINATED * discovery_threshold(len(model.data.qubits))
    found = screen_pairs(model, qubits, horizon, workers, vectors, min_z)
    ranked = sorted(found.keys() - known, key=lambda pair: (-found[pair], pair))
    return ranked[: _MAX_CANDIDATES_PER_QUBIT * len(qubits)]


def candidate_triples(model: WorkingModel, supports: Sequence[Support]) -> list[Support]:
    """Return the triples outside ``supports`` that are few enough, or connected, to be tested."""
    qubits, known = model.data.qubits, set(supports)
    pairs = [support for support in supports if len(support) == 2]
    if len(qubits) <= AUTO_ALL_QUBITS:
        triples: list[Support] = list(combinations(qubits, 3))
    elif len(pairs) <= 3 * len(qubits):
        triples = connected_triples(pairs)
    else:
        triples = connected_triples(pair for pair in pairs if pair in model.terms)
    # An unreadable qubit's model is too rough to blame its neighbours for what is left over.
    readable = {qubit for qubit in qubits if model.readable(qubit)}
    return [triple for triple in triples if triple not in known and readable.issuperset(triple)]


def confirm(
    model: WorkingModel, candidates: Sequence[Support], horizon: float, workers: Workers
) -> tuple[dict[Support, Finding], dict[Support, Verdict]]:
    """Return the candidates that show a term, and those whose test broke down."""
    windows = (model.window(qubits, horizon) for qubits in candidates)
    results = dict(zip(candidates, workers.map(probe, windows)))
    needed = discovery_threshold(len(model.data.qubits))
    return (
        {s: r for s, r in results.items() if isinstance(r, Finding) and r.z > needed},
        {s: r for s, r in results.items() if isinstance(r, Verdict)},
    )


def strongest(findings: dict[Support, Finding]) -> list[Support]:
    """Return the findings that are not just echoes of a stronger one on the same qubit."""
    best: dict[int, float] = defaultdict(float)
    for qubits, finding in findings.items():
        for qubit in qubits:
            best[qubit] = max(best[qubit], finding.z)
    return [s for s, finding in findings.items() if all(2 * finding.z > best[q] for q in s)]
