"""What type checkers need to tell a result's type from the arguments."""

from typing import Any, Protocol, TypeAlias, TypedDict, TypeVar

from numpy.typing import DTypeLike, NDArray

from lifmoments.fastpath.dispatch.arrays import Out
from lifmoments.fastpath.reader import TableLike

# float64 unless `dtype` says otherwise. Scalars with a `neuron`, which may be a population, count
# as arrays.
Values: TypeAlias = NDArray[Any]


class _Chunked(Protocol):
    @property
    def chunks(self) -> Any: ...

    def __array__(self) -> NDArray[Any]: ...

    def compute(self) -> Any: ...


# An array of xarray or Dask, whose kind the result keeps.
Container = TypeVar("Container", bound=_Chunked)


class ScalarOptions(TypedDict, total=False):
    table: TableLike
    workers: int


class Options(ScalarOptions, total=False):
    out: Out
    dtype: DTypeLike | None
