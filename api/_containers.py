"""Keep xarray's labels, Dask's laziness and NumPy's masks around an evaluation."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lifmoments._intake import units
from lifmoments._intake.arrays import plain_numbers
from lifmoments._intake.labels import Labels, check_labels, labels_of
from lifmoments._support.warnings import UnitWarning, warn
from lifmoments._support.workers import worker_count
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF, PARAMETERS, kernel_parameters, labels_of_neuron, rebuilt
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.results import DAWSON, OUTPUTS

_ORDINARY = frozenset({float, int, list, np.ndarray, np.float64})

_DIMENSIONS = {
    "x": units.NUMBER,
    "rho": units.NUMBER,
    "mu": units.CURRENT,
    "sigma": units.NOISE,
    "cov": units.VARIANCE,
    "omega": units.RATE,
    "rate": units.RATE,
    "cv": units.NUMBER,
    "t": units.TIME,
    "window": units.TIME,
}


def in_default_units(name: str, value: Any) -> Any:
    """An input for the default neuron: a quantity is converted, and a stated unit checked."""
    stated = units.stated_unit(value)
    if not units.is_default_unit(stated, _DIMENSIONS[name]):
        warn(
            UnitWarning,
            f"{name} says that its unit is {stated!r}, which is not converted: without a neuron "
            "of your own, numbers count in mV and ms",
        )
    converted = units.in_default_units(value, _DIMENSIONS[name])
    if name == "omega" and (unit := stated or units.unit_of(value)):
        in_radians = "rad" in unit or (converted is not value and units.names_an_angle(unit))
        if not in_radians:
            warn(
                UnitWarning,
                f"omega is in {unit}, which counts as radians: give 2 pi times a frequency in Hz",
            )
    return converted


def neuron_labels(neuron: LIF | None) -> dict[str, Labels]:
    return labels_of_neuron(arrays.check_neuron(neuron))


class Elementwise(NamedTuple):
    """A function of arrays that broadcast. `run` takes them, as NumPy's, and the neuron."""

    inputs: tuple[str, ...]
    outputs: Mapping[str, type]
    run: Callable[[Sequence[Any], LIF | None], Sequence[Any]]
    blank: float = 0  # stands in for a masked input, and must draw no warning


def _kernel(
    function: str,
    table: TableLike,
    workers: int,
    dtype: Any,
    arguments: Sequence[Any],
    neuron: LIF | None,
) -> Sequence[Any]:
    return arrays.evaluate(function, arguments, neuron, table, None, workers, dtype)


def evaluate(
    function: str,
    arguments: Sequence[Any],
    neuron: LIF | None,
    table: TableLike,
    out: arrays.Out,
    workers: int,
    dtype: Any,
) -> Sequence[Any]:
    """`arrays.evaluate`, for any kind of array."""
    if not _ORDINARY.issuperset(map(type, arguments)):
        names = ("x",) if function in DAWSON else ("mu", "sigma")
        arguments = _checked(names, arguments, neuron)
        if found := _wrapper(arguments):
            if out is not None:
                raise TypeError(f"out= cannot be used with the arrays of {found[1].__name__}")
            # A table of the user's travels with a Dask graph: the cluster may not see its file.
            sent = None if table is None else load_table(table)
            run = partial(_kernel, function, sent, worker_count(workers), dtype)
            call = Elementwise(
                names, dict.fromkeys(OUTPUTS[function], arrays.result_type(dtype).type), run
            )
            return found[0](found[1], call, arguments, neuron)
    return arrays.evaluate(function, arguments, neuron, table, out, workers, dtype)


def apply(call: Elementwise, arguments: Sequence[Any], neuron: LIF | None) -> Sequence[Any]:
    """Run it on any kind of array."""
    arguments = _checked(call.inputs, arguments, neuron)
    if found := _wrapper(arguments):
        return found[0](found[1], call, arguments, neuron)
    return call.run(arguments, neuron)


