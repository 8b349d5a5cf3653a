"""What a user meets in a terminal."""

import os
import subprocess
import sys

import pytest


def test_help_loads_nothing_heavy(python):
    code = """
import sys
from click.testing import CliRunner
from lifmoments.cli import main
for words in ("", "eval", "plot", "derive", "tables", "tables verify", "certify", "validate"):
    assert "Usage" in CliRunner().invoke(main, [*words.split(), "--help"]).stdout
print(sorted({"numba", "h5py", "scipy", "sympy", "matplotlib"} & sys.modules.keys()))
"""
    assert python("-c", code) == "[]\n"


def in_a_terminal(*arguments):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    pytest.importorskip("termios").tcsetwinsize(theirs, (24, 100))
    command, output = [sys.executable, "-m", "lifmoments", *map(str, arguments)], b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs):
        os.close(theirs)
        with open(ours, "rb", buffering=0) as terminal:
            try:
                while part := terminal.read(1 << 16):
                    output += part
            except OSError:  # Linux reports the other end's closing so
                pass
    return output.decode()


def test_a_person_gets_units_and_a_script_two_columns(run):
    flags = ("eval", "--mu", 1, "--sigma", 1, "--jacobian")
    plain = [line.split() for line in run(*flags).stdout.splitlines()]
    shown = [line.split(maxsplit=2) for line in in_a_terminal(*flags).splitlines()]
    assert {len(words) for words in plain} == {2}
    assert [words[:2] for words in shown] == plain
    units = {words[0]: "".join(words[2:]) for words in shown}
    assert (units["mean"], units["chi"]) == ("1/ms", "")
    assert units["dstd_dsigma"] == "1/sqrt(ms) per mV/sqrt(ms)"
    assert "1/sqrt(ms)" in run("eval", "--help").stdout


def test_progress_is_for_terminals(run):
    flags = ("certify", "--against", "lifmoments:g", "--samples", 20, "--workers", 1)
    assert run(*flags).stderr == ""
    assert "Sampling regimes" in in_a_terminal(*flags)
