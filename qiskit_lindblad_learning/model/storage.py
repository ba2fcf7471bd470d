"""The version that every stored form carries.

Saved JSON names classes by module, so a class with ``__json_encode__`` must stay importable
from where it is.
"""

from collections.abc import Mapping
from typing import Any

FORMAT_VERSION = 3


def stamped(**fields: Any) -> dict[str, Any]:
    """Return the fields together with the current format version."""
    return {"format_version": FORMAT_VERSION, **fields}


def check_version(what: str, stored: Mapping[str, Any]) -> None:
    """Refuse a stored form that this release cannot read."""
    version = stored.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{what} must carry a format_version of 1 or more, got {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{what} was saved in format version {version}, but this release reads up to "
            f"version {FORMAT_VERSION}. Upgrade qiskit-lindblad-learning."
        )
