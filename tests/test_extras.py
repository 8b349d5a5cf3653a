"""The libraries of the `interplay` extra import together, so that no test of them drops out."""

import importlib
import importlib.metadata
import re
import tomllib
from pathlib import Path

import pytest

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
LIBRARIES = [re.match(r"[\w-]+", line)[0] for line in PROJECT["optional-dependencies"]["interplay"]]


@pytest.mark.parametrize("library", LIBRARIES)
def test_an_installed_library_imports(library):
    try:
        importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        pytest.skip(f"{library} is not installed")
    module = {"scikit-learn": "sklearn"}.get(library, library)
    assert importlib.import_module(module).__version__
