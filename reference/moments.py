"""The moment activation, its spike statistics and its derivatives, in every regime."""

from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from mpmath import mp

from lifmoments.reference import recurrences
from lifmoments.reference.precision import (
    Mpf,
    Real,
    bits_for,
    exact,
    magnitude,
    to_mpf,
    working_bits,
)

_DEFAULT_NEURON = {"leak": 0.05, "v_threshold": 20.0, "v_reset": 0.0, "t_refractory": 5.0}


class Activation(NamedTuple):
    """Firing rate, firing variability and correlation gain."""

    mean: Mpf
    std: Mpf
    chi: Mpf


class SpikeStatistics(NamedTuple):
    """Fano factor, coefficient of variation, and moments of the first-passage time."""

    fano: Mpf
    cv: Mpf
    passage_mean: Mpf
    passage_var: Mpf


class Jacobian(NamedTuple):
    """The activation and its six partial derivatives."""

    mean: Mpf
    std: Mpf
    chi: Mpf
    dmean_dmu: Mpf
    dmean_dsigma: Mpf
    dstd_dmu: Mpf
    dstd_dsigma: Mpf
    dchi_dmu: Mpf
    dchi_dsigma: Mpf


class Problem(NamedTuple):
    """Exact inputs; p and q are the distances of mu above V_th L and V_res L."""

    p: Fraction
    q: Fraction
    sigma: Fraction
    leak: Fraction
    t_refractory: Fraction
    tau_synapse: Fraction


def problem_of(mu: Real, sigma: Real, neuron: Any, bits: int) -> Problem:
    if getattr(neuron, "filtering", None) == "exact" and neuron.tau_synapse != 0:
        raise ValueError(
            'this reference has the shift; for filtering="exact", use reference.coloured'
        )
    given: dict[str, Real] = {"mu": mu, "sigma": sigma}
    for name, default in _DEFAULT_NEURON.items():
        given[name] = default if neuron is None else getattr(neuron, name)
    given["tau_synapse"] = getattr(neuron, "tau_synapse", 0)
    v: dict[str, Fraction] = {}
    for name, value in given.items():
        number = exact(name, value, bits)
        if isinstance(number, float):
            raise ValueError(f"{name} must be finite, got {name}={value}")
        v[name] = number
    for name, valid, rule in (
        ("sigma", v["sigma"] >= 0, "zero or positive"),
        ("leak", v["leak"] > 0, "positive"),
        ("v_reset", v["v_reset"] < v["v_threshold"], "below v_threshold"),
        ("t_refractory", v["t_refractory"] >= 0, "zero or positive"),
        ("tau_synapse", v["tau_synapse"] >= 0, "zero or positive"),
    ):
        if not valid:
            raise ValueError(f"{name} must be {rule}, got {name}={given[name]}")
    p, q = (v["mu"] - v[name] * v["leak"] for name in ("v_threshold", "v_reset"))
    return Problem(p, q, v["sigma"], v["leak"], v["t_refractory"], v["tau_synapse"])


@cache
def _shift_factor(bits: int) -> Mpf:
    with working_bits(bits):
        return -mp.zeta(0.5) / mp.sqrt(2)


def shift(problem: Problem) -> Mpf:
    """By how much fast synapses raise both bounds (Fourcaud and Brunel 2002)."""
    if not problem.tau_synapse:
        return mp.zero
    bits = 1 << mp.prec.bit_length()
    return _shift_factor(bits) * mp.sqrt(to_mpf(problem.tau_synapse * problem.leak))


def _noiseless(problem: Problem) -> dict[str, Mpf]:
    """The limits as sigma -> 0. At threshold, derivatives are 0 by the paper's convention."""
    p, q, _, L, t_refractory, _ = map(to_mpf, problem)
    out = dict.fromkeys(Jacobian._fields + SpikeStatistics._fields, mp.zero)
    if p <= 0:
        out.update(passage_mean=mp.inf, log_mean=-mp.inf)
        if p == 0:
            return out | {"passage_var": 8 * recurrences.dawson(shift(problem), mp.prec)[3] / L**2}
        return out | {"passage_var": mp.inf, "fano": mp.one, "cv": mp.one}
    span = to_mpf(problem.q - problem.p)
    passage = mp.log1p(span / p) / L
    m = 1 / (t_refractory + passage)
    chi = mp.sqrt(2 * m * span / (L * (q + p)))
    u = m * span / (L * p * q)
    return out | {
        "mean": m,
        "chi": chi,
        "passage_mean": passage,
        "log_mean": mp.log(m),
        "dmean_dmu": m * u,
        "dstd_dsigma": mp.sqrt(m**3 * span * (q + p) / (2 * L)) / (p * q),
        "dchi_dmu": chi * (u / 2 - 1 / (q + p)),
    }


