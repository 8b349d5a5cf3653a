"""The variables of a MATLAB v7.3 file, which is HDF5. Numeric arrays stay on disk."""

from typing import Any

import h5py
import numpy as np

from lifmoments._support.types import Array
from lifmoments.cli._files import datasets, grids, matlab

# The starts of the names of numeric classes. "canonical empty" is the [] in an unused cell.
_NUMERIC = ("double", "single", "logical", "int", "uint", "canonical empty")


def is_matlab(file: Any) -> bool:
    """Whether any item has a class of MATLAB's. The visit ends at the first that has."""
    return bool(file.visititems(lambda _, item: "MATLAB_class" in item.attrs or None))


def _numbers(dataset: Any) -> grids.Stored:
    """MATLAB stores the transpose, and complex numbers as records."""
    is_complex = dataset.dtype.names == ("real", "imag")

    def read(box: grids.Block) -> Array:
        values = np.asarray(dataset[box[::-1]]).T
        return np.asarray(values["real"] + 1j * values["imag"]) if is_complex else values

    dtype = np.dtype(complex) if is_complex else dataset.dtype
    return grids.Stored("", dataset.shape[::-1], dtype, read)


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


class _Reader:
    """Reads each struct and cell array of a file once, however many references lead to it."""

    def __init__(self) -> None:
        self.known: dict[Any, matlab.Variable] = {}

    def variable(self, item: Any) -> matlab.Variable:
        is_group = isinstance(item, h5py.Group)
        if not is_group and not _holds_references(item):
            return self._dataset(item)
        if item.id not in self.known:
            self.known[item.id] = matlab.Unread("reference to itself")
            self.known[item.id] = self._group(item) if is_group else self._dataset(item)
        return self.known[item.id]

    def _referred(self, dataset: Any) -> list[matlab.Variable]:
        file = dataset.file
        return [self.variable(file[reference]) for reference in np.ravel(dataset) if reference]

    def _group(self, group: Any) -> matlab.Variable:
        class_name = datasets.text_attribute(group, "MATLAB_class")
        if "MATLAB_sparse" in group.attrs:
            return matlab.SPARSE
        if class_name == "function_handle":
            return matlab.instance(class_name)
        members = datasets.members(group)
        # A struct array has a dataset without a class for each field, which refers to its values.
        if any(_holds_references(x) and "MATLAB_class" not in x.attrs for x in members.values()):
            fields = filter(_holds_references, members.values())
            return matlab.struct_array(members, (x for y in fields for x in self._referred(y)))
        return self.fields(group)

    def fields(self, group: Any) -> matlab.Struct:
        """Groups such as #refs# are MATLAB's own. Other programs may add attributes or links."""
        members = datasets.members(group)
        added = (name for name in group.attrs if not name.startswith(("MATLAB_", "H5PATH")))
        fields: matlab.Struct = dict.fromkeys(added, matlab.Unread("attribute"))
        fields |= dict.fromkeys(set(group) - set(members), matlab.Unread("link"))
        for name, item in members.items():
            if not name.startswith("#") and not isinstance(item, h5py.Datatype):
                fields[name] = self.variable(item)
        return fields

    def _dataset(self, dataset: Any) -> matlab.Variable:
        datasets.check_is_inside(dataset.name, dataset)
        class_name = datasets.text_attribute(dataset, "MATLAB_class")
        if dataset.shape is None or dataset.attrs.get("MATLAB_empty"):
            return grids.in_memory("", np.empty((0, 0)))
        if _holds_references(dataset):
            return matlab.cell_array(self._referred(dataset))
        if class_name == "char":
            rows = np.atleast_2d(dataset).T.reshape(dataset.shape[-1], -1).astype("<u2")
            return matlab.text("\n".join(x.tobytes().decode("utf-16-le", "replace") for x in rows))
        if class_name and not class_name.startswith(_NUMERIC):
            return matlab.instance(class_name)
        return _numbers(dataset)


def variables(file: Any) -> matlab.Struct:
    try:
        return _Reader().fields(file["/"])
    except (KeyError, OSError, RecursionError) as error:
        raise ValueError(f"the .mat file is damaged, or nested too deeply ({error})") from None
