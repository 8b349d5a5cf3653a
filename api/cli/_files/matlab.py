"""MATLAB's variables as the columns of a table, whichever version of the format held them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.types import Array
from lifmoments.cli._files import grids
from lifmoments.cli._files.columns import Chunk, Reading, settings_in
from lifmoments.cli._files.grids import Block, Stored

# Objects of these classes hold values or code, and no fields that could be named like a parameter.
_WITHOUT_FIELDS = ("string", "datetime", "duration", "categorical", "function_handle")


class Unread(NamedTuple):
    """A variable that is neither a numeric array nor a single struct."""

    kind: str  # what a note calls it
    names: tuple[str, ...] = ()  # the names inside it, any of which may be that of a parameter
    is_opaque: bool = False  # it has names inside, and we cannot see them
    content: str = ""  # that of a text; in a cell array, it may name the value beside it


# A numeric array has MATLAB's own shape, of at least two axes. A struct is a dictionary.
Struct: TypeAlias = dict[str, "Variable"]
Variable: TypeAlias = Stored | Struct | Unread

SPARSE = Unread("sparse array")


def text(content: str) -> Unread:
    return Unread("text", tuple(settings_in(content)), content=content.strip())


def instance(class_name: str) -> Unread:
    return Unread(f"{class_name} object", is_opaque=class_name not in _WITHOUT_FIELDS)


def _names_in(variables: Iterable[Variable]) -> Iterator[str]:
    for variable in variables:
        if isinstance(variable, dict):
            yield from variable
            yield from _names_in(variable.values())
        elif isinstance(variable, Unread):
            yield from variable.names
            if variable.content.isidentifier():
                yield variable.content


def cell_array(cells: Sequence[Variable]) -> Variable:
    """A single cell stands for its content."""
    if len(cells) == 1:
        return cells[0]
    return Unread("cell array", tuple(dict.fromkeys(_names_in(cells))))


def struct_array(fields: Iterable[str], values: Iterable[Variable]) -> Unread:
    return Unread("struct array", tuple(dict.fromkeys([*fields, *_names_in(values)])))


def _structs(struct: Struct, path: str = "") -> Iterator[tuple[str, Struct]]:
    """This struct and all that are nested in it, with paths like those of HDF5's groups."""
    yield path or "/", struct
    for name, variable in struct.items():
        if isinstance(variable, dict):
            yield from _structs(variable, f"{path}/{name}")


def _is_column(name: str, variable: Variable, reading: Reading) -> bool:
    """An empty mu or sigma is a table without rows. Any other `[]` is a value that was not set."""
    if not isinstance(variable, Stored):
        return False
    return 0 not in variable.shape or reading.input_name(name) in ("mu", "sigma")


def _note_unread(name: str, variable: Variable, reading: Reading) -> None:
    """Say so if a variable that is not a column may be a parameter, or may hold one."""
    if isinstance(variable, Stored):
        reading.note_unread("empty array", name)
    elif isinstance(variable, dict):
        reading.note_unread("struct", name)
    elif variable.is_opaque:
        reading.note(f"the {variable.kind} {name!r} is not read, nor any parameter inside it")
    else:
        reading.note_unread(variable.kind, name)
        for inner in variable.names:
            reading.note_unread(f"entry of the {variable.kind} {name!r} named", inner)


def _on_axes(array: Stored, axes: Sequence[int]) -> Stored:
    """The array with just these axes. It has length 1 along all others, and beyond its last."""

    def read(box: Block) -> Array:
        parts = dict(zip(axes, box, strict=True))
        values = array.read(tuple(parts.get(k, slice(0, 1)) for k in range(len(array.shape))))
        return np.reshape(values, [part.stop - part.start for part in box])

    shape = tuple(array.shape[k] if k < len(array.shape) else 1 for k in axes)
    return array._replace(shape=shape, read=read)


def _long_axes(array: Stored) -> list[int]:
    return [k for k, length in enumerate(array.shape) if length != 1]


def _aligned(arrays: Sequence[Stored], reading: Reading) -> list[Stored]:
    """The arrays in shapes for which NumPy's broadcasting is MATLAB's implicit expansion.

    MATLAB pairs axes from the first on, so all inputs get the same axes: those along which any
    input varies. The other arrays only pass through, and a row serves as well as a column.
    """
    names = reading.inputs_among([array.label for array in arrays])
    inputs = {array.label: array for array, name in zip(arrays, names, strict=True) if name}
    shared = sorted({axis for array in inputs.values() for axis in _long_axes(array)})
    return [_on_axes(x, shared if x.label in inputs else _long_axes(x)) for x in arrays]


def chunks(variables: Struct, reading: Reading) -> Iterator[Chunk]:
    """The rows of the file's variables, or of the fields of the struct that holds the inputs."""
    structs = dict(_structs(variables))
    columns = {
        path: [name for name, variable in struct.items() if _is_column(name, variable, reading)]
        for path, struct in structs.items()
    }
    chosen = reading.choose_group(columns)
    for path, struct in structs.items():
        if path != chosen and reading.has_inputs(columns[path]):
            continue  # another run, with parameters of its own
        for name, variable in struct.items():
            if f"{chosen}/".startswith(f"{path.rstrip('/')}/{name}/"):
                continue  # the struct that is read, or one around it
            if name not in columns[path]:
                _note_unread(name, variable, reading)
            elif path != chosen:
                reading.note_unused(f"entry of {path} named", name)
    arrays = [
        variable._replace(label=name)
        for name, variable in structs[chosen].items()
        if isinstance(variable, Stored) and name in columns[chosen]
    ]
    yield from grids.chunks(_aligned(arrays, reading), reading)
