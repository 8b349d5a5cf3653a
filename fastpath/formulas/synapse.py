"""Fast synapses raise both bounds (Brunel and Sergi 1998; Fourcaud and Brunel 2002)."""

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.arithmetic.lanes import select
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR


def shift(tau_synapse: Extended, root_leak: Extended) -> Extended:
    """|zeta(1/2)| sqrt(tau_synapse L / 2), which is exactly 0 without a filter."""
    tau = tau_synapse.mantissa.hi
    divisor = Extended(DD(select(tau > 0.0, tau, 1.0)), tau_synapse.exponent)
    factor = DD(tau.constant(SHIFT_FACTOR[0]), tau.constant(SHIFT_FACTOR[1]))
    return tau_synapse * divisor.inverse_sqrt() * (root_leak * factor)
