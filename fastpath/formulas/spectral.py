"""One neuron in the frequency domain (Brunel and Hakim 1999; Lindner and Schimansky-Geier 2001).

With s = (growth + i omega) / L and the Hermite function u, the passage time has the transform
u(a) / u(b). The interval [a, b] is cut at a junction: `wkb` covers the part below it, and
`hermite` the part above. Either may be empty. u is 1 at the junction.
"""

import math
from collections.abc import Sequence

from lifmoments.fastpath.arithmetic.complex import Complex, exp, exprel, real_exprel
from lifmoments.fastpath.arithmetic.lanes import Vec, maximum, minimum, replace_where, select, sqrt
from lifmoments.fastpath.formulas import hermite, wkb
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.results import SCALES
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.schemes.wkb_series import series

INPUTS = (*SCALES, "leak", "t_refractory", "tau_synapse", "growth", "omega")
# The limit of |s| and of the width. Below its inverse, all is linear in omega.
_LARGEST = 2.0**200


def classify(table: Packed, inputs: Sequence[Vec]) -> list[Vec]:
    """The lanes that fire, and those that are silent; the others are beyond the range."""
    at = dict(zip(INPUTS, inputs, strict=True))
    growth, omega = at["growth"] / at["leak"], abs(at["omega"]) / at["leak"]
    within = (growth >= hermite.LOWEST_GROWTH) & (growth + omega < _LARGEST)
    moderate = (at["width"] < _LARGEST) & (at["width"] > 1 / _LARGEST)
    return [within & moderate & (at["mean"] > 0.0), within & at["mean"].equals(0.0)]


def _parts(numbers: Sequence[Complex]) -> list[Vec]:
    return [part for z in numbers for part in (z.re, z.im)]


def _below(table: Packed, junction: Vec, width: Vec, s: Complex) -> list[Complex]:
    """∫z, u(a), and the changes of u' / s and of u'' / s."""

    def compute() -> list[Vec]:
        found = wkb.across(table, junction, width, s)
        exponent = -(s * found.integral)
        lowest = exp(table, exponent)
        rise = -(exponent * exprel(exponent, lowest))
        changes = (found.z_change, found.z), (found.y_change, found.y)
        return _parts([found.integral, lowest, *(d * lowest + f * rise for d, f in changes)])

    empty = [width.constant(float(k == 2)).spread(width.width) for k in range(8)]
    parts = replace_where(width > 0.0, compute, empty)
    return list(map(Complex, parts[::2], parts[1::2]))


def _above(junction: Vec, width: Vec, s: Complex) -> hermite.State:
    def compute() -> list[Vec]:
        start = minimum(junction, 0.0)
        state = hermite.start(start, s)
        state = hermite.advance(state, start, select(width > 0.0, junction - start, 0.0), s)
        scale = (s * state.v + state.unit).reciprocal()
        state = hermite.State.at_rest(state.p * scale, state.r * scale, state.slope * scale)
        return hermite.advance(state, junction, width, s).flat()

    zero = Complex.of(width.constant(0.0))
    empty = [x.spread(width.width) for x in hermite.State.at_rest(zero, zero, zero).flat()]
    return hermite.State.of(replace_where(width > 0.0, compute, empty))


def _firing(table: Packed, inputs: Sequence[Vec], names: Sequence[str]) -> list[Vec]:
    at = dict(zip(INPUTS, inputs, strict=True))
    b, width, leak, mean = at["upper"], at["width"], at["leak"], at["mean"]
    omega = at["omega"] / leak
    s = Complex(at["growth"] / leak, maximum(abs(omega), 1 / _LARGEST))
    # The series holds for x <= -edge, and for all x if |2s| is beyond its reach.
    half_reach = series()["reach"] / 2
    edge = sqrt(2.0 * (sqrt(half_reach**2 - s.im * s.im) - s.re))
    edge = select(edge > 0.0, edge, 0.0)
    # Lanes of other routes hold any numbers; this keeps their steps few.
    stepped = classify(table, inputs)[0] & (s.im < half_reach) & (s.re < half_reach)
    upper = select(stepped & (b > -edge), minimum(minimum(b, layout.HIGHEST) + edge, width), 0.0)
    junction = minimum(b, layout.HIGHEST) - upper
    integral, lowest, p_change, r_change = _below(table, junction, width - upper, s)
    state = _above(junction, upper, s)

    unit, whole = state.unit, integral + leak * at["t_refractory"]
    exponent = -(s * whole)
    # u(b) (1 - F) / s, where F is the transform of the whole interval.
    gap = (whole * exprel(exponent, exp(table, exponent))).times_plus(unit, state.v)
    per_gap, per_end = gap.reciprocal(), (s * state.v + unit).reciprocal()
    smoothed = per_gap / (s * (leak * at["tau_synapse"]) + 1.0)
    per_scale = at["per_scale"]
    by_mean = p_change.times_plus(unit, state.p_change) * smoothed / (s + 1.0) * per_scale * mean
    by_variance = r_change.times_plus(unit, state.r_change) * smoothed / (s + 2.0) * per_scale
    shift = layout.SHIFT_FACTOR[0] * sqrt(leak * at["tau_synapse"])
    by_shift = select(shift > 0.0, shift * per_scale / at["noise_share"], 0.0)
    by_variance = (by_variance * per_scale * mean - by_mean * by_shift) * (0.5 * leak)
    # (|u(b)|² - |u(a)|²) / |s|², for s on the imaginary axis.
    damping = -2.0 * integral.im / s.im * real_exprel(2.0 * s.im * integral.im, lowest.norm())
    power = state.v.norm() + unit * (unit * damping - 2.0 * state.v.im / s.im)

    outputs = {
        "spectrum": power * per_gap.norm() * at["noise_share"] * at["noise_share"] * mean,
        # By how much the outputs magnify a relative error in the phase of F.
        "condition": unit * sqrt(lowest.norm() * whole.norm() * per_gap.norm()),
    }
    for name, z in {
        "by_mean": by_mean,
        "by_variance": by_variance,
        "passage": lowest * per_end * unit,
        "survival": gap * per_end * (1.0 / leak),
    }.items():
        outputs |= {f"{name}_re": z.re, f"{name}_im": z.im * (omega / s.im)}
    return [outputs[name] for name in names]


def _silent(table: Packed, inputs: Sequence[Vec], names: Sequence[str]) -> list[Vec]:
    return [inputs[0].constant(math.nan if "survival" in name else 0.0) for name in names]


ROUTES = (_firing, _silent)
