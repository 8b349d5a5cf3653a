"""What a user meets in an editor."""

import inspect
import subprocess
import sys
import tomllib

import pytest

import lifmoments as lm


def test_signatures_are_short():
    functions = [getattr(lm, name) for name in lm.__all__ if name[0].islower() or name in "GH"]
    for function in (*functions, lm.LIF):
        assert len(f"{function.__name__}{inspect.signature(function)}") < 300, function
    # Its eleven arguments take a line each. An alias that was expanded would not fit on one.
    assert max(map(len, map(str, inspect.signature(lm.Network).parameters.values()))) < 70


def test_the_version_and_the_names_are_there(root):
    settings = tomllib.loads((root / "pyproject.toml").read_text())
    assert lm.__version__ == settings["project"]["version"]
    assert {*lm.__all__, "__version__"} <= set(dir(lm))
    assert not hasattr(lm, "activations")


def test_type_checkers_know_the_results(root, tmp_path, python):
    pytest.importorskip("mypy"), pytest.importorskip("xarray")
    lines = {
        "import numpy as np, xarray as xr, lifmoments as lm": True,
        "a: str = lm.firing_rate(1.0, 1.0)": False,
        "b: float = 1000 * lm.activation(1.0, 1.0).mean": True,
        "c: float = lm.firing_rate([1.0, 2.0], 1.0)": False,
        "d: np.ndarray = lm.jacobian(np.ones(3), 1.0, lm.LIF(), workers=2).dmean_dmu": True,
        "e: xr.DataArray = lm.g(xr.DataArray([1.0]))": True,
        "f: str = lm.frequency_response(1.0, 1.0, 0.1).spectrum": False,
        "g: str = lm.propagate([1.0], [[1.0]]).cov": False,
        "h: str = lm.__version__": True,
        "lm.activations": False,
    }
    (tmp_path / "use.py").write_text("\n".join(lines))
    if not (root / ".links").exists():
        python(root / ".ci" / "link_source.py")
    flags = ["--follow-imports=silent", f"--config-file={root / 'pyproject.toml'}"]
    command = [sys.executable, "-m", "mypy", *flags, tmp_path / "use.py"]
    report = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    assert [f"use.py:{k}: error" not in report for k in range(1, len(lines) + 1)] == [
        *lines.values()
    ]
