"""The steps of the proof that are argued on paper, and checks of the constants that they need.

docs/theorem.md has the arguments. A constant of the kernels or of the prover that no longer bears
one out fails the proof. Sizes are logarithms to base 2.
"""

import math

from flint import arb

from lifmoments.fastpath.arithmetic import extended
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding import lemmas
from lifmoments.tablegen.rounding.algebra import Span
from lifmoments.tablegen.tracing.machine import Unproven

# The theorem is for inputs up to this size, and for tau_synapse * leak up to 1.
LARGEST_INPUT = 1e100
# The sizes of any such input but 0, and of one that the kernels count as moderate.
SIZES, MODERATE_SIZES = Span(-1074.0, 333.0), Span(-101.0, 101.0)
# For moderate inputs: the sizes of p; of a p that is larger than the filter's term; and of b and w.
MODERATE_P, LEAST_SHIFTED_P, LARGEST_MODERATE_BOUND = Span(-1074.0, 440.0), -320.0, 600.0
# Numbers with exponents of their own stay within 2^±ANY, even where sigma = 0.
ANY = 2.0**22
LARGEST_BOUND = ANY / 2
# The sizes of a at threshold, with the number that stands in for sigma = 0.
NOISELESS_DEPTHS = Span(ANY / 8, LARGEST_BOUND)
# The exponent of a sum that is 0 is at least this.
LEAST_EXPONENT = -1e13
# A true result below this size is rounded to 0 with a negligible error.
NEGLIGIBLE = -1100

# The computed p is within P_ERROR (|p| + s) of the true one, and the span within this share of it.
P_ERROR = 2.0**-84
# For |x| up to _REACH, g, g' and h grow by at most the factor exp(_GROWTH) per unit of x.
_REACH, _GROWTH = 65, 512
# The error of p moves both bounds by P_ERROR (|b| + 1), and so a difference by at most this share.
SHIFT_ERROR = 2 * _GROWTH * (_REACH + 1) * P_ERROR


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise Unproven(f"the constants do not show that {what}")


def _check_sizes() -> None:
    _require(2.0**SIZES.high >= LARGEST_INPUT, "the proof covers the stated range")
    # p = V_th L - mu, and s = sqrt(L) sigma.
    _require(MODERATE_P.high >= SIZES.high + MODERATE_SIZES.high + 1, "a moderate p is covered")
    least_s, least_shift = 1.5 * MODERATE_SIZES.low, MODERATE_SIZES.low
    _require(least_shift + least_s >= LEAST_SHIFTED_P, "a shifted p is covered")
    _require(MODERATE_P.high + 1 - least_s <= LARGEST_MODERATE_BOUND, "a moderate b is covered")
    # No sum has a term with more than three factors, each of which may be 0.
    zero = extended.EXPONENT_OF_ZERO
    _require(LEAST_EXPONENT < 4 * zero < -16 * ANY, "0 has a smaller exponent than any number")
    beyond = lemmas.SATURATED - lemmas.LARGEST_MANTISSA
    _require(beyond > 1075, "a result whose exponent is cut off is 0 or infinite")
    # Each of p's two sums errs by P_ERROR / 8 of (its larger term + s), with a term of at most
    # |p| + shift s; and the shift's own error is P_ERROR / 16 of it.
    shift = layout.SHIFT_FACTOR[0]
    _require(2 * (shift + 1) / 8 + shift / 16 < 1, "the errors of p add up as assumed")


def _check_stand_in() -> None:
    """sigma = 2^-HUGE must give the limits at 0, and bounds that the stages cover."""
    huge, least, most = extended.HUGE, SIZES.low, SIZES.high
    # p and d are sums of products of two inputs, so they are 0 or of these sizes.
    least_p, most_p = 2 * least, 2 * most + 2
    most_s, least_s = most / 2 - huge, least / 2 - huge
    # Off threshold, mean and chi differ from their limits by a share of the order 1 / |b|.
    _require(most_s - least_p < NEGLIGIBLE, "the stand-in for sigma = 0 gives mean and chi")
    # Above it, std² <= mean³ sigma² / (2 L p²), and mean <= (d - p) / (V_th - V_res).
    largest_std = 1.5 * (most_p + 1 - least) - huge - least / 2 - least_p
    _require(largest_std < NEGLIGIBLE, "the stand-in for sigma = 0 gives a std of 0")
    _require(most_p + 1 - least_s < LARGEST_BOUND, "no bound is larger than the stages take")
    _require(least_p - most_s - 1 > NOISELESS_DEPTHS.low, "a is covered at threshold without noise")


def _check_growth() -> None:
    """g, g' and h are log-convex, so their logarithmic slopes are largest at the right end."""
    _require(max(layout.HIGHEST, -layout.LOWEST) + 1 <= _REACH, "the table is within the reach")
    x = arb(_REACH)

    def scaled_g(at: arb) -> arb:
        return arb.pi().sqrt() / 2 * (-at).erfc()  # g exp(-x²), which grows

    g = scaled_g(x) * (x * x).exp()
    slope = 2 * x * g + 1
    # h(x) = ∫ exp(2xt - t²) g(x - t)² dt over t > 0, of which t < 1 gives at least this.
    least_h = (scaled_g(x - 1) * (x * x).exp()) ** 2 * (1 - (-2 * x).exp()) / (2 * x)
    slopes = (slope / g, 2 * x + 2 * g / slope, 2 * x + g * g / least_h)
    _require(all(value < _GROWTH for value in slopes), "a shift of the bounds does little")


def check() -> None:
    """Raises unless the constants bear out the arguments."""
    _check_sizes()
    _check_stand_in()
    _check_growth()


def silent_error(start: float) -> float:
    """In ULPs: the error of giving 0 for mean, std and chi at every b >= start."""
    b, largest, least = arb(start), arb(LARGEST_INPUT), arb(2) ** int(SIZES.low)
    narrowest = (largest / least) ** 2  # L / min(w, 1)² is at most this
    mean = narrowest.sqrt() * largest.sqrt() * (-((b - 1) ** 2)).exp()
    variance = narrowest * (b + 1) * (1 + arb.pi() * b) * (2 * b**2 - 3 * (b - 1) ** 2).exp()
    gain = arb.pi() * (2 * b + 1) ** 2 * (2 * b**2 - (b - 1) ** 2 - 2 * (b - 2) ** 2).exp()
    falling = start >= 10  # from there on, the three bounds fall with b
    vanish = all(x < arb(2) ** NEGLIGIBLE for x in (mean, variance.sqrt(), gain.sqrt()))
    _require(falling and vanish, "the outputs are 0 wherever the silent route is taken")
    return math.ldexp(1, NEGLIGIBLE - int(SIZES.low))