def _checked(names: Sequence[str], arguments: Sequence[Any], neuron: LIF | None) -> Sequence[Any]:
    if neuron is None:  # only then are the units known
        arguments = list(map(in_default_units, names, arguments))
    # xarray aligns its own arrays, by name.
    positional = zip(names, arguments, strict=True)
    labels = {name: labels_of(x) for name, x in positional if not hasattr(x, "dims")}
    check_labels(labels | neuron_labels(neuron))
    return arguments


def _wrapper(arguments: Sequence[Any]) -> tuple[Callable[..., Sequence[Any]], ModuleType] | None:
    for module_name, class_name, wrapper in _WRAPPERS:
        # A library that nobody has imported cannot have made an argument, and nor can one that
        # another thread is still importing.
        module = sys.modules.get(module_name)
        if module and any(isinstance(x, getattr(module, class_name, ())) for x in arguments):
            return wrapper, module
    return None


def _unitless(call: Elementwise, arguments: Sequence[Any]) -> list[Any]:
    pairs = zip(call.inputs, arguments, strict=True)
    return [x if isinstance(x, np.ma.MaskedArray) else plain_numbers(name, x) for name, x in pairs]


def _single_or_tuple(results: Sequence[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)


def _as_tuple(results: Any) -> tuple[Any, ...]:
    return results if isinstance(results, tuple) else (results,)


def _labelled(
    xarray: Any, call: Elementwise, arguments: Sequence[Any], neuron: LIF | None
) -> Sequence[Any]:
    results = xarray.apply_ufunc(
        lambda *values: _single_or_tuple(apply(call, values, neuron)),
        *arguments,
        output_core_dims=[()] * len(call.outputs),
        dask="allowed",
        keep_attrs=True,
    )
    renamed = [y.rename(name) for y, name in zip(_as_tuple(results), call.outputs, strict=True)]
    check_labels({"the inputs": labels_of(renamed[0])} | neuron_labels(neuron))
    # The coordinates keep their attributes; those of the input, such as its unit, no longer hold.
    for result in renamed:
        result.attrs = {}
    return renamed


def _chunk(call: Elementwise, neuron: LIF | None, *values: Any) -> Any:
    count = len(call.inputs)
    if parameters := dict(zip(PARAMETERS, values[count:], strict=False)):
        neuron = rebuilt(arrays.check_neuron(neuron), **parameters)
    results = apply(call, values[:count], neuron)
    return _single_or_tuple([np.asanyarray(result) for result in results])


def _lazy(
    dask_array: Any, call: Elementwise, arguments: Sequence[Any], neuron: LIF | None
) -> Sequence[Any]:
    arguments = _unitless(call, arguments)
    if (neuron := arrays.check_neuron(neuron)).shape:
        # The parameters go in chunks too, and the neuron carries only what is common.
        arguments, neuron = (
            [*arguments, *kernel_parameters(neuron)],
            LIF(filtering=neuron.filtering),
        )
    operands = [dask_array.asarray(x) for x in arguments]
    np.broadcast_shapes(*(x.shape for x in operands if not np.isnan(x.size)))
    axes = [tuple(range(x.ndim))[::-1] for x in operands]
    pairs = [item for pair in zip(operands, axes, strict=True) for item in pair]
    _, aligned = dask_array.unify_chunks(*pairs)
    results = dask_array.apply_gufunc(
        partial(_chunk, call, neuron),
        f"{','.join(['()'] * len(aligned))}->{','.join(['()'] * len(call.outputs))}",
        *aligned,
        output_dtypes=_single_or_tuple(list(call.outputs.values())),
        allow_rechunk=True,
    )
    return _as_tuple(results)


def _masked(
    ma: Any, call: Elementwise, arguments: Sequence[Any], neuron: LIF | None
) -> Sequence[Any]:
    arguments = _unitless(call, arguments)
    results = call.run(
        [np.where(ma.getmask(x), call.blank, ma.getdata(x)) for x in arguments], neuron
    )
    hidden = reduce(np.logical_or, map(ma.getmask, arguments))
    return [ma.array(r, mask=np.broadcast_to(hidden, r.shape).copy()) for r in results]


_WRAPPERS = (
    ("xarray", "DataArray", _labelled),
    ("dask.array", "Array", _lazy),
    ("numpy.ma", "MaskedArray", _masked),
)
