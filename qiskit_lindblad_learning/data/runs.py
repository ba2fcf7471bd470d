"""From the framework's data to records, in the order run and with what is missing noted."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy.special import chdtri

from ..algebra.chance import FALSE_ALARMS, TERMS
from ..algebra.paulis import BASES, STATES
from .copies import without_copies
from .identity import check_setups, setups_of
from .stored_design import design_of

# The circuits of the scan of delays are counted together, as if at this time.
_SCAN = -1.0

_COIN_TOSSES = {(s, b) for i, s in enumerate(STATES) for b in BASES if b != BASES[i // 2]}


@runtime_checkable
class Run(Protocol):
    """What is needed of the framework's ``ExperimentData``, which lies above this folder."""

    metadata: dict[str, Any]
    job_ids: list[str]
    experiment: Any

    def data(self) -> list[dict[str, Any]]: ...


def records_of(data: Run) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the usable circuits as records, and a warning for each thing that is amiss.

    Jobs finish in any order, and runs may have been merged. A run is known by its seed and, where
    a seed ran twice, by its job.
    """
    design, usable = design_of(data.metadata), labelled(data)
    if "setup" in design:
        check_setups(setups_of(design), usable)
    unique = without_copies(usable)
    seen: Counter[tuple[int, int]] = Counter()
    ordered: list[tuple[tuple[int, int, int], dict[str, Any]]] = []
    for record in sorted(unique, key=lambda record: str(record["job_id"])):
        seed, index = record["seed"], record["index"]
        ordered.append(((seed, seen[seed, index], index), record))
        seen[seed, index] += 1
    ordered.sort(key=lambda item: item[0])
    records = [record for _, record in ordered]

    notes = []
    if unusable := len(data.data()) - len(usable):
        notes.append(f"{unusable:,} results without counts or settings were left out")
    if copies := len(usable) - len(unique):
        notes.append(f"{copies:,} results are copies of others and were left out")
    own = own_round(records, design)
    seeds = {record["seed"] for record in own}
    runs = len({key[:2] for key, _ in ordered if key[0] in seeds})
    found = Counter(_SCAN if "wait" in record else record["time"] for record in own)
    # Merged runs may have other designs, so only this one's nodes can be counted.
    planned = Counter(times_run(own, design) * design["num_settings"])
    planned += {_SCAN: design.get("scanned", 0)}
    lacking = {time: -found[time] % size if found[time] else size for time, size in planned.items()}
    if runs > 1:
        notes.append(f"the data holds {runs} runs, {len(records):,} circuits, analysed as one")
    if missing := sum(lacking.values()):
        note = f"{missing:,} of {max(runs, 1) * planned.total():,} circuits are missing"
        if empty := [f"{time:.3g}" for time in lacking if time != _SCAN and not found[time]]:
            note += f", among them all at time {', '.join(empty)}"
        present = {record["job_id"] for record in usable}
        lost = [job for job in data.job_ids if job not in present]
        cause = f"the jobs {lost} gave nothing" if lost else "a job may have failed or been refused"
        notes.append(
            f"{note}; {cause}. Error bars are wider for it. experiment.resume(data) runs the rest"
        )
    if _share_a_stream(records):
        notes.append(
            "the circuits seem to share one random stream, so the error bars are wrong. A seeded "
            "sampler does this on simulators: run with backend_run=True or without seed_simulator"
        )
    return records, notes


def labelled(data: Run) -> list[dict[str, Any]]:
    """Return a record for each result that has counts and settings."""
    results = data.data()
    return [
        {
            "seed": 0,
            "index": place,
            **metadata,
            **{key: datum.get(key) for key in ("counts", "memory", "shots", "job_id")},
            **(_final_outcomes(datum, len(metadata["prep"])) if metadata.get("mid_bits") else {}),
        }
        for place, (datum, metadata) in enumerate(zip(results, labels_of(data, results)))
        if any((datum.get("counts") or {}).values()) and _has_settings(metadata)
    ]


def own_round(records: list[dict[str, Any]], design: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the records, without those of the earlier rounds that a second round's data holds."""
    return [r for r in records if r["seed"] == design["seed"]] if design.get("follows") else records


def times_run(records: Sequence[Mapping[str, Any]], design: Mapping[str, Any]) -> list[float]:
    """Return the design's times, or those of the records if they plainly ran others.

    A run that is recovered after a new calibration has a design with other default times.
    """
    records = [record for record in records if "wait" not in record]
    found = sorted({record["time"] for record in records})
    in_turn = all(found[record["index"] % len(found)] == record["time"] for record in records)
    return found if in_turn and not set(found) <= set(design["times"]) else design["times"]


def labels_of(data: Run, results: list[dict]) -> list[dict[str, Any]]:
    """Return each result's metadata, restored if the provider dropped it."""
    labels = [datum.get("metadata") or {} for datum in results]
    if results and not any(map(_has_settings, labels)):
        return _labels_by_order(data, results) or labels
    return labels


def _final_outcomes(datum: Mapping[str, Any], width: int) -> dict[str, Any]:
    """Drop the bits of mid-circuit measurements, which lie to the left of the final ones."""

    def final(outcome: str) -> str:
        if outcome.startswith("0x"):
            return f"{int(outcome, 16) % 2**width:0{width}b}"
        return outcome.replace(" ", "")[-width:]

    counts: Counter[str] = Counter()
    for outcome, number in datum["counts"].items():
        counts[final(outcome)] += number
    memory = datum.get("memory")
    return {"counts": dict(counts), "memory": None if memory is None else list(map(final, memory))}


def _has_settings(metadata: Mapping[str, Any]) -> bool:
    return {"time", "prep", "basis"} <= metadata.keys()


def _labels_by_order(data: Run, results: list[dict]) -> list[dict[str, Any]]:
    """Return the metadata that a whole run was sent with, or nothing if it is not whole."""
    design = design_of(data.metadata)
    # Templates run in another order.
    templates = any("pulses" in (datum.get("metadata") or {}) for datum in results)
    if templates or not hasattr(data.experiment, "_repeating"):
        return []
    parts = data.experiment._repeating(design)._parts()
    if len(sent := [label for part in parts for label in part._to_run()[1]]) != len(results):
        return []
    # Jobs arrive in any order, but are listed in the order submitted.
    rank = {job: place for place, job in enumerate(data.job_ids)}
    order = np.argsort([rank.get(datum.get("job_id", ""), 0) for datum in results], kind="stable")
    return [sent[place] for place in np.argsort(order)]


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
    return bool(scatter < share * (1 - share) * chdtri(len(tosses) - 1, 1 - FALSE_ALARMS / TERMS))
