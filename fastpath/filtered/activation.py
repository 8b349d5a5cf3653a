"""The activation behind a synapse of any speed: that of white noise, times a table's corrections.

The white-noise neuron has no refractory period, and the noise sigma / sqrt(1 + tau), which gives
its free potential the same variance. Its kernels take care of underflow and of sigma = 0.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments.fastpath.filtered import corrections
from lifmoments.fastpath.filtered.threshold import excess_over_threshold
from lifmoments.fastpath.results import OUTPUTS, WITH_DERIVATIVES, derivative_name
from lifmoments.fastpath.schemes import synaptic
from lifmoments.fastpath.schemes.weak_noise import Corrections, Point
from lifmoments.fastpath.table import Table

# A white-noise kernel by name, on mu, sigma, leak, v_threshold, v_reset and t_refractory.
White = Callable[[str, Sequence[Floats]], Mapping[str, Floats]]

# Weaker noise counts as that which gives this |B| or W. The corrections are at their limits there.
_FARTHEST, _WIDEST = 1e9, 1e250
# Of a central difference of the corrections, relative to the scale on which they vary.
_STEP = 1e-4
# From this B on, spikes are Poisson, and the rate may underflow while std does not.
_POISSON = 20.0


class Inputs(NamedTuple):
    """The inputs mu and sigma have one axis. Each parameter has that axis too, or none."""

    mu: Floats
    sigma: Floats
    leak: Floats
    v_threshold: Floats
    v_reset: Floats
    t_refractory: Floats
    tau_synapse: Floats


class Exponents(NamedTuple):
    """The logarithm of an output's factor is a weighted sum, and these are its weights.

    Its terms are three of the `Corrections`, and the logarithm of the active share of the time.
    """

    mean: float
    summed: float
    single: float
    active: float  # of the share of time in which the neuron is not refractory


_EXPONENTS = {
    "mean": Exponents(-1, 0, 0, 1),
    "log_mean": Exponents(-1, 0, 0, 1),
    "variance": Exponents(-1, 1, 0, 3),
    "std": Exponents(-0.5, 0.5, 0, 1.5),
    "gain": Exponents(-1, 0, 0, 2),
    "chi": Exponents(-0.5, -0.5, 0, 0.5),
    "fano": Exponents(0, 1, 0, 2),
    "cv": Exponents(0, 0, 0.5, 1),
    "passage_mean": Exponents(1, 0, 0, 0),
    "passage_var": Exponents(2, 0, 1, 0),
}


def _log_factor(name: str, correction: Corrections, log_active: Floats) -> Floats:
    terms = zip(
        _EXPONENTS[name],
        (correction.mean, correction.summed, correction.single, log_active),
        strict=True,
    )
    first, *others = (term if power == 1 else power * term for power, term in terms if power)
    return np.asarray(sum(others, first))


def _white_rate(white: White, upper: Floats, width: float) -> tuple[Floats, Floats]:
    unit_neuron = map(np.asarray, (1.0, 0.0, -width, 0.0))
    outputs = white("activation", (-upper, np.ones_like(upper), *unit_neuron))
    return outputs["mean"], -outputs["chi"] * outputs["std"]


class Evaluation:
    """One function's values at some points, and at order 1 their derivatives."""

    def __init__(self, function: str, order: int, at: Inputs, table: Table, white: White) -> None:
        self._function, self._at = function, at
        tau = at.tau_synapse * at.leak
        self._stretch = np.sqrt(1 + tau)
        white_sigma = at.sigma / self._stretch
        arguments = (at.mu, white_sigma, at.leak, at.v_threshold, at.v_reset, np.asarray(0.0))
        self._white = dict(white(WITH_DERIVATIVES[function] if order else function, arguments))
        if "mean" not in self._white:
            self._white |= white("firing_rate_jacobian" if order else "firing_rate", arguments)

        excess = excess_over_threshold(at.mu, at.v_threshold, at.leak)
        span = at.v_threshold - at.v_reset
        least = np.maximum(np.abs(excess) / _FARTHEST, span * at.leak / _WIDEST)
        self._unit = np.maximum(white_sigma * np.sqrt(at.leak), least)  # of B, as a current
        upper, width = -excess / self._unit, span * at.leak / self._unit
        memory = np.where(tau > 0, np.exp(-at.t_refractory / at.tau_synapse), 0.0)
        self._point = Point(upper, width, np.log1p(width / np.abs(upper)), tau, memory)

        self._reader = corrections.Reader(
            table, partial(_white_rate, white), "cv" in OUTPUTS[function]
        )
        self._place = corrections.place_of(self._point)
        weak, remainders = self._reader.parts(self._point, self._place)
        self._corrections = corrections.named(np.add(weak, remainders, out=weak))
        self._free_rate = self._white["mean"] * np.exp(-self._corrections.mean)
        self._log_active = -np.log1p(at.t_refractory * self._free_rate)

    def warn_of_range(self) -> None:
        point = self._point
        is_slow = point.tau > synaptic.SLOWEST * (1 + corrections.OVERLAP)
        is_narrow = point.width < np.exp(synaptic.WIDTH_EDGES[0] - corrections.OVERLAP)
        beyond = "Beyond, results are rough; lifmoments.reference.coloured has the true ones"
        if is_slow.any():
            limit = f"tau_synapse * leak = {synaptic.SLOWEST:g}"
            warn(AccuracyWarning, f'filtering="exact" reaches up to {limit}. {beyond}')
        if is_narrow.any() and np.any(is_narrow & (point.tau > 0) & np.isfinite(self._unit)):
            warn(
                AccuracyWarning,
                'the noise is too strong for filtering="exact", which needs (v_threshold - '
                f"v_reset) sqrt(leak (1 + tau_synapse leak)) / sigma of 0.3 or more. {beyond}",
            )

    def _over_std(self, ordinary: Floats, poisson: Floats) -> Floats:
        """Divide by the white-noise neuron's std, to give mean / std or its derivative.

        Where spikes are Poisson, the result is `poisson`. Without noise, it is 0.
        """
        upper, std = self._point.upper, self._white["std"]
        ratio = np.asarray(ordinary / std)
        np.copyto(ratio, poisson, where=upper > _POISSON)
        ratio[(upper < -_FARTHEST / 2) | (std == 0)] = 0
        return ratio

    @cached_property
    def _rate_over_std(self) -> Floats:
        return self._over_std(self._white["mean"], self._white["std"])

    def _scaled(self, name: str) -> Floats:
        """What the factor multiplies. A gain also has a part from the slope of the correction."""
        value, slope = self._white[name], self._corrections.slope
        if name == "gain":
            return np.asarray(value + self._white["mean"] * slope / self._unit)
        if name == "chi":
            return np.asarray(
                (value + self._rate_over_std * slope * self._at.leak**-0.5) * self._stretch
            )
        return value

    @cached_property
    def _log_factors(self) -> dict[str, Floats]:
        return {
            y: _log_factor(y, self._corrections, self._log_active) for y in OUTPUTS[self._function]
        }

    def values(self) -> dict[str, Floats]:
        return {
            y: self._scaled(y) + x if y == "log_mean" else self._scaled(y) * np.exp(x)
            for y, x in self._log_factors.items()
        }

    # The derivatives of the white-noise neuron are its kernel's, and those of the corrections are
    # central differences within the same pieces.

    def _difference(self, moved: Callable[[float], Point], per_step: Floats | float) -> Corrections:
        ahead, behind = (self._reader.parts(moved(step), self._place) for step in (_STEP, -_STEP))
        change = (ahead[0] - behind[0]) + (ahead[1] - behind[1])
        return corrections.named(change * (per_step / (2 * _STEP)))

    def _white_slopes(self, by: str) -> dict[str, Floats]:
        names = {y: derivative_name(y, by) for y in {"mean", *OUTPUTS[self._function]}}
        if (self._function, by) == ("propagation", "mu"):
            names["mean"] = "gain"
        return {y: self._white[name] for y, name in names.items()}

    def _slopes(
        self,
        white: Mapping[str, Floats],
        change: Corrections,
        of_log_unit: Floats | float = 0.0,
        of_refractory: float = 0.0,
    ) -> dict[str, Floats]:
        """The outputs' derivatives, from those of all that they are made of."""
        rate, slope, at = self._white["mean"], self._corrections.slope, self._at
        of_free_rate = (
            white["mean"] * np.exp(-self._corrections.mean) - self._free_rate * change.mean
        )
        of_inactive = at.t_refractory * of_free_rate + of_refractory * self._free_rate
        of_log_active, slopes = -of_inactive * np.exp(self._log_active), {}
        for y, log_factor in self._log_factors.items():
            own, of_log_factor = white[y], _log_factor(y, change, of_log_active)
            if y == "log_mean":
                slopes[y] = own + of_log_factor
                continue
            if y == "gain":
                own = (
                    own
                    + (white["mean"] * slope + rate * (change.slope - slope * of_log_unit))
                    / self._unit
                )
            elif y == "chi":
                ratio = self._rate_over_std
                of_ratio = self._over_std(white["mean"] - ratio * white["std"], white["std"])
                own = (
                    own + (of_ratio * slope + ratio * change.slope) * at.leak**-0.5
                ) * self._stretch
            # Where a value overflows, its slope is that of the white-noise neuron.
            through_factor = np.nan_to_num(self._scaled(y), posinf=0) * of_log_factor
            slopes[y] = (own + through_factor) * np.exp(log_factor)
        return slopes

    def by_mu(self) -> dict[str, Floats]:
        point = self._point
        scale = np.maximum(1, np.abs(point.upper))

        def moved(step: float) -> Point:
            upper = point.upper + step * scale
            return point._replace(upper=upper, travel=np.log1p(point.width / np.abs(upper)))

        return self._slopes(
            self._white_slopes("mu"), self._difference(moved, -1 / scale / self._unit)
        )

    def by_noise(self) -> dict[str, Floats]:
        """The derivatives with respect to sigma, or to its square for "propagation"."""
        point, at, stretch = self._point, self._at, self._stretch

        def moved(step: float) -> Point:
            return point._replace(
                upper=point.upper * np.exp(-step), width=point.width * np.exp(-step)
            )

        of_log_unit = at.leak / (2 * (stretch * self._unit) ** 2)
        if self._function == "propagation":
            white = {y: x / stretch**2 for y, x in self._white_slopes("var").items()}
        else:
            white = {y: x / stretch for y, x in self._white_slopes("sigma").items()}
            of_log_unit *= 2 * at.sigma
        # Without noise and at threshold, the unit is tiny, and the neuron silent.
        of_log_unit = np.where(np.isfinite(of_log_unit), of_log_unit, 0)
        return self._slopes(white, self._difference(moved, of_log_unit), of_log_unit)

    def _unchanged(self) -> dict[str, Floats]:
        return dict.fromkeys({"mean", *OUTPUTS[self._function]}, np.asarray(0.0))

    @cached_property
    def _by_wait(self) -> Corrections:
        """The corrections' derivatives with respect to t_refractory / tau_synapse.

        With a slow synapse, rho matters on the scale of the passage time.
        """
        point = self._point
        passage = np.log1p(point.width / (2 + np.abs(point.upper)))
        scale = np.minimum(1, 1 - point.memory + passage / point.tau)
        return self._difference(
            lambda step: point._replace(memory=point.memory * np.exp(-step * scale)), 1 / scale
        )

    def by_refractory(self) -> dict[str, Floats]:
        per_wait = np.where(self._point.tau > 0, 1 / self._at.tau_synapse, 0)
        change = Corrections(*(x * per_wait for x in self._by_wait))
        return self._slopes(self._unchanged(), change, of_refractory=1.0)

    def by_log_tau(self) -> dict[str, Floats]:
        """The derivatives with respect to log tau_synapse, which changes rho and the noise too."""
        point, at = self._point, self._at
        direct = self._difference(lambda step: point._replace(tau=point.tau * np.exp(step)), 1.0)
        wait = np.where(point.memory > 0, at.t_refractory / at.tau_synapse, 0)
        change = Corrections(*(x - wait * y for x, y in zip(direct, self._by_wait, strict=True)))
        of_log_stretch = point.tau / (1 + point.tau) / 2
        # sigma d/dsigma = 2 sigma² d/d(sigma²)
        weight = 2 * at.sigma**2 if self._function == "propagation" else at.sigma
        slopes, by_noise = self._slopes(self._unchanged(), change), self.by_noise()
        for y in slopes:
            slopes[y] = slopes[y] - of_log_stretch * np.where(at.sigma > 0, weight * by_noise[y], 0)
        if "chi" in slopes:
            slopes["chi"] += of_log_stretch * self.values()["chi"]
        return slopes


