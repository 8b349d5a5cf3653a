"""Values and first derivatives as NumPy arrays, for the frameworks' adapters.

A request is the name of a kernel's function. That of a function with derivatives may go on with
"/" and parameters of the neuron, for the derivatives by those too: "jacobian/leak,v_reset".
For the "response" functions the second input is the variance, so that derivatives exist at zero.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from lifmoments._covariance import cleaned_variances
from lifmoments._support.types import Floats
from lifmoments.fastpath.neuron import LIF, PARAMETERS
from lifmoments.fastpath.reader import TableLike
from lifmoments.fastpath.results import DERIVATIVES, OUTPUTS
from lifmoments.fastpath.runtime import arrays
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR

BASE = {full: function for function, (full, _) in DERIVATIVES.items()}
# Each output's unit, as powers of voltage and time, and the power of the rate in it.
POWERS = {
    "mean": (0, -1, 1), "std": (0, -0.5, 1.5), "chi": (0, 0, 0.5), "fano": (0, 0, 2),
    "cv": (0, 0, 1), "passage_mean": (0, 1, 0), "passage_var": (0, 2, 0), "variance": (0, -1, 3),
    "gain": (-1, 0, 2),
}  # fmt: skip


def second_derivative() -> NotImplementedError:
    return NotImplementedError("lifmoments has first derivatives only, and a second was asked for")


def request(function: str, inputs: Collection[int]) -> str:
    """For the derivatives by these of (mu, noise, *the neuron's parameters)."""
    if function not in DERIVATIVES:
        raise second_derivative()
    names = ",".join(PARAMETERS[k - 2] for k in sorted(inputs) if k >= 2)
    return f"{DERIVATIVES[function][0]}/{names}".removesuffix("/")


def _parameters(asked: str) -> list[str]:
    return list(filter(None, asked.partition("/")[2].split(",")))


def base(asked: str) -> str:
    """The function whose values a request gives first."""
    return BASE.get(asked.partition("/")[0], asked)


def outputs(asked: str) -> list[str]:
    more = [f"d{y}_d{name}" for name in _parameters(asked) for y in OUTPUTS[base(asked)]]
    return [*OUTPUTS[asked.partition("/")[0]], *more]


def slopes(asked: str, results: Sequence[Any]) -> dict[int, list[Any]]:
    """For each input, by its number, the derivatives of all values among a request's results."""
    function = base(asked)
    if function == asked:
        return {}
    found = dict(zip(outputs(asked), results, strict=True))
    names: dict[int, Sequence[str]] = dict(enumerate(zip(*DERIVATIVES[function][1], strict=True)))
    for name in _parameters(asked):
        names[2 + PARAMETERS.index(name)] = [f"d{y}_d{name}" for y in OUTPUTS[function]]
    return {k: [found[name] for name in group] for k, group in names.items()}


def by_parameter(name: str, output: str, at: Mapping[str, Any]) -> Any:
    """An output's derivative by a parameter, from those by mu and sigma; in any arithmetic.

    `at` holds the inputs, the output's `value`, `by_mu`, `by_log_sigma` = sigma d/dsigma, the rate
    `mean`, `excess` = mu - V_th L and `factor` = |zeta(1/2)| / sqrt(2). Moving mu with both
    potentials changes nothing, and a change of either unit scales the output by a known power.
    """
    volts, seconds, rates = POWERS[output]
    value, by_mu, by_log_sigma = at["value"], at["by_mu"], at["by_log_sigma"]
    by_refractory = -rates * at["mean"] * value if rates else 0 * at["mean"]
    # The filter lowers mu by factor sqrt(tau_synapse) L sigma.
    by_root_tau = -at["factor"] * at["leak"] * at["sigma"] * by_mu
    if name == "t_refractory":
        return by_refractory
    if name == "tau_synapse":
        return by_root_tau / (2 * at["tau_synapse"] ** 0.5)
    if name == "leak":
        times = at["t_refractory"] * by_refractory + at["tau_synapse"] ** 0.5 * by_root_tau / 2
        return (times - at["mu"] * by_mu - by_log_sigma / 2 - seconds * value) / at["leak"]
    span = at["v_threshold"] - at["v_reset"]
    by_reset = (at["excess"] * by_mu + by_log_sigma - volts * value) / span
    return by_reset if name == "v_reset" else -by_reset - at["leak"] * by_mu


def _excess(mu: Floats, neuron: LIF) -> Any:
    """mu - V_th L, with the product exact (Dekker 1971): it cancels near threshold."""

    def halves(x: Any) -> tuple[Any, Any]:
        high = (np.asarray(x).view(np.int64) + (1 << 26) & -(1 << 27)).view(np.float64)
        return high, x - high

    product = neuron.v_threshold * neuron.leak
    (a, b), (c, d) = halves(neuron.v_threshold), halves(neuron.leak)
    return (mu - product) - (((a * c - product) + a * d + b * c) + b * d)


def _by_parameters(asked: str, mu: Floats, sigma: Floats, neuron: LIF, found: Any) -> list[Floats]:
    function, results = base(asked), []
    values = dict(zip(OUTPUTS[function], found, strict=False))
    at: dict[str, Any] = dict(zip(PARAMETERS, map(np.asarray, neuron.all_parameters), strict=True))
    at |= {"mu": mu, "sigma": sigma, "excess": _excess(mu, neuron), "factor": SHIFT_FACTOR[0]}
    if function == "spike_statistics":
        at["mean"] = 1 / (neuron.t_refractory + values["passage_mean"])
    else:
        at["mean"] = values["mean"] if "mean" in values else np.exp(values["log_mean"])
    known = slopes(asked.partition("/")[0], found)
    weight = 2 * sigma**2 if function == "response" else sigma
    for name in _parameters(asked):
        for (output, value), by_mu, by_noise in zip(values.items(), *known.values(), strict=True):
            at |= {"value": value, "by_mu": by_mu}
            at["by_log_sigma"] = np.where(sigma > 0, weight * by_noise, 0)
            if output == "log_mean":  # its derivatives are those of a rate of 1
                output, at["value"] = "mean", 1.0
            slope = by_parameter(name, output, at)
            if name == "tau_synapse":
                slope = np.where(sigma * by_mu == 0, 0, slope)
            # Where a value overflows, so do its derivatives, and their signs are lost.
            results.append(np.where(np.isinf(value) & np.isnan(slope), np.inf, slope))
    return results


def takes_float32(asked: str) -> bool:
    """Whether the float32 table serves. Gains and derivatives by parameters need more digits."""
    return "/" not in asked and not asked.startswith("response")


def fill(
    asked: str,
    mu: Any,
    noise: Any,
    neuron: LIF,
    table: TableLike,
    out: Sequence[Any],
    workers: int = 1,
    epsilon: float | None = None,
) -> None:
    """Write a request's results. `epsilon` is that of the variances, if not of their dtype."""
    function = asked.partition("/")[0]
    if table == arrays.FLOAT32_TABLE and not takes_float32(asked):
        table = None
    if function.startswith("response"):
        noise = np.sqrt(cleaned_variances("variance", noise, neuron, epsilon)[0])
    count = len(OUTPUTS[function])
    if function == asked:
        dtype = out[0].dtype if takes_float32(asked) else None
        arrays.evaluate(function, (mu, noise), neuron, table, out, workers, dtype)
    else:
        mu, noise = (np.asarray(x, np.float64) for x in (mu, noise))
        found = arrays.evaluate(function, (mu, noise), neuron, table, None, workers)
        with np.errstate(all="ignore"):
            results = found + _by_parameters(asked, mu, noise, neuron, found)
            for target, result in zip(out, results, strict=True):
                target[...] = result
    if count > 4 and base(asked) == "spike_statistics":
        # The passage time overflows in silent neurons. A finite slope keeps a loss that does not
        # depend on it from turning 0 times infinity into NaN.
        for name, y in zip(outputs(asked), out, strict=True):
            if name.startswith("dpassage"):
                np.clip(y, np.finfo(y.dtype).min, np.finfo(y.dtype).max, out=y)
