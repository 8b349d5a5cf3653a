import dataclasses

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lifmoments as lm
from lifmoments import numba as scalar


@numba.njit
def everything(mu, sigma, neuron):
    out = np.empty((22, mu.size))
    for k in range(mu.size):
        x, s = mu[k], sigma[k]
        values = (
            *scalar.jacobian(x, s, *neuron)[:],
            *scalar.activation(x, s, *neuron)[:],
            *scalar.spike_statistics(x, s, *neuron)[:],
            scalar.firing_rate(x, s, *neuron),
            scalar.log_firing_rate(x, s, *neuron),
            scalar.g(x), scalar.G(x), scalar.h(x), scalar.H(x),
        )  # fmt: skip
        for row, value in enumerate(values):
            out[row, k] = value
    return out


@pytest.mark.parametrize("neuron", [lm.LIF(), lm.LIF(0.07, 15, -3, 0)])
def test_the_same_bits_inside_a_users_loop(mixed, neuron):
    mu, sigma = np.hstack([mixed, [[np.nan, np.inf, 1, 1], [1, 1, np.inf, np.nan]]])
    tuples = (f(mu, sigma, neuron) for f in (lm.jacobian, lm.activation, lm.spike_statistics))
    expected = [values for group in tuples for values in group]
    expected += [f(mu, sigma, neuron) for f in (lm.firing_rate, lm.log_firing_rate)]
    expected += [f(mu) for f in (lm.g, lm.G, lm.h, lm.H)]
    assert_array_equal(everything(mu, sigma, neuron.parameters), expected)


def test_integers_keywords_and_errors():
    assert scalar.activation(1, 2, v_reset=5).chi == lm.activation(1, 2, lm.LIF(v_reset=5)).chi
    for name, value in {
        "sigma": -1.0,
        "leak": 0.0,
        "v_reset": 20.0,
        "t_refractory": -1.0,
        "tau_synapse": -1.0,
    }.items():
        arguments = {"mu": 1.0, "sigma": 1.0} | dataclasses.asdict(lm.LIF()) | {name: value}
        with pytest.raises(ValueError, match=f"{name} must be.*{value}"):
            scalar.firing_rate(**arguments)


FAST_CALLER = """
import numba, numpy as np, lifmoments as lm
from lifmoments.numba import firing_rate, g

@numba.njit(fastmath=True, error_model="python", forceinline=True)
def both(mu, sigma):
    return firing_rate(mu, sigma), g(mu)

points = np.random.default_rng(0).uniform([-1, 0.5], [4, 8], (300, 2))
np.save("values.npy", [[*point, *both(*point)] for point in points])
try:
    both(1.0, -1.0)
except ValueError:
    print("refused", *both(np.nan, 1.0))
"""


def test_a_callers_options_do_not_reach_the_kernels(python, tmp_path):
    printed = python("-c", FAST_CALLER, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    mu, sigma, *found = np.load(tmp_path / "values.npy").T
    assert_array_equal(found, [lm.firing_rate(mu, sigma), lm.g(mu)])
    assert printed.split() == ["refused", "nan", "nan"]
