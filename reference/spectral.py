"""The frequency response, the interval density and the Fano factor in a finite window.

They come from the Hermite function u(x) = H(-s, -x). The density's transform is inverted by
de Hoog's continued fraction. The Fano factor's may need thousands of terms, and is inverted by
Euler's summation (Abate and Whitt 1995).
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from mpmath import mp

from lifmoments.reference import moments
from lifmoments.reference.hermite import hermite
from lifmoments.reference.moments import Problem
from lifmoments.reference.precision import Mpf, Real, bits_for, exact, to_mpf, working_bits


class FrequencyResponse(NamedTuple):
    """The complex responses of the rate to the input's mean and variance, and the spectrum."""

    by_mean: Any
    by_variance: Any
    spectrum: Mpf


def bounds(problem: Problem) -> tuple[Mpf, Mpf]:
    scale = mp.sqrt(to_mpf(problem.leak)) * to_mpf(problem.sigma)
    a, b = (moments.shift(problem) - to_mpf(gap) / scale for gap in (problem.q, problem.p))
    return a, b


def _passage(problem: Problem, z: Any) -> Any:
    """The Laplace transform of the passage time's density."""
    lower, upper = (hermite(z / to_mpf(problem.leak), x) for x in bounds(problem))
    return lower / upper


def arguments(mu: Real, sigma: Real, neuron: Any, dps: int, **third: Real) -> tuple[Problem, Any]:
    problem = moments.problem_of(mu, sigma, neuron, bits_for(dps))
    ((name, given),) = third.items()
    if isinstance(value := exact(name, given, bits_for(dps)), float):
        raise ValueError(f"{name} must be finite, got {name}={given}")
    if problem.sigma == 0:
        raise ValueError("sigma must be positive here, got sigma=0")
    return problem, value


def _converged(attempt: Callable[[int], Sequence[Any]], dps: int, floor: Mpf = 0) -> list[Any]:
    """Raise the effort until two attempts agree to `dps` digits of each value, or of `floor`."""
    coarse = None
    for effort in range(12):
        try:
            fine = attempt(effort)
        except ZeroDivisionError:  # all digits have cancelled
            continue
        with working_bits(bits_for(dps)):
            if coarse and all(
                abs(new - old) < mp.mpf(10) ** -dps * max(abs(new), floor)
                for new, old in zip(fine, coarse, strict=True)
            ):
                return [+value for value in fine]
        coarse = fine
    raise ArithmeticError(f"the reference did not reach {dps} digits")


def _inverse(transform: Callable[[Any], Any], time: Any, dps: int, effort: int) -> Mpf:
    """Both the number of terms and the digits of the transform grow with the effort."""
    bits = bits_for(2 * dps + 5 + 2 * effort)

    def rounded(z: Any) -> Any:
        with working_bits(bits):
            return transform(z)

    degree = int((dps + 6) * 1.4**effort)
    with working_bits(bits):
        options = {"degree": degree, "alpha": 0, "tol": mp.mpf(10) ** -(dps + 3)}
        return mp.invertlaplace(rounded, to_mpf(time), method="dehoog", **options)


def frequency_response(
    mu: Real, sigma: Real, omega: Real, neuron: Any = None, dps: int = 30
) -> FrequencyResponse:
    """`lifmoments.frequency_response` at one point, to `dps` digits.

    Examples
    --------
    >>> print(mp.nstr(frequency_response(1, 1, "0.1").spectrum, 12))
    0.0133307835822
    """
    problem, frequency = arguments(mu, sigma, neuron, dps, omega=omega)
    known = moments.outputs(mu, sigma, neuron, dps + 5)

    def attempt(effort: int) -> list[Any]:
        with working_bits(bits_for(dps) + (32 << effort)):
            _, _, noise, L, t_refractory, tau_synapse = map(to_mpf, problem)
            if frequency == 0:
                return [known["dmean_dmu"], known["dmean_dsigma"] / (2 * noise), known["std"] ** 2]
            z, (a, b), m = mp.mpc(0, to_mpf(frequency)), bounds(problem), known["mean"]
            s = z / L
            lower, upper = ([hermite(s + k, x) for k in range(3)] for x in (a, b))
            F = mp.exp(-z * t_refractory) * lower[0] / upper[0]
            # u' = s u[1] and u'' = s (s + 1) u[2], in this normalisation.
            common = m * s / (upper[0] * (1 - F) * (1 + z * tau_synapse))
            by_mean = common * (upper[1] - lower[1]) / (mp.sqrt(L) * noise * (1 + s))
            by_variance = common * (upper[2] - lower[2]) * (s + 1) / (2 * noise**2 * (2 + s))
            by_variance -= moments.shift(problem) * mp.sqrt(L) * by_mean / (2 * noise)
            return [by_mean, by_variance, m * (1 - abs(F) ** 2) / abs(1 - F) ** 2]

    return FrequencyResponse(*_converged(attempt, dps))


