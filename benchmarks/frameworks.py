"""Time small calls in PyTorch and JAX, where the way to the kernel is most of the cost."""

import sys
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import torch
from common import Results, ordinary

import lifmoments as lm
import lifmoments.jax
import lifmoments.torch

STEPS = 1000


def relaxation(rate_of: Callable[[jax.Array], jax.Array]) -> Callable[[], object]:
    def step(rates: jax.Array, _: None) -> tuple[jax.Array, None]:
        return rates + 0.1 * (rate_of(1 + rates) - rates), None

    run, start = jax.jit(lambda x: jax.lax.scan(step, x, length=STEPS)[0]), jax.numpy.zeros(2)
    return lambda: run(start).block_until_ready()


def by_callback(mu: jax.Array) -> jax.Array:
    rate = partial(lm.firing_rate, sigma=1.0, dtype=np.float32)
    return jax.pure_callback(lambda x: rate(np.asarray(x)), jax.typeof(mu), mu)


def main() -> int:
    torch.set_num_threads(1)
    results = Results(rounds=9)
    ours, theirs = (
        relaxation(lambda mu: lifmoments.jax.firing_rate(mu, 1.0)),
        relaxation(by_callback),
    )
    label = "A step of `lax.scan` on two rates"
    results.race(label, ours, "`jax.pure_callback`", theirs, 100, (STEPS, STEPS))

    mu, sigma = (torch.tensor(x, dtype=torch.float32, requires_grad=True) for x in ordinary(100))
    cases = {
        "`firing_rate`": lambda: lifmoments.torch.firing_rate(mu, sigma),
        "`firing_rate`, `sigma` a number": lambda: lifmoments.torch.firing_rate(mu, 1.0),
        "`activation`": lambda: lifmoments.torch.activation(mu, sigma).std,
    }
    for name, forward in cases.items():
        results.race(
            f"{name}, 100 points, forward and backward",
            lambda forward=forward: forward().sum().backward(),
            "`torch.sigmoid`",
            lambda: torch.sigmoid(mu).sum().backward(),
            1 / 4,
        )
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
