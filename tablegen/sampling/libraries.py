"""Call a function of a shared library as a Python function of arrays."""

import ctypes
import os
import re
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Array

_TYPES: dict[str, Any] = {"double": ctypes.c_double, "float": ctypes.c_float}
_FORMS = "void(double*, double*), double(double, double), double(double*) or the same in float"
# Room for what a function may read or write beyond the numbers that are expected, in bytes.
_SLACK = 4096
# The outputs are counted by filling their memory with this byte, and seeing how much of it changes.
_UNTOUCHED = 0xA5


class SignatureError(ValueError):
    """A C function is not of the form that was given or assumed."""


class _Signature(NamedTuple):
    number: str  # "double" or "float"
    by_value: int  # the number of inputs that are passed by value; 0 if they are in an array
    returns_value: bool  # Otherwise the last argument points to the outputs.


def _parse(text: str) -> _Signature:
    """Read a C prototype. Its names and the word const may be left out."""
    match = re.fullmatch(r"\s*(void|double|float)\b\s*\w*\s*\((.+)\)\s*;?\s*", text.lower())
    pattern = r"\s*(?:const\s+)?(double|float)\b\s*(\*?)\s*\w*\s*(\[\d*\])?\s*"
    parameters = [re.fullmatch(pattern, part) for part in match[2].split(",")] if match else []
    if match and all(parameters):
        known = [parameter for parameter in parameters if parameter]
        numbers = {parameter[1] for parameter in known} | {match[1]} - {"void"}
        are_pointers = [bool(parameter[2] or parameter[3]) for parameter in known]
        returns_value = match[1] != "void"
        has_output = returns_value or are_pointers.pop()
        has_inputs = are_pointers == [True] or (are_pointers and not any(are_pointers))
        if len(numbers) == 1 and has_output and has_inputs:
            return _Signature(numbers.pop(), are_pointers.count(False), returns_value)
    raise ValueError(f"the signature must be of a form such as {_FORMS}; got {text!r}")


def is_library(name: str) -> bool:
    """Whether the part of NAME:SYMBOL before the colon is a shared library, and not a module."""
    has_suffix = re.search(r"\.(so(\.\d+)*|dylib|dll)$", name, re.IGNORECASE)
    return bool(has_suffix) or (os.sep in name and not name.endswith(".py"))


def load_symbol(library: str, symbol: str) -> Any:
    """A file of this name comes first, and then a library on the system's search path."""
    try:
        loaded = ctypes.CDLL(os.path.abspath(library) if os.path.isfile(library) else library)
    except OSError as error:
        raise ValueError(f"cannot load the library {library}: {error}") from None
    try:
        return loaded[symbol]
    except AttributeError:
        raise ValueError(
            f"{library} has no symbol {symbol!r}. The function must not be static, and in C++ it "
            'must be extern "C"'
        ) from None


def is_c_function(value: Any) -> bool:
    return isinstance(value, ctypes._CFuncPtr)  # type: ignore[attr-defined]


def _declared(symbol: Any) -> str | None:
    """The prototype that a ctypes function was given by its `argtypes`, if any."""
    words = {None: "void", ctypes.c_int: "void"}  # ctypes assumes an int unless it is told.
    for name, kind in _TYPES.items():
        words |= {kind: name, ctypes.POINTER(kind): f"{name}*"}
    if not symbol.argtypes or not {symbol.restype, *symbol.argtypes} <= words.keys():
        return None
    return f"{words[symbol.restype]}({', '.join(words[kind] for kind in symbol.argtypes)})"


class CFunction:
    """A ctypes function. It takes an array for each input, and gives one array or a tuple."""

    def __init__(self, symbol: Any, signature: str | None = None, float32: bool = False) -> None:
        usual = "void(float*, float*)" if float32 else "void(double*, double*)"
        self._text = signature or _declared(symbol) or usual
        self._signature = number, by_value, returns_value = _parse(self._text)
        kind = _TYPES[number]
        parameters = [kind] * by_value or [ctypes.c_void_p]
        if not returns_value:
            parameters.append(ctypes.c_void_p)
        prototype = ctypes.CFUNCTYPE(kind if returns_value else None, *parameters)
        self._symbol, self._call = symbol, ctypes.cast(symbol, prototype)
        self._dtype, self._outputs = np.dtype(kind), 0
        self.__qualname__ = getattr(symbol, "__name__", "a C function")
        self.__module__ = ""

    def _arguments(self, rows: Array) -> list[list[Any]]:
        if self._signature.by_value:
            return list(rows.tolist())
        return [[rows.ctypes.data + k * rows.strides[0]] for k in range(len(rows))]

    def _count_outputs(self, arguments: list[Any]) -> int:
        memory = np.full(_SLACK, _UNTOUCHED, np.uint8)
        self._call(*arguments, memory.ctypes.data)
        words = np.flatnonzero((memory != _UNTOUCHED).reshape(-1, 4).any(axis=1))
        count, rest = divmod(4 * (words.max(initial=-1) + 1), self._dtype.itemsize)
        if count == 0 or rest:
            raise SignatureError(
                f"called as {self._text}, {self.__qualname__} writes "
                + ("floats. Give --float32 (float32=True), or " if rest else "nothing. Give ")
                + f"its prototype with --signature (signature=), such as {_FORMS}"
            )
        return int(count)

    def __call__(self, *inputs: Any) -> Any:
        columns = np.broadcast_arrays(*map(np.atleast_1d, inputs))
        size = len(columns[0])
        if self._signature.by_value not in (0, len(inputs)):
            raise SignatureError(
                f"{self._text} does not take {len(inputs)} input(s). Say what it computes with "
                "--function (function=), or with --reference and a --domain for each input"
            )
        rows = np.zeros(size * len(inputs) + _SLACK, self._dtype)[:-_SLACK].reshape(size, -1)
        with np.errstate(over="ignore"):
            rows[:] = np.column_stack(columns)
        arguments = self._arguments(rows)
        if self._signature.returns_value:
            return np.array([self._call(*given) for given in arguments], self._dtype)
        self._outputs = self._outputs or self._count_outputs(arguments[0])
        out = np.full(size * self._outputs + _SLACK, np.nan, self._dtype)[:-_SLACK].reshape(
            size, -1
        )
        for k, given in enumerate(arguments):
            self._call(*given, out.ctypes.data + k * out.strides[0])
        return out[:, 0] if self._outputs == 1 else tuple(out.T)
