"""The derivatives behind the frameworks, against sympy and against differences of the reference."""

from fractions import Fraction
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import sympy as sp

import lifmoments as lm
from lifmoments._theory.neuron import derivatives
from lifmoments._theory.neuron.by_parameters import POWERS, Drive, Output, by_parameter
from lifmoments.fastpath.neuron import PARAMETERS
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.reference.moments import outputs
from lifmoments.tablegen.sampling import regimes

INPUTS = ("mu", "sigma", *PARAMETERS)
FLAT = ("fano", "cv")


@pytest.mark.parametrize("output", POWERS)
def test_sympy_confirms_the_formulas(output):
    at = dict(zip(INPUTS, sp.symbols(INPUTS, positive=True), strict=True))
    mu, sigma, L, threshold, reset, refractory, tau = at.values()
    factor, s = sp.Symbol("factor"), sp.sqrt(L) * sigma
    bounds = [(v * L - mu) / s + factor * sp.sqrt(tau * L) for v in (reset, threshold)]
    # The formulas must hold whatever functions of the two bounds the three differences are.
    deltas = dG, dg, dH = sp.symbols("dG dg dH", positive=True)
    mean = 1 / (refractory + 2 * dG / L)
    variance, gain = 8 * mean**3 * dH / L**2, 2 * mean**2 * dg / (L * s)
    value = {
        "mean": mean, "std": sp.sqrt(variance), "chi": sigma * gain / sp.sqrt(variance),
        "fano": variance / mean, "cv": sp.sqrt(variance / mean), "passage_mean": 2 * dG / L,
        "passage_var": 8 * dH / L**2, "variance": variance, "gain": gain,
    }[output]  # fmt: skip

    def slope(x):
        """Of the logarithm."""
        chain = (
            value.diff(delta) * sp.Symbol(f"{delta}_{k}") * bound.diff(x)
            for delta in deltas
            for k, bound in enumerate(bounds)
        )
        return sum(sp.factor(term / value) for term in (value.diff(x), *chain))

    drive = Drive(*at.values(), rate=mean, excess=mu - threshold * L, shift_factor=factor)
    known = Output(POWERS[output], 1, by_mu=slope(mu), by_log_sigma=sigma * slope(sigma))
    for name in PARAMETERS:
        formula = sp.nsimplify(by_parameter(name, drive, known), rational=True)
        assert sp.expand(sp.numer(sp.together(formula - slope(at[name])))) == 0, name


def exact_values(point):
    neuron = SimpleNamespace(**dict(zip(PARAMETERS, point[2:], strict=True)))
    found = outputs(*point[:2], neuron, dps=60)
    return found | {"variance": found["std"] ** 2, "gain": found["dmean_dmu"]}


def largest_errors(point):
    """Over max(|exact|, output / the input's natural scale), for every output and input."""
    point = np.append(point, 0)[:7]
    mu, sigma, leak, threshold, reset, refractory, tau = point
    reach, span = abs(mu - threshold * leak) + np.sqrt(leak) * sigma, threshold - reset
    scales = [reach, reach / np.sqrt(leak), leak, span, span, refractory + 1 / leak, tau]
    found = {}
    for function in ("activation", "log_firing_rate", "spike_statistics", "propagation"):
        asked = derivatives.Request(function, 1, PARAMETERS)
        out = {name: np.empty(()) for name in asked.outputs}
        noise = np.asarray(sigma**2 if function == "propagation" else sigma)
        derivatives.fill(asked, mu, noise, lm.LIF(*point[2:]), None, list(out.values()))
        for k, by in enumerate(derivatives.INPUTS):
            for name in OUTPUTS[function]:
                slope = out[asked.slope(name, by)]
                by_variance = function == "propagation" and k == 1
                if not (by_variance and (sigma == 0 or name == "mean")):
                    found[name, k] = float(slope) * (2 * sigma if by_variance else 1)
    errors = {}
    with mpmath.workdps(70):
        here = exact_values(list(map(Fraction, point)))
        for k in range(7 if tau else 6):
            moved = list(map(Fraction, point))
            moved[k] += (step := Fraction(scales[k]) / 10**42)
            there = exact_values(moved)
            for name in (name for name, j in found if j == k):
                size = max(abs(here[name]), name == "log_mean")
                if 1e-280 < size < 1e280 or size == 0:
                    exact = (there[name] - here[name]) * step.denominator / step.numerator
                    if sigma == 0 and name in ("fano", "passage_var") and k == 1:
                        exact = 0  # they grow as sigma²
                    # In a Poisson-like neuron these two are flat, however steep the rate is.
                    steep = {2: reach / abs(threshold), 3: reach / leak} if name in FLAT else {}
                    scale = min(scales[k], steep.get(k, np.inf))
                    unit = max(abs(exact), size / scale, 1e-290)
                    errors[name, INPUTS[k]] = float(abs(found[name, k] - exact) / unit)
    return errors


@pytest.mark.parametrize("regime", regimes.MOMENT_REGIMES)
@pytest.mark.slow
def test_against_the_reference(regime):
    for point in next(regimes.sample(regime, 6, seed=5)):
        # The square root of a variance must be the very sigma.
        point[1] = np.float32(point[1])
        assert not {key: x for key, x in largest_errors(point).items() if not x <= 1e-11}, point


@pytest.mark.parametrize("tau", [0, 1])
@pytest.mark.parametrize("reset", [19.9999, 19.9, 0])
def test_a_silent_neuron_that_fires_in_bursts(reset, tau):
    point = regimes.points_by_bound(70.0, np.array([64.0]), lm.LIF(0.05, 20, reset, 5, tau))[0]
    assert max(largest_errors(point).values()) <= 1e-11
