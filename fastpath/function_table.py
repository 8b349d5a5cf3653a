"""The table of a user's function, which is called as the function was."""

from __future__ import annotations

import copyreg
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.arrays import common_shape, real_array
from lifmoments._intake.containers import Elementwise, apply
from lifmoments._support.stored import version_of, versioned
from lifmoments._support.types import Array
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments.fastpath.neuron import DEFAULT_NEURON
from lifmoments.fastpath.schemes.records import SCHEMES
from lifmoments.fastpath.table import Table, TableError

if TYPE_CHECKING:
    from lifmoments.fastpath.chebyshev.evaluator import Evaluator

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
        Masked arrays give masked arrays, and those of xarray and Dask keep their kind too.
        """
        return _alone_or_tuple(self._evaluate(inputs, of_derivatives=False))

    def gradient(self, *inputs: Any) -> Any:
        """The derivatives: a tuple with one for each input, or the array alone for a single input.

        A table with several outputs gives a tuple of these, so that ``gradient(x, y)[i][j]`` is the
        derivative of output i with respect to input j. They are the derivatives of the table's
        polynomials. The tolerance does not hold for them: expect two or three digits fewer.
        """
        results = self._evaluate(inputs, of_derivatives=True)
        outputs = self.specification["outputs"]
        return _alone_or_tuple([_alone_or_tuple(results[k::outputs]) for k in range(outputs)])

    @cached_property
    def _evaluator(self) -> Evaluator:
        # Numba takes long to import, and a table can be read and checked without it.
        from lifmoments.fastpath.chebyshev.evaluator import Evaluator

        return Evaluator(self.arrays)

    def _evaluate(self, inputs: Sequence[Any], of_derivatives: bool) -> list[Any]:
        """The outputs, or their derivatives by each input, in the inputs' kind of array."""
        names = self.specification["input_names"]
        if len(inputs) != len(names):
            raise TypeError(
                f"the table takes {len(names)} input(s) ({', '.join(names)}), got {len(inputs)}"
            )
        if _PLAIN.issuperset(map(type, inputs)):
            return self._of_arrays(of_derivatives, list(map(real_array, names, inputs)))
        # A table does not know its function's units, which is also so for a user's own neuron.
        signature = Signature(**dict.fromkeys(names, Argument(None, finite=False)))
        count = self.specification["outputs"] * (len(names) if of_derivatives else 1)
        outputs = {f"output {k}": float for k in range(count)}
        run = partial(self._of_arrays, of_derivatives)
        results = apply(Elementwise(signature, outputs, run, blank=np.nan), inputs, DEFAULT_NEURON)
        return [y.rename(None) if hasattr(y, "dims") else y for y in results]

    def _of_arrays(
        self, of_derivatives: bool, arrays: Sequence[Array], _: object = None
    ) -> list[Any]:
        names = self.specification["input_names"]
        wanted = self._evaluator.derivatives if of_derivatives else [self._evaluator.values]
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
