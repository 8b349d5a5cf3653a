"""Send a user's function to another process, though it be a lambda or a closure."""

import io
from functools import cache
from typing import Any

import cloudpickle
import mpmath


@cache
def _mpmath_names() -> dict[int, str]:
    """The names of mpmath's functions, constants and contexts, by their identity."""
    return {id(value): name for name, value in vars(mpmath).items() if name[0] != "_"}


def _of_mpmath(name: str) -> Any:
    return getattr(mpmath, name)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """mpmath's functions are closures over its context. A copy would not work, or would keep a
    precision of its own, and so they go by name."""

    def reducer_override(self, value: Any) -> Any:
        if name := _mpmath_names().get(id(value)):
            return _of_mpmath, (name,)
        return super().reducer_override(value)


def packed(function: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(function)
    return stream.getvalue()


def unpacked(content: bytes) -> Any:
    return cloudpickle.loads(content)


def can_be_sent(function: Any) -> bool:
    """It cannot if it holds a lock, an open file or a function of ctypes, for example."""
    try:
        unpacked(packed(function))
    except Exception:  # Each kind of object refuses in its own way.
        return False
    return True
