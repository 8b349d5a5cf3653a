"""Time a forward and backward pass in PyTorch beside the paper's package, at equal threads."""

import sys
from collections.abc import Callable, Sequence
from functools import partial

import torch
from common import Results, ordinary
from mnn.mnn_core.nn.activation import OriginMnnActivation
from mnn.mnn_core.torch_core import MNNCore
from torch import Tensor

from lifmoments.torch import MomentActivation, activation


def both_passes(layer: Callable[..., Sequence[Tensor]], *inputs: Tensor) -> None:
    leaves = [x.detach().requires_grad_() for x in inputs]
    outputs = layer(*leaves)
    torch.autograd.grad(outputs, leaves, [y.new_ones(()).expand_as(y) for y in outputs])


def mnn_passes(core: MNNCore, mu: Tensor, sigma: Tensor) -> None:
    core.backward(mu, sigma, *core.forward(mu, sigma))


def main() -> int:
    results = Results(rounds=9)
    mu, sigma = (torch.from_numpy(x).reshape(256, 1000) for x in ordinary(256_000))
    few = sigma[:64, :200]
    cov = few[:, :, None] * few[:, None, :] * (0.1 + 0.9 * torch.eye(200))
    for threads in (1, 2):
        torch.set_num_threads(threads)
        for dtype in (torch.float64, torch.float32):
            setting = f"{str(dtype).removeprefix('torch.')}, {threads} thread(s)"
            inputs = mu.to(dtype), sigma.to(dtype)
            ours = partial(both_passes, activation, *inputs)
            theirs = partial(mnn_passes, MNNCore(), *inputs)
            results.race(f"`activation`, 256 × 1000, {setting}", ours, "`MNNCore`", theirs, 15)
            inputs = mu[:64, :200].to(dtype), cov.to(dtype)
            ours = partial(both_passes, MomentActivation(), *inputs)
            theirs = partial(both_passes, OriginMnnActivation(), *inputs)
            label = f"`propagate`, 64 × 200 × 200, {setting}"
            results.race(label, ours, "`OriginMnnActivation`", theirs, None)
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
