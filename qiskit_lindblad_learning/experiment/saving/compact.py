"""Results in a form for saving that takes one bit for each measured bit, and loses nothing."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...data.outcomes import bit_table

_HEXADECIMAL = re.compile("0x(0|[1-9a-f][0-9a-f]*)")


def pack(results: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the results without their outcomes, and the outcomes of all as one string of bytes.

    Counts or memory that are not plain bitstrings stay as they are.
    """
    entries, blocks = [], []
    for result in results:
        rest = dict(result)
        layout: dict[str, Any] = {}
        counts, memory = rest.get("counts"), rest.get("memory")
        if isinstance(memory, list) and (spelled := _from_hexadecimal(memory, counts)):
            memory, layout["hexadecimal"] = spelled, True
        if isinstance(memory, list) and (shots := _bits(memory)) is not None:
            layout["memory"] = list(shots.shape)
            blocks.append(np.packbits(shots).tobytes())
            del rest["memory"]
        if isinstance(counts, Mapping):
            if "memory" in layout and counts == Counter(memory):
                layout["counted"] = True
                del rest["counts"]
            elif (keys := _bits(list(counts))) is not None:
                layout["counts"] = list(keys.shape)
                blocks.append(np.packbits(keys).tobytes())
                # On many qubits nearly every outcome is seen once.
                rest["counts"] = [[i, n] for i, n in enumerate(counts.values()) if n != 1]
        entries.append({"rest": rest, "layout": layout})
    return {"entries": entries, "bits": b"".join(blocks)}


def unpack(packed: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the results that :func:`pack` was given."""
    stream, place = np.frombuffer(packed["bits"], np.uint8), 0

    def take(number: int, width: int) -> list[str]:
        nonlocal place
        start, place = place, place + -(-number * width // 8)
        letters = np.unpackbits(stream[start:place], count=number * width) + np.uint8(ord("0"))
        text = letters.tobytes().decode()
        return [text[i : i + width] for i in range(0, len(text), width)]

    results = []
    for entry in packed["entries"]:
        result, layout = dict(entry["rest"]), entry["layout"]
        if "memory" in layout:
            result["memory"] = take(*layout["memory"])
        if "counted" in layout:
            result["counts"] = dict(Counter(result["memory"]))
        elif "counts" in layout:
            keys, others = take(*layout["counts"]), result["counts"]
            result["counts"] = dict.fromkeys(keys, 1) | {keys[i]: n for i, n in others}
        if "hexadecimal" in layout:
            result["memory"] = [hex(int(shot, 2)) for shot in result["memory"]]
        results.append(result)
    return results


def _from_hexadecimal(memory: list[Any], counts: Any) -> list[str] | None:
    """Respell the memory of ``backend.run`` as bitstrings, if that can be undone exactly."""
    if not memory or not all(isinstance(s, str) and _HEXADECIMAL.fullmatch(s) for s in memory):
        return None
    numbers = [int(shot, 16) for shot in memory]
    width = max(max(numbers).bit_length(), len(str(next(iter(counts or "0")))))
    return [f"{number:0{width}b}" for number in numbers]


def _bits(outcomes: list[Any]) -> np.ndarray | None:
    if not outcomes or not isinstance(outcomes[0], str) or not outcomes[0]:
        return None
    return bit_table(outcomes, len(outcomes[0]))
