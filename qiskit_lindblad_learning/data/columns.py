"""What the columns of a table mean, under the names that people give them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from ..algebra.units import is_physical

# Patterns for a label's words, run together.
_FIELDS = {
    "time": r"t|tau|τ|xval|times?|duration"
    r"|(ramsey|free)?(delay|wait|waiting|idle|idling|evolution)(s|times?)?",
    "depth": r"(circuit)?depths?|(n|num|numberof)?(layers|cycles|gates)",
    "unit": r"(t|time|delay)?units?",
    "prep": r"(state)?prep(aration|ared)?s?|(prep|prepared|init|initial|input)state|init(ial)?",
    "basis": r"(meas|measure|measurement|readout)?(basis|bases|axis)|meas(ure|urement)?|pauli",
    "state": r"state",
    "outcome": r"outcomes?|bitstrings?|bits?|results?|(measured|final)state",
    "count": r"counts?|occurrences",
    "probability": r"p|prob|probability|probabilities",
    "n": r"n",
    "shots": r"(n|num|numberof|total)?shots|n?total(counts?)?|n?trials",
    "qubit": r"q|(physical)?qubit(id|idx|index|no|number|name|label)?",
    "frame": r"frames?(id|index)?",
    "memory": r"memory",
}
_STATE = r"(\d+|g|e|ground|excited|zeros?|ones?)"
_BITS = {"g": "0", "ground": "0", "zero": "0", "e": "1", "excited": "1", "one": "1"}
_OUTCOMES = {
    "number": rf"(?:n|c|num|counts?|shots|outcome)?(?:of)?{_STATE}(?:counts?)?",
    "share": rf"(?:p|pr|prob|probability|pop|population|frac|fraction)(?:of)?{_STATE}"
    r"|(ground|excited)(?:state)?(?:pop|population|prob|probability)",
}

#: Further columns that tell one circuit from another.
IDENTITY = ("frame", "qubit", "circuit", "job_id", "seed", "repeat", "rep")

# These say nothing about what ran.
_REMARKS = re.compile(
    r"(unnamed\d*|notes?|comments?|remarks?|id|index|idx|row|no|date|datetime|timestamp|operator"
    r"|user|circuit|jobid|seed|repeat|rep|metadata|(p1?)?(std|stderr|err|error|sigma))?"
)


class Meaning(NamedTuple):
    """A field, with the unit of a time or the outcome that a column counts."""

    field: str
    detail: str = ""


def plain_text(cell: Any) -> str:
    """Return text without case, padding, quotes or a byte-order mark."""
    # The first is a micro sign in UTF-8 that was read as Latin-1.
    text = unicodedata.normalize("NFKC", str(cell).replace("\xc2\xb5", "u"))
    return text.strip("\ufeff\"' \t").lower()


def unit_in(cell: Any) -> str:
    """Return the unit of time that a text such as ``[µs]`` or ``usec`` spells, or ``""``."""
    text = plain_text(cell).strip("()[]{}<>#/. ")
    text = re.sub(r"^(in|units?:?) ", "", text)
    text = re.sub(r"^(.?s)ecs?$", r"\1", text)
    text = re.sub(r"^(\w{4,5})[ -]?s(ecs?|econds?)?$", r"\1second", text)
    return text if is_physical(text) else ""


@lru_cache(maxsize=4096)
def meaning(label: str) -> Meaning:
    """Return what a label stands for. The field is empty if that is not known.

    >>> meaning("Delay [ns]"), meaning("P(1)")
    (Meaning(field='time', detail='ns'), Meaning(field='share', detail='1'))
    """
    text = plain_text(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label))
    if bracket := re.fullmatch(r"([^(\[{</]+)[(\[{</](.+?)[)\]}>]?", text):
        base, unit = meaning(bracket[1]), bracket[2].strip()
        if base.field == "time":
            return Meaning("time", unit_in(unit) or unit)
        if base.field == "depth" or unit in ("#", "-", "counts", "shots"):
            return base
    suffix = re.fullmatch(r"(.+?)(?:[ _-]in)?[ _.,-]{1,4}(\w{1,20})", text)
    if suffix and meaning(suffix[1]).field == "time" and (unit_in(suffix[2]) or suffix[2] == "dt"):
        return Meaning("time", unit_in(suffix[2]) or "dt")
    for field, pattern in _FIELDS.items():
        if re.fullmatch(pattern, _letters(text)):
            return Meaning(field)
    for field, pattern in _OUTCOMES.items():
        if found := re.fullmatch(pattern, _letters(re.sub(r"(?<=\d)\.0$", "", text))):
            state = found[found.lastindex or 0]
            return Meaning(field, _BITS.get(state.removesuffix("s"), state))
    return Meaning("")


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


class Columns:
    """The labels of one table, by what they mean. ``name`` is the table's, for messages."""

    def __init__(self, name: str, labels: Iterable[str], counts_gates: bool):
        labels = list(labels)
        found: dict[str, list[str]] = defaultdict(list)
        for label in labels:
            found[meaning(label).field].append(label)
        found.pop("", None)
        numbers, shares = found.pop("number", []), found.pop("share", [])
        _settle(found, bool(numbers or shares), counts_gates)
        #: The label of each field that the table has.
        self.label = {field: _chosen(name, field, each) for field, each in found.items() if each}
        if self.label.keys() & {"outcome", "memory"} or "counts" in map(plain_text, labels):
            numbers = shares = []
        #: The outcome that each column holds, in a table with a column for each.
        self.outcomes = {label: meaning(label).detail for label in numbers or shares}
        #: Whether those columns hold probabilities.
        self.shares = bool(shares and not numbers)
        if len(set(self.outcomes.values())) < len(self.outcomes):
            raise ValueError(f"{name} must have one column for an outcome, got {[*self.outcomes]}")
        # Beside counts, probabilities say the same again.
        used = {*self.label.values(), *numbers, *shares, *found.get("probability", ())}
        #: The columns that are not read, and might matter.
        self.unread = [
            label
            for label in labels
            if label not in used and not _REMARKS.fullmatch(_letters(plain_text(label)))
        ]


def _settle(found: dict[str, list[str]], wide: bool, counts_gates: bool) -> None:
    """Give the labels whose meaning depends on the others to the fields that lack one."""

    def offer(source: str, field: str) -> None:
        if source in found and field not in found:
            found[field] = found.pop(source)

    if "depth" in found and (counts_gates or "time" not in found):
        found["time"] = found["depth"]
    offer("state", "prep")
    if not wide and "count" in found:
        offer("state", "outcome")
    if "outcome" in found:
        for source in ("n", "probability", "shots"):
            offer(source, "count")
    elif wide:
        offer("n", "shots")
    for unsettled in ("depth", "state", "n"):
        found.pop(unsettled, None)


def _chosen(name: str, field: str, labels: list[str]) -> str:
    """Of several labels for one field, the one that is the field's own name counts."""
    own = [label for label in labels if plain_text(label) == field]
    if len(chosen := own or labels) > 1:
        raise ValueError(f"{name} must have one column for the {field}, got {chosen}")
    return chosen[0]