_DIFFERENTIATED = {kernel: function for function, kernel in WITH_DERIVATIVES.items()}
# A kernel's name with this ending gives the derivatives by t_refractory and by log tau_synapse.
BY_TIMES = "_by_times"


def output_names(kernel: str) -> tuple[str, ...]:
    if not kernel.endswith(BY_TIMES):
        return OUTPUTS[kernel]
    values = OUTPUTS[kernel.removesuffix(BY_TIMES)]
    return tuple(derivative_name(y, x) for x in ("t_refractory", "log_tau") for y in values)


def evaluate(kernel: str, at: Inputs, table: Table, white: White) -> list[Floats]:
    """The results in the order of `output_names`."""
    function = _DIFFERENTIATED.get(kernel, kernel.removesuffix(BY_TIMES))
    with np.errstate(all="ignore"):
        evaluation = Evaluation(function, int(function != kernel), at, table, white)
        evaluation.warn_of_range()
        results, slopes = evaluation.values(), {}
        if kernel.endswith(BY_TIMES):
            slopes = {
                "t_refractory": evaluation.by_refractory(),
                "log_tau": evaluation.by_log_tau(),
            }
        elif kernel != function:
            noise = "var" if function == "propagation" else "sigma"
            slopes = {"mu": evaluation.by_mu(), noise: evaluation.by_noise()}
    for by, outputs in slopes.items():
        results |= {derivative_name(y, by): slope for y, slope in outputs.items()}
    # The limits at infinite inputs do not depend on the synapse.
    if kernel in OUTPUTS and len(rows := np.flatnonzero(np.isinf(at.mu) | np.isinf(at.sigma))):
        for name, limits in white(kernel, [x[rows] if x.ndim else x for x in at[:-1]]).items():
            results[name][rows] = limits
    return [results[name] for name in output_names(kernel)]
