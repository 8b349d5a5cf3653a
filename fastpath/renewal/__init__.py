"""One neuron in frequency and in time, on NumPy arrays: limits, warnings and inverse transforms.

May import: fastpath, fastpath.dispatch, fastpath.formulas, fastpath.runtime, _support.
"""

from lifmoments.fastpath.renewal.intervals import fano_factor, interval_density
from lifmoments.fastpath.renewal.likelihood import log_interval_density
from lifmoments.fastpath.renewal.response import frequency_response

__all__ = ["fano_factor", "frequency_response", "interval_density", "log_interval_density"]
