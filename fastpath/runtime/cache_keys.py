"""The one rule for when compiled code on disk is out of date.

Numba watches only the file that defines a function. But compiled code also holds the functions and
constants of other files. So its key follows the function's module, every module that this imports
at its top, and so on.
"""

import hashlib
import re
import sys
from functools import cache
from typing import NamedTuple

# The rest of the library handles users' arguments, and none of it is ever compiled in.
_FOLLOWED = ("lifmoments.fastpath", "lifmoments._theory", "lifmoments._support")
# Parsing the files with `ast` would slow down every first call. A test compares the two.
_IMPORT = re.compile(
    r"\n(?:import (lifmoments[\w.]*)|from (lifmoments[\w.]*) import (\([^)]*\)|.*))"
)


class _Source(NamedTuple):
    digest: bytes
    imports: frozenset[str]


def _imports(text: str) -> set[str]:
    """The modules of this library that a loaded module's text imports at its top."""
    modules = set()
    for whole, parent, names in _IMPORT.findall(f"\n{text}"):
        if whole:
            modules.add(whole)
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)):
            child = f"{parent}.{name}"
            modules.add(child if child in sys.modules else parent)
    return modules


@cache
def _source(name: str) -> _Source:
    """A module that reads constants from a file names that file in its `DATA_FILE`."""
    module = sys.modules[name]
    # A frozen application has no sources. There, Numba watches the executable.
    get_source = getattr(module.__loader__, "get_source", None)
    text = (get_source and get_source(name)) or ""
    digest = hashlib.sha256(text.encode())
    if data_file := getattr(module, "DATA_FILE", None):
        digest.update(data_file.read_bytes())
    return _Source(digest.digest(), frozenset(x for x in _imports(text) if x.startswith(_FOLLOWED)))


def followed_modules(name: str) -> set[str]:
    """The loaded module of this name, and all those whose code it may have compiled in."""
    reached, waiting = set(), {name}
    while waiting:
        reached.add(module := waiting.pop())
        waiting |= _source(module).imports - reached
    return reached


@cache
def source_digest(name: str) -> str:
    """A text that changes with any of the `followed_modules`."""
    digests = (_source(module).digest for module in sorted(followed_modules(name)))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]
