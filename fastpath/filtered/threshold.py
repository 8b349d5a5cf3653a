"""By how much the mean input exceeds the current that just reaches threshold."""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.runtime.fused import fused_multiply_add


def excess_over_threshold(mu: Floats, v_threshold: Floats, leak: Floats) -> Floats:
    """mu - v_threshold leak. The product must be exact, as it cancels near threshold."""
    product = v_threshold * leak
    return np.asarray((mu - product) - fused_multiply_add(v_threshold, leak, -product))
