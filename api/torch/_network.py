"""A network's stationary rates as a function of tensors, with implicit gradients."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Unpack

import torch
from torch import Tensor

from lifmoments._synapses import SpikeInput, Synapse
from lifmoments._theory.neuron.derivatives import higher_derivative
from lifmoments.fastpath.dispatch.arrays import check_neuron
from lifmoments.fastpath.neuron import LIF, given_parameters
from lifmoments.network import _batches as host
from lifmoments.torch._autograd import Context
from lifmoments.torch._functions import Parameters, Value, on_host, own_parameters, result_type


@torch.library.custom_op("lifmoments::network_rates", mutates_args=())
def _solve(tensors: list[Tensor], setting: str) -> list[Tensor]:
    """The tensors are the arguments, and then the initial rates."""
    *arguments, initial = (x.numpy(force=True) for x in tensors)
    return [torch.from_numpy(host.rates(host.Setting.from_text(setting), arguments, initial))]


@torch.library.custom_op("lifmoments::network_gradients", mutates_args=())
def _differentiate(tensors: list[Tensor], setting: str, wanted: str) -> list[Tensor]:
    """The tensors are the arguments, the rates, and the gradient by those."""
    *arguments, rates, gradient = (x.numpy(force=True) for x in tensors)
    found = host.gradients(
        host.Setting.from_text(setting), arguments, rates, gradient, wanted.split()
    )
    return list(map(torch.from_numpy, found))


@_solve.register_fake
def _fake_rates(tensors: list[Tensor], setting: str) -> list[Tensor]:
    return [tensors[-1].new_empty(tensors[-1].shape)]


@_differentiate.register_fake
def _fake_gradients(tensors: list[Tensor], setting: str, wanted: str) -> list[Tensor]:
    chosen = (tensors[host.ARGUMENTS.index(name)] for name in wanted.split())
    return [x.new_empty(x.shape) for x in chosen]


def _one_by_one(operator: Callable[..., list[Tensor]]) -> Callable[..., Any]:
    """A rule for `vmap`. Each member takes a solve of its own anyway."""

    def rule(info: Any, in_dims: Sequence[Any], tensors: list[Tensor], *texts: str) -> Any:
        pairs = list(zip(tensors, in_dims[0], strict=True))
        members = (
            operator([x if axis is None else x.select(axis, k) for x, axis in pairs], *texts)
            for k in range(info.batch_size)
        )
        stacks = [torch.stack(results) for results in zip(*members, strict=True)]
        return stacks, [0] * len(stacks)

    return rule


_solve.register_vmap(_one_by_one(_solve))
_differentiate.register_vmap(_one_by_one(_differentiate))


class _Gradients(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(setting: str, wanted: str, *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(_differentiate(list(tensors), setting, wanted))

    @staticmethod
    def setup_context(ctx: Context, inputs: Sequence[Any], output: Sequence[Tensor]) -> None:
        """Nothing is kept, as there is no derivative."""

    @staticmethod
    def backward(ctx: Context, *grads: Tensor) -> None:
        raise higher_derivative()


class _Rates(torch.autograd.Function):
    """`torch.func` takes the derivatives of such a class, and not those of an operator."""

    generate_vmap_rule = True

    @staticmethod
    def forward(setting: str, *tensors: Tensor) -> Tensor:
        rates: Tensor = _solve(list(tensors), setting)[0]
        return rates

    @staticmethod
    def setup_context(ctx: Context, inputs: Sequence[Any], output: Tensor) -> None:
        ctx.setting, *arguments, _ = inputs
        ctx.save_for_backward(*arguments, output)

    @staticmethod
    def backward(ctx: Context, gradient: Tensor) -> tuple[Tensor | None, ...]:
        needs = ctx.needs_input_grad[1:-1]
        wanted = [name for name, needed in zip(host.ARGUMENTS, needs, strict=True) if needed]
        found = _Gradients.apply(ctx.setting, " ".join(wanted), *ctx.saved_tensors, gradient)  # type: ignore[no-untyped-call]
        by_name = dict(zip(wanted, found, strict=True))
        return None, *[by_name.get(name) for name in host.ARGUMENTS], None


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _rates(setting: str, *tensors: Tensor) -> Any:
    """The compiler's front end cannot trace one class within another's backward pass."""
    return _Rates.apply(setting, *tensors)  # type: ignore[no-untyped-call]


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _layout(shapes: dict[str, tuple[int, ...]], *fields: Any) -> Any:
    """The setting as text, the arguments' full shapes, and that of the rates."""
    setting = host.Setting.of(shapes, *fields)
    return setting.as_text(), *host.full_shapes(setting, shapes)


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
    neuron = check_neuron(neuron)
    given = {"weights": weights, "in_degrees": 1.0 if in_degrees is None else in_degrees}
    given |= {"mu_ext": mu_ext, "cov_ext": cov_ext}
    keywords = given_parameters(parameters)
    device, dtype = result_type(*given.values(), *keywords.values())
    values = {"tau_synapse": 0.0} | own_parameters(neuron) | keywords | given | {"initial": initial}
    tensors = {name: on_host(name, values[name]).double() for name in (*host.ARGUMENTS, "initial")}
    if tensors["weights"].layout != torch.strided:
        raise TypeError("network_rates takes dense weights; lifmoments.Network takes sparse ones")
    shapes = {name: tuple(int(n) for n in x.shape) for name, x in tensors.items()}
    setting, full, result = _layout(
        shapes, neuron.filtering, tol, max_iterations, synapses, external
    )
    arguments = [tensors[name].expand(full[name]) for name in host.ARGUMENTS]
    rates: Tensor = _rates(setting, *arguments, tensors["initial"].detach().expand(result))
    return rates.to(dtype).to(device)
