"""Check the settings of a build."""

from collections.abc import Mapping
from typing import Any

from lifmoments.fastpath.table import TableError


def check_range(
    given: Mapping[str, Any], name: str, low: float, high: float, why: str = ""
) -> None:
    """Raise if the setting is given, and is not a number from `low` to `high`."""
    value = given.get(name, low)
    if not (isinstance(value, int | float) and low <= value <= high):
        raise TableError(f"{name} must be from {low:g} to {high:g}, got {value!r}{why}")
