"""Each circuit's counts: from a row for each outcome, a column for each, or one cell for all."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any

from ..algebra import checks
from .columns import IDENTITY, Columns
from .labels import measured_width, setting_of
from .outcomes import Spelling

#: Dictionaries, by the name to give each in a message.
Entries = dict[str, dict[str, Any]]

#: Probabilities that were rounded for a table add up to 1 within this.
ROUNDING = 0.02


def from_rows(rows: Entries, columns: Columns) -> Entries:
    """Gather a row for each outcome into circuits.

    Adjacent rows of one setting are a circuit. If a setting's circuits then differ in their
    totals, the table may be in another order, and all rows of a setting are added up instead.
    """
    label = columns.label
    numbers = _as_numbers({row["outcome"] for row in rows.values()})
    for name, row in rows.items():
        row["count"] = checks.positive(f"{name}[{label['count']!r}]", row["count"], or_zero=True)
        row["outcome"] = numbers.get(row["outcome"], row["outcome"])
        outcome = row["outcome"]
        width = isinstance(outcome, str) and measured_width(row)
        if width and (len(outcome) != width or outcome.strip("01")):
            Spelling(width, {}).bits(f"{name}[{label['outcome']!r}]", [outcome])
    if all("shots" in row and row["count"] <= 1 for row in rows.values()) and any(
        row["count"] % 1 for row in rows.values()
    ):
        for name, row in rows.items():
            row["count"] *= checks.positive(f"{name}[{label['shots']!r}]", row["shots"])
    pieces: Entries = {}
    by_setting: dict[tuple, list[str]] = defaultdict(list)
    last, counts = None, Counter[Any]()
    for name, row in rows.items():
        setting = (*setting_of(row), *(str(row.get(key)) for key in ("time", *IDENTITY)))
        if setting != last or row["outcome"] in counts:
            last, counts = setting, Counter()
            pieces[name] = {**row, "counts": counts}
            by_setting[setting].append(name)
        counts[row["outcome"]] = row["count"]
    for first, *others in by_setting.values():
        # Rows that were sorted by outcome are parts of a circuit, and none lacks the other outcome.
        own = [pieces[name] for name in (first, *others)]
        parts = (len(p["counts"]) == 1 and p["counts"].total() != p.get("shots") for p in own)
        if len({outcome for piece in own for outcome in piece["counts"]}) > 1 and any(parts):
            for piece in own:
                piece.pop("shots", None)
    _complete(pieces, columns)
    totals = [[pieces[name]["counts"].total() for name in names] for names in by_setting.values()]
    if any(max(each) - min(each) > 1e-6 * max(each) for each in totals):
        for first, *others in by_setting.values():
            for name in others:
                pieces[first]["counts"].update(pieces.pop(name)["counts"])
            if others:
                pieces[first].pop("shots", None)
    return pieces


def from_columns(rows: Entries, columns: Columns) -> Entries:
    """Take each row as a circuit, with a column for each outcome."""
    outcomes: dict[str, Any] = dict(columns.outcomes)
    # Only a full set can be numbers: n0, n1 and n2 may as well count the ones of three qubits.
    if all(2 ** measured_width(row) == len(outcomes) for row in rows.values()):
        numbers = _as_numbers(set(outcomes.values()))
        outcomes = {label: numbers.get(each, each) for label, each in outcomes.items()}
    for name, row in rows.items():
        check = checks.probability if columns.shares else _count
        values = {
            label: check(f"{name}[{label!r}]", row[label]) for label in outcomes if label in row
        }
        scale = 1.0
        if columns.shares:
            if "shots" not in row:
                raise ValueError(
                    f"{name} must have its 'shots' beside {next(iter(values))!r}, since the error "
                    "bars depend on them, got none"
                )
            scale = checks.positive(f"{name}[{columns.label['shots']!r}]", row["shots"])
            if len(outcomes) > 1 and abs(sum(values.values()) - 1) > ROUNDING:
                raise ValueError(f"{name} must have probabilities that add up to 1, got {values}")
        # A column for leakage does no harm while it is empty.
        row["counts"] = {
            outcomes[label]: scale * value
            for label, value in values.items()
            if value or outcomes[label] != "2"
        }
    # A pivot table leaves a zero blank. The total tells that from a count that was lost.
    totals = Counter(sum(row["counts"].values()) for row in rows.values())
    for name, row in rows.items():
        total = sum(row["counts"].values())
        blank = [label for label in outcomes if label not in row]
        if blank and not columns.shares and total != row.get("shots", total * (totals[total] > 1)):
            raise ValueError(f"{name}[{blank[0]!r}] must have a value, got none. Write 0 for none.")
    _complete(rows, columns)
    return rows


def from_cells(rows: Entries, columns: Columns) -> Entries:
    """Take each row as a circuit, whose counts or memory are one value."""
    for name, row in rows.items():
        if "count" not in row:
            continue
        row["counts"] = counts = row.pop("count")
        if isinstance(counts, Real | str):
            raise ValueError(
                f"{name}[{columns.label['count']!r}] must be a dictionary by outcome, got "
                f"{counts!r:.60}. If it counts one outcome, name the column n0 or n1."
            )
    single = {
        name: row | {"counts": dict(row["counts"])}
        for name, row in rows.items()
        if "shots" in row and "memory" not in row and measured_width(row) == 1
        if isinstance(row["counts"], Mapping)
        if all(isinstance(n, Real) for n in row["counts"].values())
    }
    # Among probabilities, a 1 is all of the shots.
    values = [n for row in single.values() for n in row["counts"].values()]
    if not any(n % 1 for n in values) and max(values, default=0) > 1:
        _complete(single, columns)
    return rows | single


def _count(name: str, value: Any) -> float:
    return checks.positive(name, value, or_zero=True)


def _short(circuit: Mapping[str, Any]) -> bool:
    """Whether the counts miss the stated shots by more than rounding does."""
    total, shots = sum(circuit["counts"].values()), circuit.get("shots")
    return isinstance(shots, Real) and abs(total - float(shots)) > ROUNDING * float(shots)


def _complete(circuits: Entries, columns: Columns) -> None:
    """Give the rest of its shots to the outcome that a qubit's circuit does not list."""
    label = columns.label.get("shots", "shots")
    listed = {outcome for circuit in circuits.values() for outcome in circuit["counts"]}
    short = [name for name, each in circuits.items() if len(each["counts"]) > 1 and _short(each)]
    varying = len({sum(circuit["counts"].values()) for circuit in circuits.values()}) > 1
    for name, circuit in circuits.items():
        counts, width = circuit["counts"], measured_width(circuit)
        # Where whole circuits fall short too, shots were discarded, and none is the other outcome.
        if len(counts) == 1 and width == 1 and "shots" in circuit and not short:
            ((outcome, count),) = counts.items()
            shots = checks.positive(f"{name}[{label!r}]", circuit["shots"], or_zero=True)
            if count > shots:
                raise ValueError(
                    f"{name}[{label!r}] must be at least its count {count:g}, got {shots:g}"
                )
            other = {"0": "1", "1": "0", "0x0": "0x1", "0x1": "0x0", 0: 1, 1: 0}
            key = outcome.strip("' ") if isinstance(outcome, str) else outcome
            if key in other and count < shots:
                counts[other[key]] = shots - count
        elif (
            (len(listed) == 1 and (varying or columns.outcomes) and (width == 1 or _short(circuit)))
            or (columns.outcomes and len(listed) < 2**width and _short(circuit))
            or (len(listed) == 1 and varying and len(circuits) > 2)
        ):
            raise ValueError(
                f"{name} must have the counts of every outcome, or for one qubit those of one "
                f"outcome beside its 'shots', got only those of {sorted(map(str, listed))}"
            )
    if short:
        first = circuits[short[0]]
        warnings.warn(
            f"the counts of {len(short):,} circuits do not add up to their {label!r}: {short[0]} "
            f"has {sum(first['counts'].values()):g} of {first['shots']:g}. The counts were used.",
            stacklevel=7,
        )


def _as_numbers(outcomes: set[Any]) -> dict[str, int]:
    """Return outcomes as numbers if some have lost their leading zeros, as in a spreadsheet."""
    digits = {text: text.strip().removesuffix(".0") for text in outcomes if isinstance(text, str)}
    # Outcomes of one length are bitstrings, and a leading zero shows that none were dropped.
    if len(set(map(len, digits.values()))) > 1 or digits.keys() & {"2", "3", "0.0", "1.0"}:
        padded = any(len(text) > 1 and text[0] == "0" for text in digits.values())
        if not padded and all(text.isdecimal() for text in digits.values()):
            return {text: int(number) for text, number in digits.items()}
    return {}
