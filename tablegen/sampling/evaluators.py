"""Call anyone's evaluator, whether it takes arrays or scalars, in float64 or in float32."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import numpy as np

from lifmoments._support.types import Array, Floats


def label_of(function: Callable[..., Any]) -> str:
    """A name for people to read. Nothing is ever imported by it."""
    # mpmath's functions know only the name of the wrapper that made them.
    if known := next((name for name, value in vars(mpmath).items() if value is function), None):
        return f"mpmath:{known}"
    name = getattr(function, "__qualname__", None) or getattr(
        function, "__name__", type(function).__name__
    )
    module = getattr(function, "__module__", None)
    return f"{module}:{name}" if module else str(name)


def _as_float32(column: Floats) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return column.astype(np.float32)


class Evaluator:
    """A function under test. Where it raises, its result is NaN."""

    def __init__(self, function: Callable[..., Any], point: Floats, **options: Any) -> None:
        """Learn from one easy point how it is called, and what it returns. Raises as it does."""
        self.function = function
        self._cast: Callable[[Floats], Array] = np.copy
        try:
            result = self._at_point(point, options)
        except Exception as error:
            self._cast = _as_float32  # Compiled code may take no other type.
            try:
                result = self._on_arrays(point[None], options)
            except Exception:
                raise error from None
        parts = result if isinstance(result, tuple | list) else [result]
        self.is_float32 = self._cast is _as_float32 or all(
            np.asarray(part).dtype == np.float32 for part in parts
        )
        self.count = np.asarray(result, np.float64).size
        self.names: tuple[str, ...] = getattr(result, "_fields", ())

    def _on_arrays(self, points: Floats, options: Mapping[str, Any]) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return self.function(*map(self._cast, points.T), **options)

    def _at_point(self, point: Floats, options: Mapping[str, Any]) -> Any:
        try:
            return self._on_arrays(point[None], options)
        except Exception:
            with warnings.catch_warnings(action="ignore"):
                return self.function(*point.tolist(), **options)

    def __call__(
        self, points: Floats, options: Callable[[slice], Mapping[str, Any]] = lambda rows: {}
    ) -> Floats:
        """The results by output and point. `options` gives the keywords for some of the rows."""
        try:
            result = np.asarray(self._on_arrays(points, options(slice(None))), np.float64)
            if result.shape == (len(points), self.count) and len(points) != self.count:
                return result.T
            return result.reshape(self.count, len(points))
        except Exception:
            rows = (slice(k, k + 1) for k in range(len(points)))
            return np.column_stack([self._alone(points[row][0], options(row)) for row in rows])

    def _alone(self, point: Floats, options: Mapping[str, Any]) -> Floats:
        try:
            return np.asarray(self._at_point(point, options), np.float64).reshape(self.count)
        except Exception:
            return np.full(self.count, np.nan)
