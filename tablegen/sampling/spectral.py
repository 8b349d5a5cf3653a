"""The sampled errors of the frequency response, the interval density, its log and the Fano factor.

A point is a row (mu, sigma, the neuron's five parameters, and omega, t or the window).
"""

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lifmoments import reference
from lifmoments._support.types import Floats
from lifmoments.fastpath import renewal
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF, PARAMETERS
from lifmoments.fastpath.results import FrequencyResponse
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.sampling.regimes import logarithmic, points_by_bound, with_shift
from lifmoments.tablegen.sampling.tally import number

# Relative errors; that of the density is relative to its peak, and that of its logarithm to at
# least 1.
LIMITS = dict.fromkeys(FrequencyResponse._fields, 1e-11) | {
    "interval_density": 1e-9,
    "log_interval_density": 1e-7,
    "fano_factor": 1e-7,
}
# The ranges of asinh(b), of the width b - a, and of omega / L.
_FREQUENCIES = {
    "typical": ((-2.5, 2), (0.5, 10), (0.01, 100)),
    "slow": ((-4, 3), (0.1, 100), (1e-30, 0.01)),
    "fast": ((-4, 3), (0.1, 30), (100, 1500)),
    "border": ((-3.1, 2), (0.01, 15), (30, 60)),
    "regular": ((-6, -2), (1, 1000), (0.1, 300)),
    "subthreshold": ((1.5, 3.9), (0.01, 100), (1e-6, 100)),
    "narrow": ((-6, 3), (1e-9, 0.1), (1e-3, 100)),
    "weak_noise": ((-3, 2), (100, 1e14), (1e-3, 100)),
}
# The same, with times in mean passage times.
_TIMES = {
    "typical": ((-1.5, 1), (0.5, 10), (0.2, 5)),
    "rare": ((1, 1.8), (0.5, 100), (1e-3, 5)),
    "bursty": ((-1.5, 1.5), (0.02, 0.5), (0.01, 100)),
    "weak_noise": ((-1.5, 1), (10, 1e8), (0.5, 10)),
    "regular": ((-3.2, -1.5), (3, 100), (0.7, 4)),
}
# The logarithm is also sampled far into its tails, and for neurons that hardly ever fire.
_TAILS = _TIMES | {
    "early": ((-1.5, 1), (1, 10), (0.02, 0.2)),
    "late": ((-3.2, 1.9), (0.01, 100), (5, 1e12)),
    "after_a_burst": ((1.5, 2.7), (1e-6, 3), (1e-2, 10)),
    "silent": ((1.9, 2.7), (0.5, 100), (1e-9, 1e3)),
}


class _Function(NamedTuple):
    third: str  # the name of its last input
    regimes: dict[str, Any]
    least_cv: float  # where its stated range begins
    digits: int  # of the reference


_FUNCTIONS = {
    "frequency_response": _Function("omega", _FREQUENCIES, 0.01, 17),
    "interval_density": _Function("t", _TIMES, 0.05, 11),
    "log_interval_density": _Function("t", _TAILS, 1e-6, 10),
    "fano_factor": _Function("window", _TIMES, 0.05, 9),
}


def sample(function: str, regime: str, count: int, seed: int) -> Floats:
    random = np.random.default_rng([seed, zlib.crc32(f"{function} {regime}".encode())])
    bound, width, third = _FUNCTIONS[function].regimes[regime]
    u = random.random((7, 40 * count + 100))
    leak = logarithmic(u[0], 0.02, 0.2)
    slowness = np.where(u[3] < 0.7, 0, u[3] - 0.7)
    neuron = LIF(leak, 20, 19 * u[1], np.maximum(10 * u[2] - 3, 0), slowness / leak, "shift")
    sigma = (20 - neuron.v_reset) * np.sqrt(leak) / logarithmic(u[4], *width)
    points = points_by_bound(np.sinh(bound[0] + (bound[1] - bound[0]) * u[5]), sigma, neuron)
    _, cv, passage, _ = evaluate("spike_statistics", list(points.T[:2]), neuron)
    last = logarithmic(u[6], *third)
    if regime == "after_a_burst":  # its times are in membrane time constants
        passage = 1 / leak
    last = last * leak if function == "frequency_response" else neuron.t_refractory + last * passage
    if function == "fano_factor":
        last *= 3
    return np.asarray(np.column_stack([points, last])[cv >= _FUNCTIONS[function].least_cv][:count])


def reference_values(points: Floats, function: str) -> Floats:
    """For each point and output, the real and the imaginary part."""
    digits = _FUNCTIONS[function].digits
    compute = getattr(reference, function)
    values = [compute(*p[:2], p[-1], with_shift(*p[2:-1]), digits) for p in points.tolist()]
    return np.array(values, complex).reshape(len(points), -1, 1).view(np.float64)


def errors(function: str, points: Floats, exact: Floats) -> Floats:
    """One row for each output."""
    subject = getattr(renewal, function)
    mu, sigma, *parameters, last = points.T
    neuron, values = with_shift(*parameters), (exact[..., 0] + 1j * exact[..., 1]).T
    size = np.abs(values)
    if function == "interval_density":
        # The largest of some values is at most the peak, so this can only overstate the error.
        passage = evaluate("spike_statistics", (mu, sigma), neuron)[2]
        times = neuron.t_refractory + np.geomspace(1e-3, 1.2, 60)[:, None] * passage
        size = np.maximum(size, subject(mu, sigma, times, neuron).max(axis=0))
    if function == "log_interval_density":
        size = np.maximum(size, 1)
    found = np.abs(np.array(subject(mu, sigma, last, neuron)) - values) / size
    return np.asarray(np.nan_to_num(found, nan=np.inf))


def measure(samples: int, seed: int, runner: Runner) -> Iterator[dict[str, Any]]:
    """A row for each regime and output.

    The reference takes seconds for a point in time, so those are few.
    """
    for function, (third, regimes, _, _) in _FUNCTIONS.items():
        in_time = function != "frequency_response"
        total = min(samples // 4000, 8 * len(regimes)) if in_time else min(samples // 200, 1000)
        counts = {
            name: len(range(k, max(total, 1), len(regimes))) for k, name in enumerate(regimes)
        }
        parts = {name: sample(function, name, n, seed) for name, n in counts.items() if n}
        points = np.concatenate(list(parts.values()))
        exact = runner.map_rows(
            reference_values, [points], function, per_task=1 if in_time else 16, title=function
        )
        found = errors(function, points, exact)
        labels = np.repeat(list(parts), list(map(len, parts.values())))
        for output, row in zip(
            [function] if in_time else FrequencyResponse._fields, found, strict=True
        ):
            for regime, some in parts.items():
                own = row[labels == regime]
                yield {
                    "regime": regime,
                    "output": output,
                    "points": len(own),
                    "limit": LIMITS[output],
                    "max_error": number(own.max()),
                    "worst_input": dict(
                        zip(
                            ("mu", "sigma", *PARAMETERS, third),
                            some[own.argmax()].tolist(),
                            strict=True,
                        )
                    ),
                    "passed": bool(own.max() <= LIMITS[output]),
                }
