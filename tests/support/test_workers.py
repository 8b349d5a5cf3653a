"""The one pool of threads."""

import threading

import pytest

from lifmoments._support.workers import map_in_threads

# In seconds: how long a thread waits for another before the test fails.
PATIENCE = 60


@pytest.mark.parametrize("workers", [1, 2, 3])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 7])
def test_results_come_in_order_and_no_thread_stays(workers, count):
    before, used = set(threading.enumerate()), set()

    def square(number):
        used.add(threading.current_thread())
        return number**2

    assert map_in_threads(square, range(count), workers) == [k**2 for k in range(count)]
    assert len(used) <= workers
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("count", [3, 6])
def test_all_workers_run_at_once(count):
    barrier = threading.Barrier(3, timeout=PATIENCE)
    arrivals = map_in_threads(lambda _: barrier.wait(), range(count), 3)
    assert sorted(arrivals[:3]) == [0, 1, 2]


@pytest.mark.parametrize("count", [2, 50])
def test_an_error_cancels_running_tasks_and_drops_the_rest(count):
    cancelled, waits = threading.Event(), []

    def task(number):
        if number == 0:
            raise KeyboardInterrupt
        waits.append(cancelled.wait(PATIENCE))

    with pytest.raises(KeyboardInterrupt):
        map_in_threads(task, range(count), 2, cancelled.set)
    assert all(waits)
    assert len(waits) <= 2
