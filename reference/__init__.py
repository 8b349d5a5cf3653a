"""The ground truth: the moment activation in mpmath, right to the digits asked for.

Arguments are single real numbers (int, float, str, Fraction, Decimal or mpf), taken at their
exact value. Results are mpf. The sympy derivations are in `expansions`, `symbolic`, `wkb`.

May import: nothing.
"""

from lifmoments.reference.dawson import G, H, g, h
from lifmoments.reference.moments import activation, jacobian, spike_statistics
from lifmoments.reference.spectral import fano_factor, frequency_response, interval_density

__all__ = [
    "G",
    "H",
    "activation",
    "fano_factor",
    "frequency_response",
    "g",
    "h",
    "interval_density",
    "jacobian",
    "spike_statistics",
]
