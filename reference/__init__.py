"""The ground truth: the moment activation in mpmath, right to the digits asked for.

Arguments are single real numbers (int, float, str, Fraction, Decimal or mpf), taken at their
exact value. Results are mpf. The sympy derivations are in `expansions`, `symbolic`, `wkb`.
`coloured` is the reference for filtering="exact", in float64.

May import: reference.coloured.
"""

from lifmoments.reference import coloured
from lifmoments.reference.dawson import G, H, g, h
from lifmoments.reference.moments import activation, jacobian, spike_statistics
from lifmoments.reference.spectral import fano_factor, frequency_response, interval_density
from lifmoments.reference.tails import log_interval_density

__all__ = [
    "G",
    "H",
    "activation",
    "coloured",
    "fano_factor",
    "frequency_response",
    "g",
    "h",
    "interval_density",
    "jacobian",
    "log_interval_density",
    "spike_statistics",
]
