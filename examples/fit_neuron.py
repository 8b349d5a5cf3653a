"""Recover a neuron's threshold and time constant from noisy rates and CVs, with JAX's gradient."""

import jax
import numpy as np
from scipy.optimize import minimize

import lifmoments as lm
from lifmoments.jax import log_firing_rate, spike_statistics

jax.config.update("jax_enable_x64", True)

NOISE = 0.03  # relative, of each measurement
mu, sigma = np.meshgrid(np.linspace(0.6, 3, 10), [1.5, 2.5, 4.0])  # mV/ms and mV/√ms
true = np.array([16.0, 12.0])  # threshold (mV) and membrane time constant (ms)
neuron = lm.LIF(leak=1 / true[1], v_threshold=true[0])
exact = [lm.firing_rate(mu, sigma, neuron), lm.spike_statistics(mu, sigma, neuron).cv]
rates, cvs = exact * np.random.default_rng(0).lognormal(0, NOISE, np.shape(exact))


@jax.jit
@jax.value_and_grad
def cost(parameters: jax.Array) -> jax.Array:
    guess = {"v_threshold": parameters[0], "leak": 1 / parameters[1]}
    rate_errors = log_firing_rate(mu, sigma, **guess) - np.log(rates)
    cv_errors = jax.numpy.log(spike_statistics(mu, sigma, **guess).cv / cvs)
    return (rate_errors**2 + cv_errors**2).mean()


fitted = minimize(cost, [25.0, 30.0], jac=True, bounds=[(5, 40), (2, 100)], tol=1e-12).x
print("true  ", true, "\nfitted", fitted.round(2))
