"""The outputs for b >= 64, where all but fano, cv and the rate's logarithm are 0 or infinite.

To within exp(-b²), g = sqrt(pi) exp(x²), G = g F with F Dawson's integral, and H = G² / 2.
"""

import math
from functools import cached_property

from lifmoments.fastpath.arithmetic.elementary import exp, log, log1p, one_minus_exp
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.arithmetic.lanes import Vec, select
from lifmoments.fastpath.formulas import asymptotic
from lifmoments.fastpath.formulas.bounds import Bounds
from lifmoments.fastpath.formulas.pieces import Packed


class SilentOutputs:
    """In the logarithms of the ratios f(b) / f(a). Below a = b/2, G(a) does not count."""

    def __init__(self, table: Packed, bounds: Bounds) -> None:
        self._table, self._bounds = table, bounds

    @cached_property
    def _logarithms(self) -> tuple[Extended, Extended, Extended]:
        """Those of g, of x, and of 2x F."""
        table, b = self._table, self._bounds.b
        gap = self._bounds.d * self._bounds.p.reciprocal()
        gap = gap.where(gap.moderate().hi < 0.5, 0.5)
        excess = gap * (-gap + 1.0).reciprocal()  # b/a - 1
        series = asymptotic.series_differences(table, ["log_dawson"], b.reciprocal(), -excess)
        return b * b * gap * (-gap + 2.0), log1p(table, excess), series["log_dawson"]

    @cached_property
    def _log_G(self) -> Extended:
        of_g, of_x, of_series = self._logarithms
        return of_g - of_x + of_series

    @cached_property
    def _share(self) -> Extended:
        """ΔG / G(b)."""
        return one_minus_exp(self._table, self._log_G)

    @cached_property
    def _fano(self) -> Extended:
        return (-self._share + 2.0) * self._share.reciprocal()

    @cached_property
    def _log_dawson(self) -> Extended:
        return asymptotic.series_value(self._table, "log_dawson", self._bounds.b.reciprocal())

    def _relative_change(self, logarithm: Extended, by: str) -> Extended:
        """The derivative of Δ(∫f), over -f(b), for the f whose ratio has this logarithm."""
        table, bounds = self._table, self._bounds
        by_mu = one_minus_exp(table, logarithm) * bounds.per_s
        if by == "mu":
            return by_mu
        by_sigma = bounds.b * bounds.per_s * one_minus_exp(table, logarithm + self._logarithms[1])
        if bounds.shift is not None:
            by_sigma -= bounds.shift * by_mu
        return by_sigma * bounds.root_leak

    def _derivative(self, output: str, by: str) -> Vec:
        table, b, (of_g, of_x, of_series) = self._table, self._bounds.b, self._logarithms
        per_F = exp(table, -self._log_dawson.moderate()) * b.scaled(2.0)
        scale = per_F * self._share.reciprocal()
        if output == "log_mean":
            return (scale * self._relative_change(of_g, by)).rounded()
        # fano = 2 / share - 1, where share = 1 - exp(-Δ log G), and (log G)' = 1 / F.
        exponent = self._log_G.moderate()
        counts = exponent.hi < 2000.0
        rest = exp(table, -exponent.where(counts, 0.0)) * self._share.reciprocal()
        half = scale * rest * self._relative_change(of_x - of_series, by)
        value = half.scaled(2.0) if output == "fano" else half * self._fano.inverse_sqrt()
        return select(counts, value.rounded(), 0.0)

    def rounded(self, name: str) -> Vec:
        table, b = self._table, self._bounds.b
        if name in ("fano", "cv"):
            return (self._fano if name == "fano" else self._fano.sqrt()).rounded()
        if name in ("upper", "width"):
            return (b if name == "upper" else self._bounds.w).rounded()
        if name == "log_mean":
            factor = self._share * table.constant("sqrt_pi") * (b * self._bounds.leak).reciprocal()
            return (-(b * b + self._log_dawson + log(table, factor))).rounded()
        if name.startswith(("dlog_mean", "dfano", "dcv")):
            return self._derivative(*name[1:].split("_d"))
        limit = -math.inf if name.startswith("d") else math.inf
        return b.mantissa.hi.constant(limit if "passage" in name else 0.0)
