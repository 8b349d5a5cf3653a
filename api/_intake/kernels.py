"""The way from the element-wise functions to their kernels. Plain numbers take a short one."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lifmoments._intake import units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.containers import Elementwise, apply
from lifmoments._intake.neurons import INPUT
from lifmoments._support.types import Array
from lifmoments._support.workers import worker_count
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.results import DAWSON, OUTPUTS

# These need nothing but the kernels' own conversion to arrays, which is the fast way.
_ORDINARY = frozenset({float, int, list, np.ndarray, np.float64, np.float32, np.int64})
_INTEGRAL = Signature(x=Argument(units.NUMBER, finite=False))


def _kernel(
    function: str, options: Mapping[str, Any], arguments: Sequence[Array], neuron: LIF
) -> Sequence[Any]:
    return arrays.evaluate(function, arguments, neuron, **options)


def evaluate(
    function: str,
    arguments: Sequence[Any],
    neuron: LIF | None,
    table: TableLike,
    out: arrays.Out,
    workers: int,
    dtype: Any,
) -> Sequence[Any]:
    """Run one of the kernels on any kind of array."""
    if _ORDINARY.issuperset(map(type, arguments)):
        return arrays.evaluate(function, arguments, neuron, table, out, workers, dtype)
    signature = _INTEGRAL if function in DAWSON else INPUT
    # A table of the user's travels with a Dask graph: the cluster may not see its file.
    loaded = None if table is None else load_table(table)
    options = {"table": loaded, "out": out, "workers": worker_count(workers), "dtype": dtype}
    outputs = dict.fromkeys(OUTPUTS[function], arrays.result_type(dtype).type)
    run = partial(_kernel, function, options)
    return apply(
        Elementwise(signature, outputs, run, takes_containers=out is None), arguments, neuron
    )
