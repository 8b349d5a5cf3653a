"""Keep xarray's labels, Dask's laziness and NumPy's masks around an evaluation."""

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from lifmoments._support import units
from lifmoments._support.inputs import Labels, check_labels, labels_of, plain_numbers, warn
from lifmoments._support.workers import worker_count
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.results import DAWSON, OUTPUTS
from lifmoments.fastpath.runtime import arrays

_ORDINARY = frozenset({float, int, list, np.ndarray, np.float64})

_DIMENSIONS = {
    "x": units.NUMBER,
    "rho": units.NUMBER,
    "mu": units.CURRENT,
    "sigma": units.NOISE,
    "cov": units.VARIANCE,
}


def in_default_units(name: str, value: Any) -> Any:
    """An input for the default neuron: a quantity is converted, and a stated unit checked."""
    stated = value.attrs.get("units", "") if hasattr(value, "attrs") else ""
    if not units.is_default_unit(str(stated), _DIMENSIONS[name]):
        warn(
            f"{name} says that its unit is {stated!r}, which is not converted: without a neuron "
            "of your own, numbers count in mV and ms"
        )
    return units.in_default_units(value, _DIMENSIONS[name])


def neuron_labels(neuron: LIF | None) -> dict[str, Labels]:
    return {"the neuron": arrays.check_neuron(neuron)._labels}


def evaluate(
    function: str,
    arguments: Sequence[Any],
    neuron: LIF | None,
    table: TableLike,
    out: arrays.Out,
    workers: int,
) -> Sequence[Any]:
    if not _ORDINARY.issuperset(map(type, arguments)):
        names = ("x",) if function in DAWSON else ("mu", "sigma")
        if neuron is None:  # only then are the units known
            arguments = list(map(in_default_units, names, arguments))
        # xarray aligns its own arrays, by name.
        positional = zip(names, arguments, strict=True)
        labels = {name: labels_of(x) for name, x in positional if not hasattr(x, "dims")}
        check_labels(labels | neuron_labels(neuron))
        for module_name, class_name, wrapper in _WRAPPERS:
            # A library that nobody has imported cannot have made an argument.
            module = sys.modules.get(module_name)
            if module and any(isinstance(x, getattr(module, class_name)) for x in arguments):
                if out is not None:
                    raise TypeError(f"out= cannot be used with a {module_name}.{class_name}")
                return wrapper(module, function, arguments, neuron, table, workers)
    return arrays.evaluate(function, arguments, neuron, table, out, workers)


def _unitless(value: Any) -> Any:
    return value if isinstance(value, np.ma.MaskedArray) else plain_numbers("an input", value)


def _single_or_tuple(results: Sequence[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)


def _as_tuple(results: Any) -> tuple[Any, ...]:
    return results if isinstance(results, tuple) else (results,)


def _labelled(
    xarray: Any,
    function: str,
    arguments: Sequence[Any],
    neuron: LIF | None,
    table: TableLike,
    workers: int,
) -> Sequence[Any]:
    names = OUTPUTS[function]
    results = xarray.apply_ufunc(
        lambda *values: _single_or_tuple(evaluate(function, values, neuron, table, None, workers)),
        *arguments,
        output_core_dims=[()] * len(names),
        dask="allowed",
        keep_attrs=True,
    )
    check_labels({"the inputs": labels_of(_as_tuple(results)[0])} | neuron_labels(neuron))
    # The coordinates keep their attributes; those of the input, such as its unit, no longer hold.
    pairs = zip(_as_tuple(results), names, strict=True)
    renamed = [result.rename(name) for result, name in pairs]
    for result in renamed:
        result.attrs = {}
    return renamed


def _chunk(function: str, neuron: LIF | None, table: TableLike, workers: int, *values: Any) -> Any:
    if len(values) > 2:
        values, neuron = values[:2], LIF(*values[2:])
    results = evaluate(function, values, neuron, table, None, workers)
    return _single_or_tuple([np.asanyarray(result) for result in results])


def _lazy(
    dask_array: Any,
    function: str,
    arguments: Sequence[Any],
    neuron: LIF | None,
    table: TableLike,
    workers: int,
) -> Sequence[Any]:
    if function not in DAWSON and (neuron := arrays.check_neuron(neuron)).shape:
        arguments, neuron = [*arguments, *neuron._needed], None
    # A table of the user's travels with the graph: the cluster may not see its file.
    sent = None if table is None else load_table(table)
    operands = [dask_array.asarray(_unitless(x)) for x in arguments]
    np.broadcast_shapes(*(x.shape for x in operands if not np.isnan(x.size)))
    axes = [tuple(range(x.ndim))[::-1] for x in operands]
    pairs = [item for pair in zip(operands, axes, strict=True) for item in pair]
    _, aligned = dask_array.unify_chunks(*pairs)
    count = len(OUTPUTS[function])
    results = dask_array.apply_gufunc(
        partial(_chunk, function, neuron, sent, worker_count(workers)),
        f"{','.join(['()'] * len(aligned))}->{','.join(['()'] * count)}",
        *aligned,
        output_dtypes=_single_or_tuple([np.float64] * count),
        allow_rechunk=True,
    )
    return _as_tuple(results)


def _masked(
    ma: Any,
    function: str,
    arguments: Sequence[Any],
    neuron: LIF | None,
    table: TableLike,
    workers: int,
) -> Sequence[Any]:
    filled = [ma.filled(_unitless(x), 0) for x in arguments]
    results = arrays.evaluate(function, filled, neuron, table, None, workers)
    hidden = ma.getmask(arguments[0]) | ma.getmask(arguments[-1])
    return [ma.array(r, mask=np.broadcast_to(hidden, r.shape).copy()) for r in results]


_WRAPPERS = (
    ("xarray", "DataArray", _labelled),
    ("dask.array", "Array", _lazy),
    ("numpy.ma", "MaskedArray", _masked),
)
