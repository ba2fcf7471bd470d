"""Sets of qubits on which terms may sit, and how many of them one request may hold."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import rustworkx

from . import checks
from .paulis import Support

MAX_LOCALITY = 3
MAX_QUBITS = 1_000
MAX_COEFFICIENTS = 1_000_000

#: Up to this many qubits, ``supports="auto"`` means every set.
AUTO_ALL_QUBITS = 8


def num_coefficients(size: int) -> int:
    """Count the real coefficients that act on exactly ``size`` given qubits."""
    return 15**size - 3**size


def closure(supports: Iterable[Sequence[int]]) -> list[Support]:
    """Return the supports and all their non-empty subsets, smallest first."""
    subsets = {
        subset
        for support in supports
        for size in range(1, len(support) + 1)
        for subset in combinations(sorted(support), size)
    }
    return sorted(subsets, key=lambda support: (len(support), support))


def largest(supports: Sequence[Support]) -> list[Support]:
    """Return the supports that lie inside no other: the regions."""
    inner = {part for s in supports for size in range(len(s)) for part in combinations(s, size)}
    return [support for support in supports if support not in inner]


def neighbours(supports: Iterable[Sequence[int]]) -> defaultdict[int, set[int]]:
    """Map each qubit to the others with which it shares a support."""
    result: defaultdict[int, set[int]] = defaultdict(set)
    for support in supports:
        for qubit in support:
            result[qubit].update(other for other in support if other != qubit)
    return result


def clusters(groups: Iterable[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """Merge overlapping groups into sorted, disjoint clusters."""
    groups = list(groups)
    graph = rustworkx.PyGraph()
    node = {item: graph.add_node(item) for item in {item for group in groups for item in group}}
    graph.add_edges_from_no_data([(node[g[0]], node[item]) for g in groups for item in g[1:]])
    parts = rustworkx.connected_components(graph)
    return sorted(tuple(sorted(graph[index] for index in part)) for part in parts)


def connected_triples(edges: Iterable[Sequence[int]]) -> list[Support]:
    """Return the sets of three qubits that the edges connect."""
    stars = neighbours(edges).items()
    return sorted(
        {tuple(sorted((q, *ends))) for q, near in stars for ends in combinations(near, 2)}
    )


def resolve(
    supports: Any, qubits: Sequence[int], locality: int, coupling: Any = None
) -> list[Support]:
    """Turn a ``supports`` argument into the list of every support, subsets included."""
    locality = min(checks.integer("locality", locality, 1, MAX_LOCALITY), len(qubits))
    if len(qubits) > MAX_QUBITS:
        raise ValueError(
            f"at most {MAX_QUBITS:,} qubits can be learned at once, got {len(qubits):,}. "
            "Split the device."
        )
    chosen: list[Support]
    if not isinstance(supports, str):
        chosen = _listed("supports", supports, qubits, locality)
    elif checks.one_of("supports", supports, ("auto", "all", "coupling")) == "all" or (
        supports == "auto" and len(qubits) <= AUTO_ALL_QUBITS
    ):
        _check_size({size: math.comb(len(qubits), size) for size in range(1, locality + 1)})
        chosen = list(combinations(qubits, locality))
    elif locality == 1:
        chosen = []
    elif coupling is None and supports == "coupling":
        raise ValueError(
            "supports='coupling' needs a coupling map, got none. Use 'auto' or 'all', or list "
            "the supports."
        )
    else:
        chosen = _listed("coupling", [] if coupling is None else coupling, qubits, 2)
        if locality == 3:
            _check_size({3: sum(math.comb(len(n), 2) for n in neighbours(chosen).values()) // 3})
            chosen = chosen + connected_triples(chosen)
    result = closure([*chosen, *((qubit,) for qubit in qubits)])
    _check_size({size: sum(len(s) == size for s in result) for size in range(1, locality + 1)})
    return result


def _listed(name: str, groups: Any, qubits: Sequence[int], locality: int) -> list[Support]:
    if not isinstance(groups, Iterable):
        raise ValueError(f"{name} must be a list of tuples of qubits, got {groups!r}")
    known = set(qubits)
    result = [checks.distinct_qubits(f"each entry of {name}", group) for group in groups]
    for group in result:
        if not known.issuperset(group):
            raise ValueError(f"{name} must use the qubits {list(qubits)}, got {group}")
        if len(group) > locality:
            raise ValueError(
                f"each entry of {name} must hold at most {locality} qubits (the locality), "
                f"got {group}"
            )
    return result


def _check_size(num_supports: dict[int, int]) -> None:
    total = sum(count * num_coefficients(size) for size, count in num_supports.items())
    if total > MAX_COEFFICIENTS:
        size = max(num_supports)
        raise ValueError(
            f"supports asks for {total:,} coefficients ({num_supports[size]:,} sets of {size} "
            f"qubits), and the limit is {MAX_COEFFICIENTS:,}. Lower the locality, use "
            "supports='auto' or 'coupling', list the supports, or take fewer qubits."
        )
