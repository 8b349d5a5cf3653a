"""A table in memory: its content, its hashes, and the rules that its content must meet."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.schemes.records import SCHEMES, Scheme

FORMAT = "lifmoments-table"
FORMAT_VERSION = 1


class TableError(ValueError):
    """A table cannot be read, or cannot be built as specified."""


def whole_number(name: str, value: Any, allowed: range | tuple[int, ...]) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value not in allowed:
        rule = (
            f"a whole number from {allowed[0]} to {allowed[-1]}"
            if isinstance(allowed, range)
            else f"one of {', '.join(map(str, allowed))}"
        )
        raise TableError(f"{name} must be {rule}, got {name}={value!r}")
    return int(value)


def check_identity(name: Any, version: Any) -> None:
    if not (isinstance(name, str) and 0 < len(name) <= 100 and name.isprintable()):
        raise TableError(f"name must be 1 to 100 printable characters, got name={name!r:.120}")
    whole_number("version", version, range(1, 1_000_001))


def _scheme(specification: Mapping[str, Any]) -> Scheme:
    name = specification.get("scheme")
    if not isinstance(name, str) or name not in SCHEMES:
        raise TableError(f"scheme must be one of {', '.join(SCHEMES)}, got scheme={name!r}")
    return SCHEMES[name]


def dataset_shapes(specification: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    """The datasets that a table with this specification has; raises if it is beyond the limits."""
    scheme = _scheme(specification)
    for name, words in scheme.choices.items():
        if name in specification and specification[name] not in words:
            allowed = " or ".join(map(repr, words))
            raise TableError(f"{name} must be {allowed}, got {specification[name]!r}")
    sizes = (
        whole_number(name, specification.get(name), scheme.sizes[name]) for name in scheme.sizes
    )
    return scheme.shapes(*sizes)


class Packing(NamedTuple):
    """A piecewise table as the kernels take it."""

    numbers: Floats
    degree: int
    plain: bool  # float64 in place of double-doubles


@dataclass(frozen=True, eq=False)
class Table:
    """The content of a table file. Get one from `load_table` or `lifmoments.tablegen.build`."""

    name: str
    version: int
    specification: Mapping[str, Any]
    provenance: Mapping[str, Any] = field(repr=False)
    arrays: Mapping[str, Floats] = field(repr=False)

    def __post_init__(self) -> None:
        check_identity(self.name, self.version)
        arrays = {name: np.array(array, "<f8") for name, array in self.arrays.items()}
        if {name: a.shape for name, a in arrays.items()} != dataset_shapes(self.specification):
            raise TableError("the datasets do not have the shapes that the specification implies")
        for name, array in arrays.items():
            array.flags.writeable = False
            if not np.isfinite(array).all():
                raise TableError(f"the dataset {name} holds a value that is not finite")
        scheme = SCHEMES[self.scheme]
        if fault := scheme.fault(self.specification, arrays):
            raise TableError(fault)
        for name, array in scheme.implied(self.specification).items():
            if not np.array_equal(arrays[name], array):
                raise TableError(f"the dataset {name} is not what the specification implies")
        object.__setattr__(self, "arrays", arrays)

    @cached_property
    def scheme(self) -> str:
        """How the table is evaluated: "piecewise", "paper", "synaptic" or "function"."""
        return str(self.specification["scheme"])

    @cached_property
    def content_hash(self) -> str:
        """SHA-256 of the numerical content alone."""
        digest = hashlib.sha256()
        for name in sorted(self.arrays):
            array = self.arrays[name]
            digest.update(f"{name} {','.join(map(str, array.shape))}\n".encode())
            digest.update(array.tobytes())
        return digest.hexdigest()

    @cached_property
    def result_hash(self) -> str:
        """SHA-256 that identifies the table's results, and so is the hash to cite.

        It is the content hash, unless the same numbers are evaluated in plain arithmetic.
        """
        if self.specification.get("arithmetic") != "plain":
            return self.content_hash
        return hashlib.sha256(f"{self.content_hash}\narithmetic plain".encode()).hexdigest()

    @property
    def nbytes(self) -> int:
        """The bytes of the table's numbers."""
        return sum(array.nbytes for array in self.arrays.values())

    def describe(self) -> dict[str, Any]:
        """Everything but the numbers, ready for JSON."""
        return {
            "name": self.name,
            "version": self.version,
            "format_version": FORMAT_VERSION,
            "content_hash": self.content_hash,
            "numbers": sum(array.size for array in self.arrays.values()),
            "specification": dict(self.specification),
            "provenance": dict(self.provenance),
        }

    @cached_property
    def _packing(self) -> Packing:
        degree = self.specification["degree"] | 1
        if "arithmetic" not in self.specification:  # it shares kernels that are compiled already
            degree = 11 if degree <= 11 else layout.DEGREES[-1]
        plain = self.specification.get("arithmetic") == "plain"
        numbers = layout.pack(self.arrays, self.specification["pieces"], degree, plain)
        return Packing(numbers, degree, plain)

    def __reduce__(self) -> tuple[type["Table"], tuple[Any, ...]]:
        # The packed copy stays behind: it would lose its alignment.
        return Table, (self.name, self.version, self.specification, self.provenance, self.arrays)


def packing(table: Table) -> Packing:
    """It is made once for each table."""
    return table._packing


def text_attributes(table: Table) -> dict[str, str]:
    """The file's attributes that are text."""
    text = {
        "name": table.name,
        "specification": json.dumps(dict(table.specification), sort_keys=True),
        "provenance": json.dumps(dict(table.provenance), sort_keys=True),
    }
    hashes = {"content_hash": table.content_hash, "label_hash": label_hash(text, table.version)}
    return {"format": FORMAT, **text, **hashes}


def label_hash(text: Mapping[str, str], version: int) -> str:
    """SHA-256 of what describes a table, which its content hash leaves out."""
    lines = (text["name"], str(version), text["specification"], text["provenance"])
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()
