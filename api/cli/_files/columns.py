"""Columns of a file of inputs, and which of them the activation reads."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

Column: TypeAlias = NDArray[Any] | list[str]

# The values in a chunk of rows, about. It sets the memory that a file of any length takes.
CHUNK_CELLS = 1 << 16

# A header may state a unit, but only the default one: nothing is converted.
_UNITS = {
    "mu": ("mv/ms",),
    "sigma": ("mv/√ms", "mv/sqrt(ms)", "mv/ms^0.5"),
    "leak": ("1/ms", "/ms"),
    "v_threshold": ("mv",),
    "v_reset": ("mv",),
    "t_refractory": ("ms",),
}
INPUTS = tuple(_UNITS)
_SPELLINGS = {name.replace("_", ""): name for name in INPUTS} | {"μ": "mu", "σ": "sigma"}


class Chunk(NamedTuple):
    """Some rows, and their numbers in the file. Inputs have their names in `INPUTS`."""

    names: list[str]
    columns: list[Column]
    rows: Sequence[int]


def _parts(label: str) -> tuple[str | None, str]:
    plain = re.sub(r"[\s#_\-\ufeff\u200b]", "", unicodedata.normalize("NFKC", label).casefold())
    match = re.fullmatch(r"(\w+)[(\[](.*)[)\]]", plain)
    name, unit = match.groups() if match else (plain, "")
    return _SPELLINGS.get(name), unit


def input_name(label: str) -> str | None:
    """The input that a label means, whatever its letter case and spacing."""
    return _parts(label)[0]


def has_inputs(labels: Sequence[str]) -> bool:
    return {"mu", "sigma"} <= set(map(input_name, labels))


def column_names(labels: Sequence[str]) -> list[str]:
    """The labels, with each input under its own name."""
    names: list[str] = []
    for label in labels:
        name, unit = _parts(label)
        if name and unit and unit not in _UNITS[name]:
            raise ValueError(
                f"column {label!r}: units are not converted; leave the unit out, and give the "
                "inputs and the neuron in one system of units"
            )
        if name in names:
            raise ValueError(f"two columns mean {name}; rename or remove one")
        names.append(name or label.strip())
    return names