def interval_density(mu: Real, sigma: Real, t: Real, neuron: Any = None, dps: int = 15) -> Mpf:
    """`lifmoments.interval_density` at one point, to `dps` digits of itself or of the rate."""
    problem, time = arguments(mu, sigma, neuron, dps, t=t)
    if time <= problem.t_refractory:
        return mp.zero
    known = moments.outputs(mu, sigma, neuron, dps)

    def attempt(effort: int) -> list[Mpf]:
        return [_inverse(partial(_passage, problem), time - problem.t_refractory, dps, effort)]

    return abs(_converged(attempt, dps, known["mean"])[0])


def _bandwidth(problem: Problem, window: Mpf, dps: int) -> Mpf:
    """The highest frequency at which the spikes still resonate at the end of the window.

    The terms must reach it: short of it, the sums settle on a wrong value.
    """
    omega, highest = 10 / window, mp.zero
    while True:
        with mp.extradps(10):
            loss, more = (-mp.log(abs(_passage(problem, omega * z))) for z in (1j, 1j + 1e-3))
        cycle = (more - loss) / (1e-3 * omega) + to_mpf(problem.t_refractory)  # the group delay
        resonates = omega * cycle > mp.pi
        size = mp.exp(-loss * max(window / cycle, 1)) / (omega * cycle) ** 2
        if resonates and size < mp.mpf(10) ** -dps:
            return highest
        omega *= 1.25
        highest = omega if resonates else highest


def fano_factor(mu: Real, sigma: Real, window: Real, neuron: Any = None, dps: int = 10) -> Mpf:
    """`lifmoments.fano_factor` at one point, to `dps` digits. It takes seconds."""
    problem, time = arguments(mu, sigma, neuron, dps, window=window)
    if time < 0:
        raise ValueError(f"window must be zero or positive, got window={window}")
    known = moments.outputs(mu, sigma, neuron, dps)
    with working_bits(bits_for(dps)):
        count = known["mean"] * to_mpf(time)
        if time <= problem.t_refractory:
            return 1 - count
        least = 2 * dps + int(_bandwidth(problem, to_mpf(time), dps) * to_mpf(time) / mp.pi)
    m = moments.outputs(mu, sigma, neuron, 3 * dps + 30)["mean"]

    def variance(z: Any) -> Any:
        """Of the count, over the rate and the window."""
        F = mp.exp(-z * to_mpf(problem.t_refractory)) * _passage(problem, z)
        return ((1 + F) / (1 - F) - 2 * m / z) / (z**2 * to_mpf(time))

    # Along this line the terms alternate, and those of later periods are damped to 10^-(dps + 3).
    bits, damping = bits_for(2 * dps + 10) + 2 * max(mp.mag(count), 0), 2.31 * (dps + 3)
    sums: list[Mpf] = []

    def attempt(effort: int) -> list[Mpf]:
        with working_bits(bits):
            end = to_mpf(time)
            for k in range(len(sums), int(least * 1.3**effort) + 3 * dps + 1):
                term = (-1) ** k * variance(mp.mpc(damping / 2, k * mp.pi) / end).real
                sums.append(sums[-1] + term if k else term / 2)
            last = sums[-3 * dps - 1 :]
            mean = mp.fdot((mp.binomial(3 * dps, k), value) for k, value in enumerate(last))
            return [mp.exp(damping / 2) / end * mp.ldexp(mean, -3 * dps)]

    return _converged(attempt, dps)[0]
