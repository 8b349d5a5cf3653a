"""The paths by which pickles of earlier releases name what has since moved or gone.

Pickles of releases 0.2 and 0.3.0 hold private classes of networks. Later ones hold plain data, so
this map grows only if the module that defines a public name moves.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_STAND_INS = "lifmoments.network._earlier_releases"
# For each module that is gone: its names, and the module and name that now answer for each.
_MOVED = {
    "lifmoments._effective": {"Channels": (_STAND_INS, "Channels")},
    "lifmoments.network._courses": {"_End": (_STAND_INS, "End")},
    "lifmoments.network._delays": {"Delays": (_STAND_INS, "Attributes")},
    "lifmoments.network._description": {"Description": (_STAND_INS, "Description")},
    "lifmoments.network._equations": {"RateEquations": (_STAND_INS, "Attributes")},
    "lifmoments.network._loop": {"Circuit": (_STAND_INS, "Description")},
    "lifmoments.network._relaxation": {"Equations": (_STAND_INS, "Attributes")},
    "lifmoments.network._synaptic": {"SynapticEquations": (_STAND_INS, "Attributes")},
    "lifmoments.tablegen.export.header": {"export_c": ("lifmoments.tablegen", "export_c")},
}


class _Importer:
    """Python asks it last, for a module that has no file. It is both the finder and the loader."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        # The loader's base class would take longer to import than all of `lifmoments` does.
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        for old_name, (home, name) in _MOVED[module.__name__].items():
            setattr(module, old_name, getattr(importlib.import_module(home), name))


def install() -> None:
    sys.meta_path.append(_Importer())