def _integrals(x: Mpf) -> list[Mpf]:
    g, G, h, H = recurrences.dawson(x, mp.prec)
    g1 = 2 * x * g + 1
    return [G, g, g1, g + x * g1, H, h, x * h + 2 * H]


def _noisy(problem: Problem) -> dict[str, Mpf]:
    p, q, sigma, L, t_refractory, _ = map(to_mpf, problem)
    s, c = mp.sqrt(L) * sigma, shift(problem)
    ends = zip(_integrals(c - p / s), _integrals(c - q / s), strict=True)
    dG, dg, dg1, dr, dH, dh, dS = (upper - lower for upper, lower in ends)
    passage_mean, passage_var = 2 * dG / L, 8 * dH / L**2
    m = 1 / (t_refractory + passage_mean)
    fano = m**2 * passage_var
    std = mp.sqrt(m * fano)
    u, v = 2 * m * dg / L, m * dg1 / L
    chi = sigma / std * m * u / s
    return {
        "mean": m,
        "std": std,
        "chi": chi,
        "log_mean": mp.log(m),
        "fano": fano,
        "cv": mp.sqrt(fano),
        "passage_mean": passage_mean,
        "passage_var": passage_var,
        "dmean_dmu": m * u / s,
        "dmean_dsigma": m * v / sigma,
        "dstd_dmu": std * (3 * u / 2 - dh / (2 * dH)) / s,
        "dstd_dsigma": std * (3 * v / 2 + 1 - dS / (2 * dH)) / sigma,
        "dchi_dmu": chi * (u / 2 - dg1 / dg + dh / (2 * dH)) / s,
        "dchi_dsigma": chi * (v / 2 - dr / dg + dS / (2 * dH)) / sigma,
    }


def _formulas(problem: Problem) -> dict[str, Mpf]:
    out = _noisy(problem) if problem.sigma else _noiseless(problem)
    # The shift acts as a mu that is lower by shift sqrt(L) sigma.
    slope = shift(problem) * mp.sqrt(to_mpf(problem.leak))
    for name in Activation._fields:
        out[f"d{name}_dsigma"] -= slope * out[f"d{name}_dmu"]
    return out


def _expected_loss(problem: Problem) -> int:
    """Bits lost to a narrow interval and to large bounds, which cancel in the derivatives."""
    p, q, sigma, leak, *_ = problem
    if sigma == 0:
        return 3 * magnitude(abs(p) / (q - p))
    variance = leak * sigma**2
    return magnitude((p**2 + variance) / (q - p) ** 2) // 2 + 3 * magnitude(p**2 / variance)


def _can_be_zero(name: str, problem: Problem) -> bool:
    """Any other 0 comes from cancellation, and two of those agree without being right."""
    return not problem.sigma and (problem.p <= 0 or name != "dchi_dmu")


def outputs(mu: Real, sigma: Real, neuron: Any = None, dps: int = 50) -> dict[str, Mpf]:
    """Every output by name, and `log_mean`, the logarithm of the rate.

    The precision starts at what the inputs are expected to cost, and rises until two
    evaluations agree to `dps` digits in every output.
    """
    bits = bits_for(dps)
    problem = problem_of(mu, sigma, neuron, bits)
    working, step = bits + _expected_loss(problem) + 24, 24
    with working_bits(working):
        coarse = _formulas(problem)
    while True:
        working, step = working + step, 2 * step
        with working_bits(working):
            fine = _formulas(problem)
        with working_bits(bits):
            if all(
                (value == coarse[name] and (value or _can_be_zero(name, problem)))
                or abs(value - coarse[name]) < mp.ldexp(abs(value), -bits)
                for name, value in fine.items()
            ):
                return {name: +value for name, value in fine.items()}
        coarse = fine


def activation(mu: Real, sigma: Real, neuron: Any = None, dps: int = 50) -> Activation:
    """`lifmoments.activation` at one point, to `dps` digits.

    `neuron` is a `lifmoments.LIF`, or any object with its attributes.

    Examples
    --------
    >>> print(mp.nstr(activation(1, 1).mean, 25))
    0.01823694620583547396232033
    """
    values = outputs(mu, sigma, neuron, dps)
    return Activation._make(values[name] for name in Activation._fields)


def spike_statistics(mu: Real, sigma: Real, neuron: Any = None, dps: int = 50) -> SpikeStatistics:
    """`lifmoments.spike_statistics` at one point, to `dps` digits."""
    values = outputs(mu, sigma, neuron, dps)
    return SpikeStatistics._make(values[name] for name in SpikeStatistics._fields)


def jacobian(mu: Real, sigma: Real, neuron: Any = None, dps: int = 50) -> Jacobian:
    """`lifmoments.jacobian` at one point, to `dps` digits."""
    values = outputs(mu, sigma, neuron, dps)
    return Jacobian._make(values[name] for name in Jacobian._fields)
