"""Keep xarray's labels, Dask's laziness and NumPy's masks around an evaluation."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lifmoments._intake.arguments import Signature
from lifmoments._intake.arrays import plain_numbers
from lifmoments._intake.conversion import Units, units_for
from lifmoments._intake.labels import check_labels, check_named_axes, labels_of
from lifmoments._intake.neurons import check_neuron, neuron_outline
from lifmoments._support.types import Array
from lifmoments.fastpath.neuron import LIF, PARAMETERS, kernel_parameters, rebuilt


class Elementwise(NamedTuple):
    """A function of arrays that broadcast. `run` takes them, as NumPy's, and the neuron."""

    signature: Signature
    outputs: Mapping[str, type]
    run: Callable[[Sequence[Array], LIF], Sequence[Any]]
    blank: float = 0  # stands in for a masked input, and must draw no warning
    takes_containers: bool = True  # it does not, if it writes into the caller's `out`

    def named(self, arguments: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self.signature.arguments, arguments, strict=True))


def apply(call: Elementwise, arguments: Sequence[Any], neuron: LIF | None) -> Sequence[Any]:
    """Run a function on any kind of array, and give its results in the same kind."""
    named, known = call.named(arguments).items(), units_for(neuron)
    numbers = [call.signature.numbers(name, value, known) for name, value in named]
    if not call.takes_containers and (wrapper := _wrapper(numbers)):
        raise TypeError(f"out= cannot be used with the arrays of {wrapper[1].__name__}")
    return _without_units(call, numbers, neuron)


def _without_units(
    call: Elementwise, arguments: Sequence[Any], neuron: LIF | None
) -> Sequence[Any]:
    """Take off the outermost container, or run the function if there is none."""
    if wrapper := _wrapper(arguments):
        unwrap, library = wrapper
        return unwrap(library, call, arguments, neuron)
    taken = call.signature.take(call.named(arguments), Units.UNKNOWN, neuron_outline(neuron))
    return call.run(list(taken.arrays.values()), check_neuron(neuron))


def _wrapper(arguments: Sequence[Any]) -> tuple[Callable[..., Sequence[Any]], ModuleType] | None:
    for module_name, class_name, wrapper in _WRAPPERS:
        # A library that nobody has imported cannot have made an argument, and nor can one that
        # another thread is still importing.
        module = sys.modules.get(module_name)
        if module and any(isinstance(x, getattr(module, class_name, ())) for x in arguments):
            return wrapper, module
    return None


def _without_labels(call: Elementwise, arguments: Sequence[Any], neuron: LIF | None) -> list[Any]:
    """Check the labels, units and masks that would be lost in a conversion to another array."""
    named = call.named(arguments)
    call.signature.shared_labels(named, neuron_outline(neuron))
    return [
        x if isinstance(x, np.ma.MaskedArray) else plain_numbers(k, x) for k, x in named.items()
    ]


def _single_or_tuple(results: Sequence[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)


def _as_tuple(results: Any) -> tuple[Any, ...]:
    return results if isinstance(results, tuple) else (results,)


def _labelled(
    xarray: Any, call: Elementwise, arguments: Sequence[Any], neuron: LIF | None
) -> Sequence[Any]:
    results = xarray.apply_ufunc(
        lambda *values: _single_or_tuple(_without_units(call, values, neuron)),
        *arguments,
        output_core_dims=[()] * len(call.outputs),
        dask="allowed",
        keep_attrs=True,
    )
    renamed = [y.rename(name) for y, name in zip(_as_tuple(results), call.outputs, strict=True)]
    # xarray has aligned its own arrays by name. The others were paired by position.
    others = {k: labels_of(x) for k, x in call.named(arguments).items() if not hasattr(x, "dims")}
    others |= {name: outline.labels for name, outline in neuron_outline(neuron).items()}
    check_named_axes({"the inputs": renamed[0]}, others)
    check_labels({"the inputs": labels_of(renamed[0])} | others)
    # The coordinates keep their attributes; those of the input, such as its unit, no longer hold.
    for result in renamed:
        result.attrs = {}
    return renamed


def _chunk(call: Elementwise, neuron: LIF | None, *values: Any) -> Any:
    count = len(call.signature.arguments)
    if parameters := dict(zip(PARAMETERS, values[count:], strict=False)):
        neuron = rebuilt(check_neuron(neuron), **parameters)
    results = _without_units(call, values[:count], neuron)
    return _single_or_tuple([np.asanyarray(result) for result in results])


def _lazy(
    dask_array: Any, call: Elementwise, arguments: Sequence[Any], neuron: LIF | None
) -> Sequence[Any]:
    arguments = _without_labels(call, arguments, neuron)
    if (neuron := check_neuron(neuron)).shape:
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
    arguments = _without_labels(call, arguments, neuron)
    filled = [np.where(ma.getmask(x), call.blank, ma.getdata(x)) for x in arguments]
    results = _without_units(call, filled, neuron)
    hidden = reduce(np.logical_or, map(ma.getmask, arguments))
    return [ma.array(r, mask=np.broadcast_to(hidden, r.shape).copy()) for r in results]


_WRAPPERS = (
    ("xarray", "DataArray", _labelled),
    ("dask.array", "Array", _lazy),
    ("numpy.ma", "MaskedArray", _masked),
)
