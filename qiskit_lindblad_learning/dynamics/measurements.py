"""The instructions that measure a qubit."""

import re
from functools import lru_cache


@lru_cache(256)
def is_measurement(name: str) -> bool:
    """Whether it names ``measure``, or a device's mid-circuit one, such as ``measure_2``."""
    return bool(re.fullmatch("measure(_[0-9]+)?", name))
