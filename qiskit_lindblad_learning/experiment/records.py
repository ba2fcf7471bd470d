"""From the framework's data to records, in the order run and with what is missing noted."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtri

from ..model.paulis import BASES, STATES

_COIN_TOSSES = {(s, b) for i, s in enumerate(STATES) for b in BASES if b != BASES[i // 2]}


def records_of(
    data: Sequence[Mapping[str, Any]], design: Mapping[str, Any]
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the usable circuits as records, and a warning for each thing that is amiss.

    Jobs finish in any order, and runs may have been merged. A run is known by its seed and, where
    a seed ran twice, by its job.
    """
    seen: Counter[tuple[int, int]] = Counter()
    ordered: list[tuple[tuple[int, int, int], dict[str, Any]]] = []
    unusable = 0
    for datum in sorted(data, key=lambda datum: str(datum.get("job_id"))):
        metadata, counts = datum.get("metadata") or {}, datum.get("counts")
        if (
            not counts
            or not any(counts.values())
            or not {"time", "prep", "basis"} <= metadata.keys()
        ):
            unusable += 1
            continue
        seed, index = metadata.get("seed", 0), metadata.get("index", len(ordered))
        ordered.append(((seed, seen[seed, index], index), {**metadata, "counts": counts}))
        seen[seed, index] += 1
    ordered.sort(key=lambda item: item[0])
    records = [record for _, record in ordered]

    notes = []
    if unusable:
        notes.append(f"{unusable:,} results without counts or settings were left out")
    runs = len({key[:2] for key, _ in ordered})
    planned, found = design["num_settings"], Counter(record["time"] for record in records)
    # Merged runs may have other designs, so only this one's nodes can be counted.
    lacking = {time: -found[time] % planned if found[time] else planned for time in design["times"]}
    if runs > 1:
        notes.append(f"the data holds {runs} runs, {len(records):,} circuits, analysed as one")
    if missing := sum(lacking.values()):
        note = f"{missing:,} of {max(runs, 1) * planned * len(lacking):,} circuits are missing"
        if empty := [f"{time:.3g}" for time in lacking if not found[time]]:
            note += f", among them all at time {', '.join(empty)}"
        notes.append(f"{note}; a job may have failed. Error bars are wider for it")
    if _share_a_stream(records):
        notes.append(
            "the circuits seem to share one random stream, so the error bars are wrong. A seeded "
            "sampler does this on simulators: run with backend_run=True or without seed_simulator"
        )
    return records, notes


def _share_a_stream(records: Sequence[Mapping[str, Any]]) -> bool:
    """Whether the first qubit's coin tosses at t = 0 vary far less than shot noise would."""
    tosses = [
        record["counts"]
        for record in records
        if record["time"] == 0 and (record["prep"][-1], record["basis"][-1]) in _COIN_TOSSES
    ][:200]
    shots = np.array([sum(counts.values()) for counts in tosses])
    if len(tosses) < 12 or not 20 <= shots.min() <= shots.max() <= 1e6:
        return False
    ones = np.array([sum(n for key, n in counts.items() if key[-1] == "1") for counts in tosses])
    share = ones.sum() / shots.sum()
    scatter = np.sum((ones - share * shots) ** 2 / shots)
    return bool(scatter < share * (1 - share) * chdtri(len(tosses) - 1, 1 - 1e-7))
