"""The ground truth: the moment activation in mpmath, right to the digits asked for.

Arguments are single real numbers (int, float, str, Fraction, Decimal or mpf), taken at their
exact value. Results are mpf. The sympy derivations are in `expansions` and `symbolic`.

May import: nothing.
"""

from lifmoments.reference.dawson import G, H, g, h
from lifmoments.reference.moments import activation, jacobian, spike_statistics

__all__ = ["G", "H", "activation", "g", "h", "jacobian", "spike_statistics"]
