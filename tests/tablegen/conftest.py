from concurrent.futures import Executor, Future

import pytest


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
