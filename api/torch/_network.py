"""A network's stationary rates as a function of tensors, with implicit gradients."""

from collections.abc import Iterable
from typing import Any, Unpack

import torch
from torch import Tensor
from torch.fx.experimental.symbolic_shapes import guard_scalar

from lifmoments._intake.frameworks import plain_values
from lifmoments._intake.neurons import check_neuron
from lifmoments._synapses import SpikeInput, Synapse, listed
from lifmoments.fastpath.neuron import LIF, Filtering, given_parameters
from lifmoments.network import _batches as host
from lifmoments.torch import _internals, _network_operators
from lifmoments.torch._functions import Parameters, Value, on_host, own_parameters, result_type


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _constant_text(fields: tuple[Any, ...], given: tuple[bool, bool], *items: Any) -> str:
    """`given` tells whether there is a list of synapses, and whether one of external inputs."""
    lists = [
        [x for x in items if isinstance(x, kind)] if is_given else None
        for kind, is_given in zip((Synapse, SpikeInput), given, strict=True)
    ]
    return host.SolverOptions(*fields, *lists).as_text()  # type: ignore[call-arg,unused-ignore]


def _options_as_text(
    filtering: Filtering,
    has_matrix: bool,
    tol: float,
    max_iterations: int,
    synapses: Synapse | Iterable[Synapse] | None,
    external: SpikeInput | Iterable[SpikeInput] | None,
) -> str:
    """The operator's options. torch.compile keeps the text, and compiles again if one changes.

    It can watch an object only as an argument of its own, and a number only if that is no symbol.
    """
    if torch.compiler.is_dynamo_compiling():
        tol, max_iterations = guard_scalar(tol), guard_scalar(max_iterations)  # type: ignore[assignment]
    kinds = [] if synapses is None else listed("synapses", synapses, Synapse)
    inputs = [] if external is None else listed("external", external, SpikeInput)
    fields = filtering, has_matrix, tol, max_iterations
    given = synapses is not None, external is not None
    text: str = _constant_text(fields, given, *kinds, *inputs)
    return text


def network_rates(
    weights: Tensor,
    mu_ext: Value = 0.0,
    cov_ext: Value = 0.0,
    neuron: LIF | None = None,
    in_degrees: Value | None = None,
    *,
    initial: Value = 0.0,
    synapses: Synapse | Iterable[Synapse] | None = None,
    external: SpikeInput | Iterable[SpikeInput] | None = None,
    tol: float = 1e-12,
    max_iterations: int = 1000,
    **parameters: Unpack[Parameters],
) -> Tensor:
    """The rates of `lifmoments.Network.solve` (1/ms), with exact gradients in reverse mode.

    There are gradients by the weights, the in-degrees, `mu_ext`, `cov_ext` and the neuron's
    keywords. Each of these, and `initial`, may have leading axes of a batch.

    `cov_ext` is variances, or a covariance matrix of which only the diagonal counts. If it ends in
    the shape (n, n) and the batch has n members, it could be either, and there is a warning. With
    one more axis than the rates it is always a matrix: so give `cov[None]` for one covariance, and
    `torch.diag_embed(variances)` for the variances of each member.

    Raises
    ------
    ConvergenceError
        If a member of the batch has no state, or if its gradient is infinite, as at a fold.

    Examples
    --------
    >>> weights = torch.tensor([[-0.5]], requires_grad=True)
    >>> network_rates(weights, 2.0, 1.0, in_degrees=50).backward()
    >>> weights.grad
    tensor([[0.0282]])
    """
    _internals.check_mode()
    given = {"weights": weights, "in_degrees": 1.0 if in_degrees is None else in_degrees}
    given |= {"mu_ext": mu_ext, "cov_ext": cov_ext}
    keywords = given_parameters(parameters)
    device, dtype = result_type(*given.values(), *keywords.values())
    values = keywords | given | {"initial": initial}
    if not torch.compiler.is_compiling():  # a compiled function has only tensors and numbers
        synapses = None if synapses is None else listed("synapses", synapses, Synapse)
        values = plain_values(host.signature_for(synapses), values, neuron, Tensor)
    neuron = check_neuron(neuron)
    values = {"tau_synapse": 0.0} | own_parameters(neuron) | values
    tensors = {name: on_host(name, values[name]).double() for name in (*host.ARGUMENTS, "initial")}
    if device.type == "meta":
        tensors = {name: x.to(device) for name, x in tensors.items()}
    if tensors["weights"].layout != torch.strided:
        raise TypeError("network_rates takes dense weights; lifmoments.Network takes sparse ones")
    # Under torch.compile the lengths may be symbols, so only the options count as constant.
    shapes = {name: tuple(x.shape) for name, x in tensors.items()}
    has_matrix = host.is_covariance(shapes)
    options = _options_as_text(
        neuron.filtering, has_matrix, tol, max_iterations, synapses, external
    )
    full, result = host.full_shapes(shapes, has_matrix)
    arguments = [tensors[name].expand(full[name]) for name in host.ARGUMENTS]
    start = tensors["initial"].detach().expand(result)
    return _network_operators.rates(options, *arguments, start).to(dtype).to(device)
