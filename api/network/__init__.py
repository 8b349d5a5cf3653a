"""Recurrent networks: their stationary states, and the fluctuations around those.

May import: api, fastpath, fastpath.dispatch, _intake, _theory.network, _theory.network.inputs,
_theory.network.linear, _theory.network.stability, _theory.network.states, _theory.network.time,
_theory.numerics, _support.
"""

from lifmoments._theory.network.linear.lags import LaggedCovariance
from lifmoments._theory.network.linear.responses import NetworkResponse
from lifmoments._theory.network.stability.patterns import Modes
from lifmoments._theory.network.states.branches import Branch, follow_branch
from lifmoments._theory.network.states.relaxation import ConvergenceError
from lifmoments._theory.network.time.courses import Course
from lifmoments.network._network import Network
from lifmoments.network._stationary import StationaryState, stationary_state
from lifmoments.network._working_point import WorkingPoint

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
