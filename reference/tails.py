"""The logarithm of the interval density, to relative accuracy however small the density is.

The inverse transform is summed along a hyperbola through the saddle point. The step is halved until
the sum settles, and the precision is raised by as many digits as cancel.
"""

from collections.abc import Callable
from typing import Any

from mpmath import mp

from lifmoments.reference.hermite import hermite
from lifmoments.reference.precision import Mpf, Real, bits_for, magnitude, to_mpf, working_bits
from lifmoments.reference.spectral import arguments, bounds


def _before_first_pole(b: Mpf, t: Mpf) -> Mpf:
    """A real s that is less than 0.1 / t to the right of the first zero of u(b)."""
    drive = max(-b, 0)
    # By the Schrödinger form, the zero is left of this. The next is more than two steps further.
    right, step = min(0.5 - drive**2 / 2, 0), max(drive ** (mp.mpf(2) / 3), 1) * mp.mpf("0.45")
    while hermite(right - step, b).real > 0:
        right -= step
    while step > 0.1 / t:
        step /= 2
        if hermite(right - step, b).real > 0:
            right -= step
    return right


def _saddle(height: Callable[[Mpf], Mpf], least: Mpf) -> tuple[Mpf, Mpf]:
    """Where a convex function is lowest from `least` on, and about how far it takes to rise by 1/2.

    The search is in the logarithm, on three points whose spacing halves.
    """
    spacing, centre = mp.mpf(2), mp.log(least)
    values = [height(mp.exp(centre + k * spacing)) for k in (-1, 0, 1)]
    while True:
        left, middle, right = values
        if right < middle:
            centre += spacing
            values = [middle, right, height(mp.exp(centre + spacing))]
        elif left < middle:
            centre -= spacing
            values = [height(mp.exp(centre - spacing)), left, middle]
        elif (bend := left + right - 2 * middle) < 2:
            return mp.exp(centre), mp.exp(centre) * min(spacing / mp.sqrt(bend), 1)
        else:
            spacing /= 2
            values = [height(mp.exp(centre - spacing)), middle, height(mp.exp(centre + spacing))]


def _inverse(a: Mpf, b: Mpf, t: Mpf, dps: int) -> Mpf | None:
    """None if the working precision is too low."""

    def integrand(s: Any) -> Any:
        return hermite(s, a) / hermite(s, b) * mp.exp(s * t)

    edge = _before_first_pole(b, t)
    gap, spread = _saddle(lambda x: mp.log(integrand(edge + x).real / x), 1 / t)

    def term(u: Mpf) -> Any:
        turned = mp.mpc(-mp.pi / 6, u)
        return integrand(edge + gap * (2 + 2 * mp.sin(turned))) * 2 * gap * mp.cos(turned) / mp.pi

    step, terms = spread / gap / 3, [term(mp.zero) / 2]
    total, tolerance = mp.inf, mp.mpf(10) ** -dps
    while True:
        # The arm grows until it no longer matters, even to a sum that cancels.
        while max(map(abs, terms[-2:])) > mp.eps * 1e6 * abs(terms[0]):
            terms.append(term(len(terms) * step))
        coarse, total = total, step * mp.fsum(terms).real
        noise = mp.eps * 1e8 * step * mp.fsum(terms, absolute=True)
        if abs(total - coarse) < max(tolerance * total, noise):
            return total if noise < tolerance * total else None
        step /= 2
        between = (term((2 * k + 1) * step) for k in range(len(terms)))
        terms = [x for pair in zip(terms, between, strict=True) for x in pair]


def log_interval_density(mu: Real, sigma: Real, t: Real, neuron: Any = None, dps: int = 10) -> Mpf:
    """`lifmoments.log_interval_density` at one point, to `dps` digits after the decimal point.

    It takes seconds, and longer the more regular the neuron or the shorter the time.

    Examples
    --------
    >>> print(mp.nstr(log_interval_density(1, 1, 8), 8))
    -56.667664
    """
    problem, time = arguments(mu, sigma, neuron, dps, t=t)
    if time <= problem.t_refractory:
        return mp.ninf
    scaled = (time - problem.t_refractory) * problem.leak
    for effort in range(8):
        with working_bits(bits_for(dps + 10) + magnitude(scaled) + 20 * (2**effort - 1)):
            if (density := _inverse(*bounds(problem), to_mpf(scaled), dps)) is not None:
                return mp.log(density * to_mpf(problem.leak))
    raise ArithmeticError(f"the reference did not reach {dps} digits")
