"""The outputs, from the differences Δf. Each is rounded once, from double-double."""

import math
from functools import cached_property

from lifmoments.fastpath.arithmetic.elementary import log
from lifmoments.fastpath.arithmetic.extended import HUGE, Extended
from lifmoments.fastpath.arithmetic.lanes import Vec, select
from lifmoments.fastpath.formulas.bounds import Bounds
from lifmoments.fastpath.formulas.differences import Differences
from lifmoments.fastpath.formulas.pieces import Packed


class Outputs:
    """Each output is an attribute, emitted when first asked for.

    They are written in the mean interval between spikes, in units of 1/L: N = L T_ref + 2 ΔG.
    """

    def __init__(self, table: Packed, bounds: Bounds, delta: Differences) -> None:
        self._table, self._bounds, self._delta = table, bounds, delta
        self._interval = bounds.tau.plus(delta["G"].scaled(2.0))
        self._per_interval = self._interval.reciprocal()

    def rounded(self, name: str) -> Vec:
        if name == "log_mean":
            value = log(self._table, self.mean).rounded()
            return select(abs(value) > HUGE / 4, value * math.inf, value)
        output: Extended = getattr(self, name)
        # Adding zero gives a derivative that underflows a positive sign.
        return output.rounded() + 0.0 if "_d" in name else output.rounded()

    @cached_property
    def mean(self) -> Extended:
        return self._bounds.leak * self._per_interval

    @cached_property
    def _root(self) -> Extended:
        """1 / sqrt(2 N ΔH)."""
        return (self._interval * self._delta["H"]).scaled(2.0).inverse_sqrt()

    @cached_property
    def std(self) -> Extended:
        """sqrt(m³ Var[T]) = sqrt(8 L ΔH / N³)."""
        factor = self._bounds.root_leak.scaled(4.0) * self._per_interval * self._delta["H"]
        return factor * self._root

    @cached_property
    def chi(self) -> Extended:
        """(sigma / std) dmean/dmu = Δg / sqrt(2 N ΔH)."""
        return self._delta["g"] * self._root

    @cached_property
    def fano(self) -> Extended:
        return self._delta["H"].scaled(8.0) * self._per_interval * self._per_interval

    @cached_property
    def cv(self) -> Extended:
        return self.fano.sqrt()

    @property
    def passage_mean(self) -> Extended:
        return self._delta["G"].scaled(2.0) * self._bounds.leak.reciprocal()

    @property
    def passage_var(self) -> Extended:
        return self._delta["H"].scaled(8.0) * (self._bounds.leak * self._bounds.leak).reciprocal()

    # The frequency response takes these. Noise below 2^-100 of the drive is raised to that.
    @cached_property
    def noise_share(self) -> Extended:
        b = self._bounds.b.normalised()
        return (b.reciprocal() * -(2.0**100)).where(b.moderate().hi < -(2.0**100), 1.0)

    @property
    def upper(self) -> Extended:
        return self._bounds.b * self.noise_share

    @property
    def width(self) -> Extended:
        return self._bounds.w * self.noise_share

    @property
    def per_scale(self) -> Extended:
        return self._bounds.per_s * self.noise_share

    def _slopes(self, of_G: str, of_g: str, of_H: str) -> tuple[Extended, Extended, Extended]:
        """What the derivatives of N, Δg and sqrt(ΔH) contribute to a logarithmic derivative."""
        delta = self._delta
        return (
            delta[of_G] * self._per_interval,
            delta[of_g] * delta["g"].reciprocal(),
            delta[of_H] * delta["H"].reciprocal().scaled(0.5),
        )

    # These are the formulas of `reference.symbolic`, with u = 2 Δg / N and v = Δg1 / N.
    @cached_property
    def _by_mu(self) -> tuple[Extended, Extended, Extended]:
        return self._slopes("g", "g1", "h")

    @cached_property
    def _by_sigma(self) -> tuple[Extended, Extended, Extended]:
        v, gain, spread = self._slopes("g1", "r", "S")
        if (shift := self._bounds.shift) is None:
            return v, gain, spread
        # The shift does not scale with sigma, so x f' becomes (x - shift) f' in each term.
        moved = [-(shift * term) for term in self._by_mu]
        return v.plus(moved[0].scaled(2.0)), gain.plus(moved[1]), spread.plus(moved[2])

    @cached_property
    def _per_sigma(self) -> Extended:
        return self._bounds.root_leak * self._bounds.per_s

    @cached_property
    def gain(self) -> Extended:
        return self.mean * self._bounds.per_s * (self._delta["g"] * self._per_interval).scaled(2.0)

    @property
    def dmean_dmu(self) -> Extended:
        return self.gain

    @property
    def dmean_dsigma(self) -> Extended:
        return self.mean * self._per_sigma * self._by_sigma[0]

    @property
    def dstd_dmu(self) -> Extended:
        half_u, _, spread = self._by_mu
        return self.std * self._bounds.per_s * (half_u * 3.0).plus(-spread)

    @property
    def dstd_dsigma(self) -> Extended:
        v, _, spread = self._by_sigma
        return self.std * self._per_sigma * (v * 1.5).plus(-spread).plus(1.0)

    @property
    def dchi_dmu(self) -> Extended:
        half_u, gain, spread = self._by_mu
        return self.chi * self._bounds.per_s * half_u.plus(-gain).plus(spread)

    @property
    def dchi_dsigma(self) -> Extended:
        v, gain, spread = self._by_sigma
        return self.chi * self._per_sigma * v.scaled(0.5).plus(-gain).plus(spread)

    @property
    def dlog_mean_dmu(self) -> Extended:
        return self._bounds.per_s * self._by_mu[0].scaled(2.0)

    @property
    def dlog_mean_dsigma(self) -> Extended:
        return self._per_sigma * self._by_sigma[0]

    @cached_property
    def dcv_dmu(self) -> Extended:
        half_u, _, spread = self._by_mu
        return self.cv * self._bounds.per_s * half_u.scaled(2.0).plus(-spread)

    @cached_property
    def dcv_dsigma(self) -> Extended:
        v, _, spread = self._by_sigma
        return self.cv * self._per_sigma * v.plus(-spread).plus(1.0)

    @property
    def dfano_dmu(self) -> Extended:
        return self.dcv_dmu * self.cv.scaled(2.0)

    @property
    def dfano_dsigma(self) -> Extended:
        return self.dcv_dsigma * self.cv.scaled(2.0)

    @property
    def dpassage_mean_dmu(self) -> Extended:
        return -(self.dlog_mean_dmu * self.mean.reciprocal())

    @property
    def dpassage_mean_dsigma(self) -> Extended:
        return -(self.dlog_mean_dsigma * self.mean.reciprocal())

    @property
    def dpassage_var_dmu(self) -> Extended:
        return self.passage_var * self._bounds.per_s * self._by_mu[2].scaled(-2.0)

    @property
    def dpassage_var_dsigma(self) -> Extended:
        return self.passage_var * self._per_sigma * (-self._by_sigma[2] + 1.0).scaled(2.0)

    # Derivatives by the input's variance cannot be had from those by sigma where sigma = 0.
    @property
    def variance(self) -> Extended:
        return self.mean * self.fano

    @property
    def dmean_dvar(self) -> Extended:
        return self.dmean_dsigma * self._per_sigma.scaled(0.5)

    @property
    def dvariance_dmu(self) -> Extended:
        return self.dstd_dmu * self.std.scaled(2.0)

    @property
    def dvariance_dvar(self) -> Extended:
        return self.dstd_dsigma * self.std * self._per_sigma

    @property
    def dgain_dmu(self) -> Extended:
        half_u, gain, _ = self._by_mu
        return self.gain * self._bounds.per_s * (half_u.scaled(4.0) - gain)

    @property
    def dgain_dvar(self) -> Extended:
        v, gain, _ = self._by_sigma
        return self.gain * self._per_sigma * self._per_sigma * (v - gain.scaled(0.5))
