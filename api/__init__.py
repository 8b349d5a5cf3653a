"""The moment activation of the leaky integrate-and-fire neuron, after Qi (2024).

>>> import lifmoments as lm
>>> mean, std, chi = lm.activation(mu=1.0, sigma=1.0)

May import: cli, fastpath, fastpath.dispatch, fastpath.renewal, fastpath.runtime, _intake, network,
_readers.brian, _readers.nest, _theory.network.time, _theory.neuron, _theory.neuron.responses,
_support.
"""

import importlib as _importlib
import typing as _typing

from lifmoments._old_paths import install as _install_old_paths

if _typing.TYPE_CHECKING:
    from lifmoments._activation import (
        activation,
        firing_rate,
        jacobian,
        log_firing_rate,
        spike_statistics,
    )
    from lifmoments._conventions import membrane_to_current
    from lifmoments._covariance import output_correlation, propagate
    from lifmoments._dawson import G, H, g, h
    from lifmoments._fitting import IntervalFit, fit_intervals
    from lifmoments._frequency import (
        fano_factor,
        frequency_response,
        interval_density,
        log_interval_density,
    )
    from lifmoments._in_time import rate_in_time
    from lifmoments._inverse import input_for
    from lifmoments._simulators import from_brian, from_nest
    from lifmoments._spikes import activation_from_spikes
    from lifmoments._support.warnings import (
        AccuracyWarning,
        ApproximationWarning,
        InputWarning,
        InstabilityWarning,
        UndecidedWarning,
        UnitWarning,
    )
    from lifmoments._synapses import Adaptation, SpikeInput, Synapse
    from lifmoments.fastpath.function_table import FunctionTable
    from lifmoments.fastpath.neuron import LIF
    from lifmoments.fastpath.reader import load_table
    from lifmoments.fastpath.results import (
        Activation,
        FrequencyResponse,
        Jacobian,
        Moments,
        SpikeStatistics,
    )
    from lifmoments.fastpath.table import Table, TableError
    from lifmoments.network import (
        Branch,
        ConvergenceError,
        Course,
        LaggedCovariance,
        Modes,
        Network,
        NetworkResponse,
        StationaryState,
        WorkingPoint,
        follow_branch,
        stationary_state,
    )

    __version__: str

__all__ = [
    "LIF",
    "AccuracyWarning",
    "Activation",
    "Adaptation",
    "ApproximationWarning",
    "Branch",
    "ConvergenceError",
    "Course",
    "FrequencyResponse",
    "FunctionTable",
    "G",
    "H",
    "InputWarning",
    "InstabilityWarning",
    "IntervalFit",
    "Jacobian",
    "LaggedCovariance",
    "Modes",
    "Moments",
    "Network",
    "NetworkResponse",
    "SpikeInput",
    "SpikeStatistics",
    "StationaryState",
    "Synapse",
    "Table",
    "TableError",
    "UndecidedWarning",
    "UnitWarning",
    "WorkingPoint",
    "activation",
    "activation_from_spikes",
    "fano_factor",
    "firing_rate",
    "fit_intervals",
    "follow_branch",
    "frequency_response",
    "from_brian",
    "from_nest",
    "g",
    "h",
    "input_for",
    "interval_density",
    "jacobian",
    "load_table",
    "log_firing_rate",
    "log_interval_density",
    "membrane_to_current",
    "output_correlation",
    "propagate",
    "rate_in_time",
    "spike_statistics",
    "stationary_state",
]

# Where the names above are, the lightest first. A module is imported when one of its names is first
# used, so that `lifmoments --help` is quick, and `activation` does not wait for the networks.
_HOMES = (
    "_support.warnings", "fastpath.results", "fastpath.neuron", "fastpath.table", "fastpath.reader",
    "_activation", "_conventions", "_covariance", "_dawson", "_frequency", "_inverse", "_fitting",
    "_synapses", "_spikes", "network", "network._network", "network._branch",
    "network._stationary_state", "_in_time", "_simulators",
)  # fmt: skip
_MODULES = ("fastpath", "network", "plotting", "reference", "tablegen", "validation")

_install_old_paths()


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})


if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return _importlib.import_module(f"{__name__}.{name}")
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version(__name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        for home in _HOMES:
            names = vars(_importlib.import_module(f"{__name__}.{home}"))
            for key in names.keys() & __all__:
                globals().setdefault(key, names[key])
            if name in names:
                break
        return globals()[name]
