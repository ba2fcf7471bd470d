"""From the framework's data to records, in the order run and with what is missing noted."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any


def records_of(
    data: Sequence[Mapping[str, Any]], design: Mapping[str, Any]
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the usable circuits as records, and a warning for each thing that is amiss.

    Jobs finish in any order, and runs may have been merged. A run is known by its seed and, where
    a seed ran twice, by its job.
    """
    seen: Counter[tuple[int, int]] = Counter()
    ordered, unusable = [], 0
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
    return records, notes
