"""The table of a user's function, which is called as the function was."""

from __future__ import annotations

import copyreg
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from lifmoments._intake.arrays import common_shape, real_array
from lifmoments._intake.labels import check_labels, labels_of
from lifmoments._support.stored import version_of, versioned
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments.fastpath.schemes.records import SCHEMES
from lifmoments.fastpath.table import Table, TableError

if TYPE_CHECKING:
    from lifmoments.fastpath.chebyshev.evaluator import Arranged, Evaluator

_STATE_VERSION = 1
_PLAIN = frozenset({float, int, np.ndarray, np.float64})


class FunctionTable(Table):
    """A piecewise polynomial that stands in for a function of one to four numbers.

    Get one from `lifmoments.tablegen.tabulate` or `load_table`. It has the name, version, hashes,
    specification and provenance of any `Table`.

    Examples
    --------
    >>> import numpy as np
    >>> from lifmoments.tablegen import tabulate
    >>> table = tabulate(np.hypot, [(1, 5), (1, 5)], rtol=1e-9, vectorized=True)
    >>> table([3, 4], 4).round(6)
    array([5.      , 5.656854])
    >>> np.round(table.gradient(3, 4), 6)
    array([0.6, 0.8])
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not SCHEMES[self.scheme].is_of_a_function:
            raise TableError(f"a table of the {self.scheme} scheme is no FunctionTable")

    @property
    def domain(self) -> list[tuple[float, float]]:
        """The lowest and the highest value of each input. Both belong to the domain."""
        return [(low, high) for low, high in self.specification["domain"]]

    @property
    def nbytes(self) -> int:
        """The bytes that a call reads: the coefficients, and all that is needed to find them."""
        return self._evaluator.nbytes

    def __call__(self, *inputs: Any) -> Any:
        """The function's value, or a tuple with one for each output.

        The inputs broadcast. Outside the domain the result is NaN, with an `AccuracyWarning`.
        Masked arrays give masked arrays, and those of xarray keep their labels.
        """
        return _alone_or_tuple(self._evaluate([self._evaluator.values], inputs))

    def gradient(self, *inputs: Any) -> Any:
        """The derivatives: a tuple with one for each input, or the array alone for a single input.

        A table with several outputs gives a tuple of these, so that ``gradient(x, y)[i][j]`` is the
        derivative of output i with respect to input j. They are the derivatives of the table's
        polynomials. The tolerance does not hold for them: expect two or three digits fewer.
        """
        results = self._evaluate(self._evaluator.derivatives, inputs)
        outputs = self.specification["outputs"]
        return _alone_or_tuple([_alone_or_tuple(results[k::outputs]) for k in range(outputs)])

    @cached_property
    def _evaluator(self) -> Evaluator:
        # Numba takes long to import, and a table can be read and checked without it.
        from lifmoments.fastpath.chebyshev.evaluator import Evaluator

        return Evaluator(self.arrays)

    def _evaluate(self, wanted: Sequence[Arranged], inputs: Sequence[Any]) -> list[Any]:
        """Each output of each of the sums, in the kind of array that the inputs have."""
        names = self.specification["input_names"]
        if len(inputs) != len(names):
            raise TypeError(
                f"the table takes {len(names)} input(s) ({', '.join(names)}), got {len(inputs)}"
            )
        if not _PLAIN.issuperset(map(type, inputs)):
            if any(hasattr(x, "dims") and hasattr(x, "coords") for x in inputs):
                count = len(wanted) * self.specification["outputs"]
                return _by_dimension(lambda *x: self._evaluate(wanted, x), names, inputs, count)
            check_labels({name: labels_of(x) for name, x in zip(names, inputs, strict=True)})
            if any(isinstance(x, np.ma.MaskedArray) for x in inputs):
                return _masked(lambda *x: self._evaluate(wanted, x), inputs)
        arrays = list(map(real_array, names, inputs))
        shape = arrays[0].shape
        if any(x.shape != shape for x in arrays):
            shape = common_shape({name: x.shape for name, x in zip(names, arrays, strict=True)})
        results, is_any_outside = self._evaluator.evaluate(wanted, arrays, shape)
        if is_any_outside:
            ranges = (
                f"{a!r} <= {x} <= {b!r}" for x, (a, b) in zip(names, self.domain, strict=True)
            )
            warn(
                AccuracyWarning,
                f"some inputs are outside the domain of the table {self.name} "
                f"({', '.join(ranges)}), and their results are NaN",
            )
        return [output for result in results for output in result]

    def __reduce__(self) -> tuple[Any, ...]:
        return copyreg.__newobj__, (FunctionTable,), self.__getstate__()  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        return versioned(
            _STATE_VERSION,
            name=self.name,
            table_version=self.version,
            specification=dict(self.specification),
            provenance=dict(self.provenance),
            arrays=dict(self.arrays),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        version_of(state, self, _STATE_VERSION)
        keys = ("name", "table_version", "specification", "provenance", "arrays")
        Table.__init__(self, *(state[key] for key in keys))


def _alone_or_tuple(results: Sequence[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)


def _masked(evaluate: Callable[..., list[Any]], inputs: Sequence[Any]) -> list[Any]:
    """A hidden value is replaced by NaN, which draws no warning."""
    masks = [np.ma.getmask(x) for x in inputs]
    filled = (
        np.where(mask, np.nan, x.data) if isinstance(x, np.ma.MaskedArray) else x
        for x, mask in zip(inputs, masks, strict=True)
    )
    results, hidden = evaluate(*filled), reduce(np.logical_or, masks)
    masked: Any = np.ma.MaskedArray
    return [masked(y, mask=np.broadcast_to(hidden, np.shape(y)).copy()) for y in results]


def _by_dimension(
    evaluate: Callable[..., list[Any]], names: Sequence[str], inputs: Sequence[Any], count: int
) -> list[Any]:
    """xarray pairs its arrays by the names of their dimensions, and refuses labels that differ."""
    import xarray

    results = xarray.apply_ufunc(
        lambda *values: _alone_or_tuple(evaluate(*values)),
        *inputs,
        output_core_dims=[()] * count,
        dask="allowed",
        keep_attrs=True,
    )
    labelled = [y.rename(None) for y in (results if count > 1 else [results])]
    others = {n: labels_of(x) for n, x in zip(names, inputs, strict=True) if hasattr(x, "iloc")}
    check_labels({"the arrays of xarray": labels_of(labelled[0]), **others})
    # The coordinates keep their attributes. Those of an input, such as its unit, no longer hold.
    for y in labelled:
        y.attrs = {}
    return labelled
