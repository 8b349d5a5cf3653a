"""What the benchmarks share: inputs, timing in turns, and the table of results."""

import statistics
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lifmoments.tablegen.certificate import processor

Call = Callable[[], object]


def ordinary(size: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """mu uniform in [-1, 4] and sigma uniform in [0.5, 8]."""
    random = np.random.default_rng(0)
    return random.uniform(-1, 4, size), random.uniform(0.5, 8, size)


def balanced(size: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """As in the cortex: mu from N(0, 1.5), and sigma uniform in [0.5, 3]."""
    random = np.random.default_rng(0)
    return random.normal(0, 1.5, size), random.uniform(0.5, 3, size)


def seconds(call: Call, at_least: float = 0.1) -> float:
    """The mean time of a call, repeated for `at_least` seconds."""
    count, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < at_least:
        call()
        count += 1
    return elapsed / count


class Results:
    """Prints a Markdown table as the rows come."""

    def __init__(self, rounds: int) -> None:
        self.rounds = rounds
        self.missed: list[str] = []
        print(f"{processor()}; median of {rounds} rounds, with the range of the ratio\n")
        print("| ours | beside | our time | its time | ratio | range | target |")
        print("|---|---|--:|--:|--:|--:|---|")

    def race(
        self,
        label: str,
        ours: Call,
        peer: str,
        theirs: Call,
        floor: float | None,
        sizes: tuple[float, float] = (1, 1),
    ) -> float:
        """Time both in turns, so that a busy machine slows both; returns the median ratio.

        With the `sizes` of the two jobs, the times are for one point.
        """
        ours(), theirs()
        pairs = [(seconds(ours) / sizes[0], seconds(theirs) / sizes[1]) for _ in range(self.rounds)]
        ratios = [other / own for own, other in pairs]
        ratio = statistics.median(ratios)
        medians = (statistics.median(column) * 1e3 for column in zip(*pairs, strict=True))
        times = (f"{float(f'{median:.3g}'):,g} ms" for median in medians)
        target = (
            "" if floor is None else f"at least {floor:.3g}: {self.judge(label, ratio >= floor)}"
        )
        spread = f"{min(ratios):.3g} to {max(ratios):.3g}"
        print(
            "|", " | ".join([label, peer, *times, f"{ratio:.3g}", spread, target]), "|", flush=True
        )
        return ratio

    def judge(self, label: str, met: bool) -> str:
        if not met:
            self.missed.append(label)
        return "met" if met else "MISSED"
