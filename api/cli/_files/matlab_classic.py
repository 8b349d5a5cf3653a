"""Read MATLAB's files from before v7.3, through SciPy. They are read whole."""

import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from lifmoments.cli._files import grids, matlab
from lifmoments.cli._files.columns import Chunk, Reading


def _decoded(name: bytes | str) -> str:
    return name.decode("latin1") if isinstance(name, bytes) else str(name)


def _variable(value: Any) -> matlab.Variable:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if issparse(value):
        return matlab.SPARSE
    if isinstance(value, MatlabFunction):
        return matlab.instance("function_handle")
    if isinstance(value, MatlabOpaque):  # its record ends with the class's name and its data
        return matlab.instance(_decoded(value.item()[-2]))
    array = np.asarray(value)
    if array.dtype.names and array.size == 1:
        return {name: _variable(array[name].item()) for name in array.dtype.names}
    if array.dtype.names:
        values = (_variable(x) for name in array.dtype.names for x in array[name].flat)
        return matlab.struct_array(array.dtype.names, values)
    if array.dtype.kind == "U":
        return matlab.text("\n".join(array.flat))
    if array.dtype.kind == "O":  # SciPy gives a struct without fields as a cell that holds None
        return matlab.cell_array([_variable(x) for x in array.flat if x is not None])
    return grids.in_memory("", array)


def _load(stream: BinaryIO) -> dict[str, Any]:
    from scipy.io.matlab import MatlabOpaque, loadmat, varmats_from_mat

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
        values = loadmat(stream)
    # SciPy calls every object, such as a string or a table, "None", and so keeps only the last.
    # An object's record starts with its true name.
    if isinstance(values.get("None"), MatlabOpaque):
        del values["None"]
        for name, part in varmats_from_mat(stream):
            if name == "None":
                value = loadmat(part)[name]
                values[_decoded(value.item()[0])] = value
    return {name: value for name, value in values.items() if not name.startswith("__")}


def read(stream: BinaryIO, reading: Reading) -> Iterator[Chunk]:
    try:
        variables = {name: _variable(value) for name, value in _load(stream).items()}
    except Exception as error:  # SciPy's parser raises whatever it runs into
        raise ValueError(f"the .mat file is truncated or damaged ({error})") from None
    yield from matlab.chunks(variables, reading)
