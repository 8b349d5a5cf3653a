"""Call a user's function on rows of points, in any process, and say where it fails."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mpmath import mp

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes.function import OUTPUTS
from lifmoments.fastpath.table import TableError
from lifmoments.reference.precision import working_bits
from lifmoments.tablegen.functions import sending
from lifmoments.tablegen.sampling.evaluators import label_of

# 30 digits leave room for the function's own formulas to cancel.
_LEAST_BITS = 100
_FLOAT64_BITS = 53
# Beyond this, a sum of a piece's terms could overflow.
_LARGEST = 1e300
_SHRINK = "Shrink the domain so that it leaves this place out, or mend the function there"


def _input_names(function: Callable[..., Any], axes: int) -> tuple[str, ...]:
    with suppress(TypeError, ValueError):  # A built-in function may have no signature.
        parameters = inspect.signature(function).parameters.values()
        names = [p.name for p in parameters if p.kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD]
        if len(names) >= axes:
            return tuple(names[:axes])
    return ("x", "y", "z", "w")[:axes] if axes <= 4 else tuple(f"x{k}" for k in range(axes))


@dataclass(frozen=True)
class Target:
    """A user's function, with what a first call has shown of it. Get one from `Target.of`."""

    function: Callable[..., Any]
    vectorized: bool
    bits: int
    input_names: tuple[str, ...]
    output_names: tuple[str, ...] = ()
    # It keeps the finished work on one function apart from that on another.
    fingerprint: str = ""

    @classmethod
    def of(cls, function: Callable[..., Any], box: Floats, vectorized: bool) -> "Target":
        """Call the function in the middle of the box, to learn its outputs."""
        if not callable(function):
            raise TypeError(f"expected a function, got {type(function).__name__}")
        bits = _FLOAT64_BITS if vectorized else max(mp.prec, _LEAST_BITS)
        target = cls(function, vectorized, bits, _input_names(function, len(box)))
        middle = box.mean(axis=1)[None]
        result = target._call(middle)
        count = len(target._columns(result, middle))
        if count not in OUTPUTS:
            raise TableError(f"the function returns {count} values, and the limit is {OUTPUTS[-1]}")
        numbered = ("f",) if count == 1 else tuple(f"f{k}" for k in range(count))
        return replace(target, output_names=tuple(getattr(result, "_fields", numbered)))

    def named(self, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> "Target":
        """The same target with a table's names. Raises unless it has as many outputs."""
        if len(outputs) != len(self.output_names):
            raise TableError(
                f"the reference returns {len(self.output_names)} value(s), and the table has "
                f"{len(outputs)} ({', '.join(outputs)})"
            )
        return replace(self, input_names=inputs, output_names=outputs)

    def known_by(self, values: Floats) -> "Target":
        """The same target, with a fingerprint from its source and from these values of it."""
        digest = hashlib.sha256(values.tobytes())
        with suppress(OSError, TypeError):  # It was typed at a prompt, or is compiled.
            digest.update(inspect.getsource(self.function).encode())
        return replace(self, fingerprint=digest.hexdigest())

    def describe(self) -> dict[str, Any]:
        return {"function": label_of(self.function), "fingerprint": self.fingerprint}

    def place(self, point: Sequence[float] | Floats) -> str:
        return ", ".join(f"{n}={x:.12g}" for n, x in zip(self.input_names, point, strict=True))

    def subject(self, output: int) -> str:
        """How a message calls one output."""
        if len(self.output_names) == 1:
            return "the function"
        return f"the function's output {self.output_names[output]}"

    def __call__(self, points: Floats) -> Floats:
        """The values by point and output. Raises unless all are finite."""
        batches = [points] if self.vectorized else list(points[:, None])
        return np.concatenate([self._checked(batch) for batch in batches])

    def _checked(self, points: Floats) -> Floats:
        values = self._columns(self._call(points), points).T
        if values.shape[1] != len(self.output_names):
            raise TableError(
                f"the function returns {values.shape[1]} values at {self.place(points[0])}, and "
                f"{len(self.output_names)} elsewhere. It must return one value, or a tuple with "
                "the same outputs everywhere"
            )
        if not (is_usable := np.abs(values) <= _LARGEST).all():
            row, output = np.argwhere(~is_usable)[0]
            value, where = values[row, output], self.place(points[row])
            what = "is NaN" if np.isnan(value) else f"has a pole or overflows: it is {value:g}"
            raise TableError(f"{self.subject(output)} {what} at {where}. {_SHRINK}")
        return values

    def _call(self, points: Floats) -> Any:
        """What the function returns for these points; for the only one, unless it is vectorized."""
        try:
            with np.errstate(all="ignore"):
                if self.vectorized:
                    return self.function(*points.T.copy())
                with working_bits(self.bits):
                    return self.function(*map(mp.mpf, points[0].tolist()))
        except Exception as error:
            if len(points) > 1:  # One of the halves raises, and so names the very point.
                for half in np.array_split(points, 2):
                    self._call(half)
                raise TableError(
                    f"the function raises {error!r} for an array, though not for its parts. If it "
                    "takes one point at a time, leave out --vectorized (vectorized=True)"
                ) from error
            raise TableError(
                f"the function raises {error!r} at {self.place(points[0])}. {self._remedy(error)}"
            ) from error

    def _remedy(self, error: Exception) -> str:
        if isinstance(error, ZeroDivisionError):
            return f"It may have a pole there. {_SHRINK}"
        if self.output_names or not isinstance(error, TypeError | AttributeError):
            return _SHRINK
        given = (
            f"It is called with {len(self.input_names)} input(s), one for each range of the domain"
        )
        flag = "--vectorized (vectorized=True)"
        if self.vectorized:
            return f"{given}, as NumPy arrays. For mpmath numbers, leave out {flag}"
        return f"{given}, as mpmath numbers. For NumPy arrays, give {flag}"

    def _has_several(self, result: Any) -> bool:
        if self.vectorized and isinstance(result, list):  # It lists either outputs or points.
            return any(np.ndim(part) > 0 for part in result)
        return isinstance(result, tuple | mp.matrix) or np.ndim(result) > self.vectorized

    def _columns(self, result: Any, points: Floats) -> Floats:
        """A result as an array by output and point."""
        try:
            parts = [_real(part) for part in (result if self._has_several(result) else [result])]
            return np.array([np.broadcast_to(part, len(points)) for part in parts])
        except (TypeError, ValueError):
            each = "array of the inputs' length" if self.vectorized else "number"
            # A complex value has a place of its own, and any other fault shows at the first point.
            for half in np.array_split(points, 2) if len(points) > 1 else ():
                self._columns(self._call(half), half)
            raise TableError(
                f"the function must return a real {each}, or a tuple of them. At "
                f"{self.place(points[0])} it returns {result!r:.100}. Mend the function, or shrink "
                "the domain if the function is not real there"
            ) from None

    @cached_property
    def _pickled(self) -> bytes:
        return sending.packed(self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = self.vectorized, self.bits, self.input_names, self.output_names, self.fingerprint
        return _arrived, (self._pickled, *fields)


def values_of(points: Floats, target: Target) -> Floats:
    """A task for a worker."""
    return target(points)


def _arrived(pickled: bytes, *fields: Any) -> Target:
    return Target(sending.unpacked(pickled), *fields)


def _real(part: Any) -> Floats:
    """One output as float64, with NaN for what a mask hides. Raises unless it is real."""
    array = np.asarray(part)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if part is None or array.dtype.kind not in "fiubO":
        raise TypeError("it is not real")
    values = array.astype(np.float64)
    return np.where(part.mask, np.nan, values) if isinstance(part, np.ma.MaskedArray) else values
