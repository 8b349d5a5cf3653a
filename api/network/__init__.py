"""The stationary states of recurrent networks.

May import: api, fastpath, fastpath.runtime, _support.
"""

from lifmoments.network._stationary import ConvergenceError, StationaryState, stationary_state

__all__ = ["ConvergenceError", "StationaryState", "stationary_state"]

# Pickles name a class by its module: that is this one, wherever the source lies.
for _name in __all__:
    globals()[_name].__module__ = __name__
