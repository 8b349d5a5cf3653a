"""Start-up time, compilation time and peak memory, each in a new process (Linux)."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import ordinary

MIB = 1 << 20
# The peak of the process itself: ru_maxrss would start from that of its parent.
PEAK = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1024"


def python(code: str, **environment: str) -> tuple[float, str]:
    start = time.perf_counter()
    command = [sys.executable, "-c", code]
    printed = subprocess.check_output(command, env=os.environ | environment, text=True)
    return time.perf_counter() - start, printed


def start_up() -> None:
    first = "import lifmoments as lm; lm.{}(1.0, 1.0)"
    for name in ("activation", "jacobian"):
        with TemporaryDirectory() as empty:
            cold = python(first.format(name), NUMBA_CACHE_DIR=empty)[0]
        print(f"| import and first `{name}`, empty cache | {cold:.1f} s |")
    codes = first.format("activation"), "import mnn.mnn_core"
    rounds = [[python(code)[0] for code in codes] for _ in range(6)]
    ours, theirs = map(statistics.median, zip(*rounds[1:], strict=True))
    print(f"| import and first `activation`, warm cache | {ours:.2f} s |")
    print(f"| `import mnn.mnn_core` | {theirs:.2f} s, {theirs / ours:.1f} times as long |")


def array_memory() -> None:
    for label, mu, sigma in (
        ("two arrays", "np.full(n, 1.5)", "np.full(n, 2.0)"),
        ("an array and a scalar", "np.full(n, 1.5)", "2.0"),
        ("a float32 column and a row", "np.ones((n // 1000, 1), 'f4')", "np.ones(1000)"),
    ):
        for power in (7, 8):
            _, extra = python(
                f"import numpy as np, lifmoments as lm; lm.activation(1, 1); n = 10**{power}\n"
                f"mu, sigma = {mu}, {sigma}; before = {PEAK}\n"
                f"lm.activation(mu, sigma); print({PEAK} - before - 3 * 8 * n)"
            )
            measure = f"memory beyond the outputs, 1e{power} points, {label}"
            print(f"| {measure} | {int(extra) / MIB:.1f} MiB |")


def command_memory(label: str, *arguments: object) -> None:
    words = list(map(str, arguments))
    elapsed, printed = python(
        "import atexit; from lifmoments.cli import main\n"
        f"atexit.register(lambda: print({PEAK})); main({words})"
    )
    print(f"| {label} | {int(printed.split()[-1]) / MIB:.0f} MiB, {elapsed:.0f} s |", flush=True)


def file_memory(folder: Path) -> None:
    lines = "".join(f"{mu},{sigma},label\n" for mu, sigma in np.transpose(ordinary(10**5)))
    for power in (5, 7):
        with open(folder / "in.csv", "w") as file:
            file.writelines(["mu,sigma,note\n", *[lines] * 10 ** (power - 5)])
        mu, sigma = ordinary(10**power)
        np.savez(folder / "in.npz", mu=mu, sigma=sigma)
        for source, target in (("in.csv", "out.csv"), ("in.npz", "out.h5"), ("out.h5", "out.npz")):
            label = f"`eval`, 1e{power} rows, {Path(source).suffix} to {Path(target).suffix}"
            command_memory(label, "eval", folder / source, "-o", folder / target)


def main() -> None:
    print("| measure | result |\n|---|--:|")
    start_up()
    array_memory()
    with TemporaryDirectory() as folder:
        file_memory(Path(folder))
    for samples in (10**5, 10**6):
        flags = ("--against", "lifmoments:g", "--samples", samples)
        command_memory(f"`certify`, {samples:,} samples of `g`", "certify", *flags)


if __name__ == "__main__":
    main()
