import shutil
import warnings
from concurrent.futures import Executor, Future

import pytest


def pytest_ignore_collect(collection_path):
    """A skipped test fails in CI, and nvcc is too large to ask of every machine."""
    if collection_path.name == "test_cuda.py" and not shutil.which("nvcc"):
        warnings.warn("test_cuda.py is not collected, as nvcc is not installed", stacklevel=1)
        return True
    return None


class Interruptible(Executor):
    """Runs each task at once, counts them, and acts as Ctrl-C would after a given number."""

    def __init__(self, after=None):
        self.count, self.after = 0, after

    def submit(self, function, *arguments):
        if self.count == self.after:
            raise KeyboardInterrupt
        self.count += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.fixture
def interruptible():
    return Interruptible
