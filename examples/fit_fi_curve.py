"""Fit the gain, offset and noise of an f-I curve to spike counts, with JAX's gradient."""

import jax
import numpy as np
from scipy.optimize import minimize

import lifmoments as lm
from lifmoments.jax import firing_rate

jax.config.update("jax_enable_x64", True)

DURATION = 100_000  # ms at each current
current = np.linspace(0, 500, 26)  # pA
true = np.array([4.0, 0.2, 1.5])  # gain (mV/ms per nA), offset (mV/ms), sigma (mV/√ms)
rates = lm.firing_rate(true[0] * current / 1000 + true[1], true[2])
counts = np.random.default_rng(0).poisson(DURATION * rates)


@jax.jit
@jax.value_and_grad
def cost(parameters: jax.Array) -> jax.Array:
    """The negative log-likelihood of Poisson counts."""
    gain, offset, sigma = parameters
    expected = DURATION * firing_rate(gain * current / 1000 + offset, sigma)
    return (expected - counts * jax.numpy.log(expected)).mean()


bounds = [(0, 20), (-1, 2), (0.5, 10)]
fitted = minimize(cost, [2.0, 0.5, 3.0], jac=True, bounds=bounds, tol=1e-12).x
print("true  ", true, "\nfitted", fitted.round(2))
