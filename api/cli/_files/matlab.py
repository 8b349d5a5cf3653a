"""Read MATLAB's files from before v7.3, through SciPy. They are read whole."""

from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

from lifmoments.cli._files import grids
from lifmoments.cli._files.columns import Chunk, Reading


def _scopes(variables: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The file's own variables, and the fields of each struct, named as HDF5 groups are."""
    structs = {f"/{key}": value for key, value in variables.items() if isinstance(value, dict)}
    return {"/": variables, **structs}


def _numbers(scope: Mapping[str, Any]) -> list[grids.Stored]:
    numeric = np.ndarray | np.generic | int | float | complex
    arrays = {key: np.asarray(value) for key, value in scope.items() if isinstance(value, numeric)}
    return [grids.in_memory(key, x) for key, x in arrays.items() if x.dtype.kind in "biufc"]


def read(stream: BinaryIO, reading: Reading) -> Iterator[Chunk]:
    from scipy.io import loadmat

    try:
        scopes = _scopes(loadmat(stream, simplify_cells=True))
    except Exception as error:  # SciPy's parser raises whatever it runs into
        raise ValueError(f"the .mat file is truncated or damaged ({error})") from None
    arrays = {path: _numbers(scope) for path, scope in scopes.items()}
    labels = {path: [array.label for array in found] for path, found in arrays.items()}
    chosen = reading.choose_group(labels)
    for path in labels.keys() - {chosen}:
        if not reading.has_inputs(labels[path]):
            for label in labels[path]:
                reading.note_unused(f"entry of {path} named", label)
    yield from grids.chunks(arrays[chosen], reading)
