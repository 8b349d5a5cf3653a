"""Let pickles find the private classes that releases 0.2 and 0.3.0 stored in them."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from types import ModuleType

_NETWORK = "lifmoments._theory.network"
# For each module that is gone: its classes, and where they are now.
_MOVED = {
    "lifmoments._effective": {"Channels": "lifmoments._theory.neuron.effective:Channels"},
    "lifmoments.network._courses": {"_End": f"{_NETWORK}.time.courses:_End"},
    "lifmoments.network._delays": {"Delays": f"{_NETWORK}.inputs.delays:Delays"},
    "lifmoments.network._description": {"Description": f"{_NETWORK}.description:Description"},
    "lifmoments.network._equations": {
        "RateEquations": f"{_NETWORK}.states.equations:RateEquations"
    },
    "lifmoments.network._loop": {"Circuit": f"{_NETWORK}.description:Description"},
    "lifmoments.network._relaxation": {"Equations": f"{_NETWORK}.states.equations:RateEquations"},
    "lifmoments.network._synaptic": {
        "SynapticEquations": f"{_NETWORK}.inputs.synaptic:SynapticEquations"
    },
}


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Python asks it for a module that has no file."""

    def find_spec(
        self, name: str, path: object, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        return importlib.machinery.ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for name, place in _MOVED[module.__name__].items():
            home, _, attribute = place.partition(":")
            setattr(module, name, getattr(importlib.import_module(home), attribute))


def install() -> None:
    sys.meta_path.append(_Importer())
