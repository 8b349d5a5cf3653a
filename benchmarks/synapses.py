"""Time exact filtering beside white noise, and its response beside NNMT's shift, on one thread."""

import dataclasses
import itertools
import sys
import warnings
from functools import partial

import numpy as np
from common import Results, ordinary
from nnmt.lif import exp

import lifmoments as lm

SIZE = 10**6
NEURON = lm.LIF(tau_synapse=5, filtering="exact")


def main() -> int:
    warnings.simplefilter("ignore")
    results, (mu, sigma) = Results(rounds=5), ordinary(SIZE)
    white = partial(lm.activation, mu, sigma)
    exact = partial(lm.activation, mu, sigma, NEURON)
    results.race("`activation`, 1e6 points", exact, "white noise", white, 1 / 6)
    taus = np.random.default_rng(1).uniform(0.5, 20, SIZE)
    each = partial(lm.activation, mu, sigma, dataclasses.replace(NEURON, tau_synapse=taus))
    results.race("The same, with a neuron for each point", each, "white noise", white, 1 / 60)
    slopes = partial(lm.jacobian, mu, sigma)
    white_slopes = partial(slopes)
    results.race(
        "`jacobian`, 1e6 points", partial(slopes, NEURON), "white noise", white_slopes, None
    )

    omega, calls = 2 * np.pi * np.linspace(1, 500, 500), itertools.count()

    def ours() -> object:
        """Each call has inputs of its own, so that it pays for setting up its solvers."""
        means = mu[:8, None] + 1e-9 * next(calls)
        return lm.frequency_response(means, sigma[:8, None], omega / 1000, NEURON)

    # NNMT takes volts and seconds.
    theirs = partial(
        exp._transfer_function_shift,
        mu[:8] * 0.02,
        sigma[:8] * np.sqrt(20) / 1000,
        omegas=omega[25::50],
        tau_m=0.02,
        tau_s=0.005,
        tau_r=0.005,
        V_th_rel=0.02,
        V_0_rel=0.0,
    )
    results.race("`frequency_response`, a point", ours, "NNMT", theirs, 10, sizes=(4000, 80))
    return 1 if results.missed else 0


if __name__ == "__main__":
    sys.exit(main())
