"""Time the backward pass of `network_rates` beside its forward pass, and weigh its memory."""

import sys
import tracemalloc

import numpy as np
import torch
from common import Results

from lifmoments.torch import network_rates

SIZE, INPUTS = 2000, 100


def main() -> int:
    torch.set_num_threads(1)
    results, random = Results(rounds=3), np.random.default_rng(0)
    signs = np.where(np.arange(SIZE) < 0.8 * SIZE, 0.2, -1.0)
    weights = torch.tensor(
        signs * (random.random((SIZE, SIZE)) < INPUTS / SIZE), requires_grad=True
    )
    mu_ext = torch.tensor(random.normal(1.5, 0.2, SIZE), requires_grad=True)

    def forward(**options: object) -> torch.Tensor:
        return network_rates(weights, mu_ext, 4.0, **options)

    def backward(rates: torch.Tensor) -> None:
        torch.autograd.grad(rates.sum(), (weights, mu_ext), retain_graph=True)

    rates = forward()
    results.race("backward, 2,000 neurons", lambda: backward(rates), "forward", forward, 1)
    for label, initial in (("from silence", 0.0), ("from its solution", rates.detach())):
        tracemalloc.start()
        backward(forward(initial=initial))
        print(f"\nNumPy's peak, {label}: {tracemalloc.get_traced_memory()[1] >> 20} MiB")
        tracemalloc.stop()
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
