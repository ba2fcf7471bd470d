"""Checks of the experiment's options."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit

from ..design import budget
from ..model import checks
from ..model.supports import MAX_LOCALITY
from .evolution import check_evolution
from .stored_circuits import repaired


def checked_options(options: Mapping[str, Any], qubits: Sequence[int]) -> dict[str, Any]:
    """Return the options as plain Python values, which both JSON encoders keep."""
    result = {
        name: repaired(v) if isinstance(v, QuantumCircuit) else v for name, v in options.items()
    }
    result["locality"] = checks.integer("locality", options["locality"], 1, MAX_LOCALITY)
    result["supports"] = plain_supports(options["supports"])
    result["balanced"] = bool(options["balanced"])
    for name in ("strength", "max_time"):
        if options[name] is not None:
            result[name] = checks.positive(name, options[name])
    ranges = {"num_times": (2, budget.MAX_TIMES), "num_settings": (1,), "seed": (0,)}
    for name, limits in ranges.items():
        if options[name] is not None:
            result[name] = checks.integer(name, options[name], *limits)
    budget.check_circuits(result["num_times"] or 2, result["num_settings"] or 1, len(qubits))
    if options["evolution"] is not None:
        check_evolution(result["evolution"], len(qubits))
    return result


def plain_supports(supports: Any) -> str | list[list[int]]:
    """Return a ``supports`` argument as a known name or as lists of ints."""
    if isinstance(supports, str) or not isinstance(supports, Iterable):
        return checks.one_of("supports", supports, ("auto", "all", "coupling"))
    return [list(checks.distinct_qubits("each entry of supports", group)) for group in supports]
