"""The series in z = 1/x, for |x| >= 32. Truncation costs under 0.02 ULP."""

from collections.abc import Sequence

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.elementary import horner, log
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.arithmetic.lanes import Vec, fma
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.schemes.layout import SERIES


def _power(z: Extended, k: int) -> Extended:
    return z if k == 1 else _power(z, k // 2) * _power(z, k - k // 2)


def _small_square(z: Extended) -> Vec:
    """z², cut off where it no longer counts."""
    value = z.moderate(100).hi
    return value * value


def series_value(table: Packed, name: str, z: Extended) -> Extended:
    """The sum of c_n z^(k + 2n)."""
    lead, *others = table.series(name)
    y = _small_square(z)
    total = lead.plus_smaller(DD(y * horner([c.hi for c in others], y)))
    return _power(z, SERIES[name].first) * total


def values(table: Packed, names: Sequence[str], x: Extended) -> dict[str, Extended]:
    """The tabulated functions at x <= -32."""
    z = x.reciprocal()
    result = {name: series_value(table, name, z) for name in names}
    if "G" in result:  # G = -gamma/4 - log(-2x)/2 + its series
        main = table.constant("euler_gamma").scaled(-0.25) + log(table, x.scaled(-2.0)).scaled(-0.5)
        result["G"] = Extended(main.plus_smaller(result["G"].moderate()))
    return result


def series_differences(
    table: Packed, names: Sequence[str], z: Extended, gap: Extended, careful: Vec | None = None
) -> dict[str, Extended]:
    """Each series at z, less the same at z (1 - gap), without cancellation.

    With rho = 1 - gap, z^j - (z rho)^j = z^j gap (1 + rho + ... + rho^(j-1)). In the
    lanes of `careful`, the sum for j = 3 is a double-double too.
    """
    rho = -gap.moderate() + 1.0
    one = rho.hi.constant(1.0)
    sums = {1: DD(one), 2: rho + 1.0}
    for j in range(2, max(SERIES[name].first + 2 * SERIES[name].terms for name in names)):
        sums[j + 1] = DD(fma(sums[j].hi, rho.hi, one))
    if careful is not None:
        sums[3] = (sums[2] * rho + 1.0).where(careful, sums[3])
    y = _small_square(z)
    result = {}
    for name in names:
        first = SERIES[name].first
        lead, *others = table.series(name)
        rest = y * horner([c.hi * sums[first + 2 * n].hi for n, c in enumerate(others, 1)], y)
        result[name] = _power(z, first) * gap * (lead * sums[first]).plus_smaller(DD(rest))
    return result
