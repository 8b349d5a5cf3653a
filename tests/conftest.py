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


# These files take longest, by --durations. They start first, so that all workers end together.
LONGEST_FILES = (
    "test_validate.py", "test_earlier_releases.py", "test_torch.py", "test_binding.py",
    "test_float32.py", "test_rounding.py", "test_network_rates.py", "test_build.py",
    "test_questions.py", "test_docs.py", "test_tutorial.py", "test_modes.py", "test_jax.py",
)  # fmt: skip


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if a test is skipped")
    parser.addoption(
        "--passed",
        type=Path,
        metavar="FILE",
        help="leave out the tests that FILE lists, and add those that pass to it",
    )
    parser.addoption(
        "--certificate",
        type=Path,
        metavar="FILE",
        help="take the proofs from this new certificate of the default table, and do not make them",
    )


def pytest_collection_modifyitems(config, items):
    record = config.getoption("--passed")
    if record and record.exists():
        passed = set(record.read_text(encoding="utf-8").splitlines())
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in passed])
        items[:] = [item for item in items if item.nodeid not in passed]
    ranks = {name: rank for rank, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: ranks.get(item.path.name, len(ranks)))


def pytest_sessionfinish(session):
    if hasattr(session.config, "workerinput"):  # a worker of xdist knows only its own tests
        return
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if record := session.config.getoption("--passed"):
        with record.open("a", encoding="utf-8") as file:
            file.writelines(f"{report.nodeid}\n" for report in reporter.stats.get("passed", ()))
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
