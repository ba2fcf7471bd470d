"""Finding records that are copies of others, such as a job that was added twice.

A copy is no new evidence, yet it would narrow the error bars.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.special import gammaln, pdtrc, xlogy

Entry = TypeVar("Entry", bound=Mapping[str, Any])

# Counts that agree more easily than this, such as those of a sure outcome, prove nothing.
_TELLING = 0.2

# Records are taken for copies only if chance is ruled out this firmly.
_FALSE_ALARM = 1e-9

# No device takes more shots of one circuit.
_MAX_MEASURED = 1e7


def without_copies(records: Sequence[Entry]) -> list[Entry]:
    """Return the records that are not copies, in their order.

    A circuit of one job that appears twice is a copy. Where no job is named, or two jobs had the
    same random numbers, it takes more equal counts for equal settings than chance allows.
    """
    circuits: dict[tuple, list[int]] = defaultdict(list)
    for place, record in enumerate(records):
        keys = ("time", "prep", "basis", "frame", "wait", "seed", "index")
        circuits[tuple(str(record.get(key)) for key in keys)].append(place)
    dropped: set[int] = set()
    equals: list[list[int]] = []
    telling: list[int] = []
    expected = 0.0
    for places in circuits.values():
        if len(places) == 1:
            continue
        alike: dict[frozenset, dict[Any, int]] = defaultdict(dict)
        for place in places:
            record = records[place]
            named = record.get("job_id") is not None and record.get("index") is not None
            runs = alike[frozenset(record["counts"].items())]
            if runs.setdefault(str(record["job_id"]) if named else place, place) != place:
                dropped.add(place)
        for counts, runs in alike.items():
            values = np.array([number for _, number in counts], float)
            equals.append(list(runs.values()))
            if (chance := _chance_again(values)) < _TELLING:
                expected += chance * (len(places) - 1)
                telling += [len(runs)] * (len(runs) > 1)
    if telling and pdtrc(len(telling) - 1, expected) < _FALSE_ALARM and _measured(records):
        # Counts that were equal before the copying stay.
        fold = Counter(telling).most_common(1)[0][0]
        dropped.update(p for places in equals for p in places[math.ceil(len(places) / fold) :])
    return [record for place, record in enumerate(records) if place not in dropped]


def _measured(records: Sequence[Mapping[str, Any]]) -> bool:
    """Whether the counts can come from shots. Computed ones are equal for equal settings."""
    counts = (np.array(list(record["counts"].values()), float) for record in records)
    return not any(np.any(values % 1) or values.sum() > _MAX_MEASURED for values in counts)


def _chance_again(counts: np.ndarray) -> float:
    """Return the highest probability that any device gives exactly these counts."""
    total = counts.sum()
    log = gammaln(total + 1) + np.sum(xlogy(counts, counts / total) - gammaln(counts + 1))
    return math.exp(log)
