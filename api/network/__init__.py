"""Recurrent networks: their stationary states, and the fluctuations around those.

May import: api, fastpath, fastpath.density, fastpath.renewal, fastpath.runtime, reference.coloured,
_support.
"""

from lifmoments.network._branches import Branch, follow_branch
from lifmoments.network._courses import Course
from lifmoments.network._lags import LaggedCovariance
from lifmoments.network._model import Network
from lifmoments.network._patterns import Modes
from lifmoments.network._point import WorkingPoint
from lifmoments.network._relaxation import ConvergenceError
from lifmoments.network._responses import NetworkResponse
from lifmoments.network._stationary import StationaryState, stationary_state

__all__ = [
    "Branch",
    "ConvergenceError",
    "Course",
    "LaggedCovariance",
    "Modes",
    "Network",
    "NetworkResponse",
    "StationaryState",
    "WorkingPoint",
    "follow_branch",
    "stationary_state",
]

# Pickles name a class by its module: that is this one, wherever the source lies.
for _name in __all__:
    globals()[_name].__module__ = __name__
