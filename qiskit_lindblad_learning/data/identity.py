"""What tells one experiment's jobs from another's, and the tags by which they are found."""

import re
import secrets
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..dynamics.blocks import split_layer

#: Every job has this tag, and its run's own.
PACKAGE_TAG = "lindblad-learning"

_RUN_TAG = re.compile("lindblad-([0-9a-f]{8})-[0-9a-f]{6}")


def setup_of(qubits: Sequence[int], options: Mapping[str, Any]) -> str:
    """Return a digest of the qubits in their order, and of what they do between the pulses."""
    does: list = []
    if (layer := options["layer"]) is not None:
        each = [(g.qubits, g.transfer) for g in split_layer(layer, qubits)]
        does = ["layer", *((on, np.rint(1e4 * m).astype(int).tolist()) for on, m in each)]
    elif (circuit := options["evolution"]) is not None:
        does = [(s.name, [circuit.find_bit(q).index for q in s.qubits]) for s in circuit.data]
    return f"{zlib.crc32(repr([list(qubits), does]).encode()):08x}"


def new_tag(setup: str) -> str:
    """Return a tag for one run. It keeps to the 24 characters that any service takes."""
    return f"lindblad-{setup}-{secrets.token_hex(3)}"


def is_tag(text: Any) -> bool:
    """Whether it is a run's tag."""
    return isinstance(text, str) and bool(_RUN_TAG.fullmatch(text))


def setups_of(design: Mapping[str, Any]) -> set[str]:
    """Return the digests that the circuits and tags of a stored design may have."""
    return {each["setup"] for each in (design, *design.get("parts", ()))}


def check_setups(
    setups: set[str], labels: Iterable[Mapping[str, Any]], tags: Iterable[str] = ()
) -> None:
    """Refuse circuits or tags of another setup. Those of releases up to 0.2.0 do not say."""
    found = {label.get("setup") for label in labels} | {t.split("-")[1] for t in tags if is_tag(t)}
    if found - {*setups, None}:
        raise ValueError(
            "the jobs must come from an experiment on the same qubits in the same order, with the "
            "same layer or evolution, got some of another experiment"
        )
