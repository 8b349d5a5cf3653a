import csv
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings

from lifmoments import cli, tablegen
from lifmoments.tablegen.sampling import regimes

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if a test is skipped")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def golden(root):
    """The rows of a file of independent values, as dictionaries of text."""

    def rows(name):
        with open(root / "tests" / "golden" / f"{name}.csv", newline="") as file:
            return list(csv.DictReader(file))

    return rows


@pytest.fixture(scope="session")
def mixed():
    """mu and sigma of the default neuron, from all regimes, shuffled."""
    batches = [p for name in regimes.MOMENT_REGIMES for p in regimes.sample(name, 300, seed=1)]
    points = np.random.default_rng(1).permutation(np.vstack([p for p in batches if len(p.T) == 6]))
    return points[(points[:, 2:] == (0.05, 20, 0, 5)).all(axis=1), :2].T.copy()


@pytest.fixture(scope="session")
def in_process():
    with ThreadPoolExecutor(1) as executor:
        yield executor


@pytest.fixture(scope="session")
def coarse_table(in_process):
    return tablegen.build(tablegen.Specification(degree=5, pieces=2), executor=in_process)


@pytest.fixture(scope="session")
def coarse_file(coarse_table, tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "coarse.h5"
    tablegen.save(coarse_table, path)
    return path


@pytest.fixture
def run():
    """Run the command line in this process; an exception that would print a traceback fails."""

    def invoke(*arguments, stdin=None):
        words = [str(argument) for argument in arguments]
        return CliRunner().invoke(cli.main, words, input=stdin, catch_exceptions=False)

    return invoke


@pytest.fixture
def python(tmp_path):
    """Run Python in a new process, and return what it printed."""

    def execute(*arguments, **environment):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, env=os.environ | environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return execute
