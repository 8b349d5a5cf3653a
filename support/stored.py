"""The plain, versioned data that public classes are pickled as.

The state of a public object is a dictionary of builtins, arrays and other public objects. It names
no private class, so that private modules can move. A class that changes what it stores raises its
version, and goes on reading the earlier ones.
"""

from collections.abc import Mapping
from typing import Any


def versioned(version: int, **data: Any) -> dict[str, Any]:
    """The state for `__getstate__` to return."""
    return {"version": version, **data}


def without_version(state: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in state.items() if name != "version"}


def version_of(state: Mapping[str, Any], owner: object, newest: int) -> int:
    """The version of a pickled state, which is 0 if a release up to 0.3.0 stored it."""
    version = int(state.get("version", 0))
    if version > newest:
        raise ValueError(
            f"this {type(owner).__name__} was stored by a later release of lifmoments, in version "
            f"{version} of its format, and this release reads up to version {newest}. Upgrade "
            "lifmoments"
        )
    return version
