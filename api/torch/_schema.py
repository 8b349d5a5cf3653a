"""The arguments of the operators, by name, and as PyTorch's dispatcher takes them.

Exported programs store calls of the operators. So an argument keeps its place and a request its
text for ever, and a new argument goes last, with a default.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor

from lifmoments._theory.neuron.derivatives import CURVED, Request
from lifmoments.fastpath.neuron import PARAMETERS
from lifmoments.fastpath.results import WITH_DERIVATIVES


class Operands(NamedTuple):
    """CPU tensors that broadcast. For `propagate`, `noise` is a covariance matrix on any device."""

    mu: Tensor
    noise: Tensor
    leak: Tensor
    v_threshold: Tensor
    v_reset: Tensor
    t_refractory: Tensor
    tau_synapse: Tensor | None

    def present(self) -> dict[str, Tensor]:
        return {name: x for name, x in zip(self._fields, self, strict=True) if x is not None}


@dataclass(frozen=True)
class OperatorOptions:
    """The arguments that are not tensors."""

    request: Request
    table: str | None
    filtering: str | None


def _requests() -> Iterator[Request]:
    for function in WITH_DERIVATIVES:
        yield Request(function)
        for count in range(len(PARAMETERS) + 1):
            yield from (Request(function, 1, names) for names in combinations(PARAMETERS, count))


def text_of(function: str) -> str:
    """A kernel's name in an operator's call. Release 0.2 fixed that of "propagation"."""
    return function.replace("propagation", "response")


_TEXTS = {r: f"{text_of(r.kernel)}/{','.join(r.parameters)}".rstrip("/") for r in _requests()}
_TEXTS |= {Request(function, 2): f"{function}_hessian" for function in CURVED}
_REQUESTS = {text: request for request, text in _TEXTS.items()}

Body = Callable[[OperatorOptions, Operands], list[Tensor]]


def schema(operator: str, noise: str) -> str:
    return (
        f"{operator}(Tensor mu, Tensor {noise}, Tensor leak, Tensor v_threshold, Tensor v_reset, "
        "Tensor t_refractory, str function, str? table, Tensor? tau_synapse=None, "
        "str? filtering=None) -> Tensor[]"
    )


def for_dispatcher(body: Body) -> Callable[..., list[Tensor]]:
    """`body` with the arguments of the schema."""

    def dispatched(
        mu: Tensor,
        noise: Tensor,
        leak: Tensor,
        v_threshold: Tensor,
        v_reset: Tensor,
        t_refractory: Tensor,
        function: str,
        table: str | None,
        tau_synapse: Tensor | None = None,
        filtering: str | None = None,
    ) -> list[Tensor]:
        operands = Operands(mu, noise, leak, v_threshold, v_reset, t_refractory, tau_synapse)
        return body(OperatorOptions(_REQUESTS[function], table, filtering), operands)

    return dispatched


def dispatch(
    operator: str, function: str, table: str | None, filtering: str | None, x: Operands
) -> list[Tensor]:
    """Call an operator, with a request given as text."""
    call = (
        torch.ops.lifmoments.propagate if operator == "propagate" else torch.ops.lifmoments.evaluate
    )
    neuron = x.leak, x.v_threshold, x.v_reset, x.t_refractory
    return list(call(x.mu, x.noise, *neuron, function, table, x.tau_synapse, filtering))


def invoke(operator: str, options: OperatorOptions, operands: Operands) -> list[Tensor]:
    return dispatch(operator, _TEXTS[options.request], options.table, options.filtering, operands)
