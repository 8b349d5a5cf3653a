"""Make a certificate, and read one back."""

from __future__ import annotations

import json
import os
import platform
import re
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lifmoments._support.atomic import atomic_path, check_target
from lifmoments._support.text import read_text
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.runtime.compiler import target_cpu
from lifmoments.tablegen import schemes
from lifmoments.tablegen.execution import running
from lifmoments.tablegen.schemes import SCHEMES, activation
from lifmoments.tablegen.schemes.record import Request

FORMAT = "lifmoments-certificate"
FORMAT_VERSION = 1
DEFAULT_SAMPLES = 10_000
SAMPLES = range(20, 10**9 + 1)
_MAX_FILE_BYTES = 16 << 20

_SAMPLED = (
    "Sampled, not proven: the error of the float64 results, rounding included, at the points "
    "tried. An input that was not tried can have a larger error."
)
_PROVEN = (
    "Proven, in ball arithmetic: the relative error of each polynomial and of its slope over its "
    "whole piece, and of each truncated series over its whole range, with the numbers that the "
    "kernels read, evaluated exactly. "
)
_ROUNDING = {
    True: (
        "Also proven, where a bound is given: the total error of g, G, h, H, mean, std and chi, "
        "rounding included, for every input of the stated range. The other outputs are sampled."
    ),
    False: "This is approximation error alone. Rounding, and the outputs, are sampled.",
}
_NOT_PROVEN = "Nothing is proven: proofs are made for tables of the piecewise scheme only."


def processor() -> str:
    """The CPU's name, as its maker gives it."""
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()


def _statement(proven: dict[str, Any] | None) -> dict[str, str]:
    text = _PROVEN + _ROUNDING["rounding" in proven] if proven else _NOT_PROVEN
    return {"sampled": _SAMPLED, "proven": text}


def _heading(subject: dict[str, Any], proven: dict[str, Any] | None) -> dict[str, Any]:
    libraries = ("numba", "llvmlite", "numpy", "mpmath", "python-flint")
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "passed": False,
        "statement": _statement(proven),
        "subject": subject,
        "package_version": version("lifmoments"),
        "cpu": {"name": processor(), "architecture": platform.machine(), **target_cpu()},
        "versions": {name: version(name) for name in libraries},
    }


def _write(folder: Path, certificate: dict[str, Any], page: str) -> None:
    with (
        atomic_path(folder / "certificate.json") as json_file,
        atomic_path(folder / "report.html") as html_file,
    ):
        json_file.write_text(json.dumps(certificate, indent=1, allow_nan=False) + "\n")
        html_file.write_text(page, encoding="utf-8")


def certify(
    subject: TableLike | Callable[..., Any] = None,
    *,
    function: str | None = None,
    judge: str = "ulp",
    every_float32: bool = False,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Measure errors against the reference in ULPs and, for a piecewise table, prove bounds.

    Parameters
    ----------
    subject
        A table (by default the released one), or a callable: f(x), or f(mu, sigma), with the
        outputs of one of lifmoments' functions. One that has a parameter `neuron` is graded on
        other neurons too.
    function
        The name of the function that a callable stands for, if neither its own name nor its
        number of outputs tells.
    judge
        What a table is held to: the limits in "ulp" of float64, its own "tolerance", or one ULP
        of "float32" with ``dtype=numpy.float32``.
    every_float32
        With that last, also check g, G, h and H on every float32. It takes minutes.
    samples, seed
        The size and seed of the stratified sample. Borders, stored worst cases and a local
        search come on top. A synaptic table gets a tenth as many points, and no others.
    output
        A folder for certificate.json and report.html. An interrupted call goes on from where it
        was when it is repeated with the same folder.
    executor, progress
        As in `build`.

    Returns
    -------
    dict
        The content of certificate.json. Its entry "passed" says whether every limit holds.
    """
    if not isinstance(samples, int) or samples not in SAMPLES:
        raise ValueError(f"samples must be from {SAMPLES[0]} to {SAMPLES[-1]}, got {samples!r}")
    if not isinstance(seed, int) or seed < 0:
        raise ValueError(f"seed must be a whole number, zero or positive, got seed={seed!r}")
    if function is not None and not callable(subject):
        raise ValueError("function= goes with a callable; a table is graded on every function")
    if every_float32 and (judge != "float32" or callable(subject)):
        raise ValueError("every float32 is checked only for a table, with --judge float32")
    request = Request(function, judge, every_float32, samples, seed)
    graded: Any
    if callable(subject):
        graded, grader, kernels = subject, activation.GRADER, None
    else:
        graded = load_table(subject)
        scheme = SCHEMES[graded.scheme]
        grader, kernels = scheme.grader, scheme.kernels_digest
    folder = None if output is None else Path(output)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        check_target(folder / "certificate.json")

    with running(executor, folder and folder / "resume", progress) as runner:
        entries, page = grader.grade(graded, request, runner)
        certificate = _heading(entries["subject"], entries["proven"])
        certificate |= {"kernels": kernels(graded) if kernels else None, **entries}
        certificate["passed"] = not schemes.faults(certificate)
        if folder:
            _write(folder, certificate, page(certificate))
    return certificate


def load_certificate(path: str | os.PathLike[str], table: TableLike = None) -> dict[str, Any]:
    """Read a certificate.json, and raise if it says "passed" of figures that do not.

    With `table`, also raise unless it is that table's certificate.
    """
    try:
        certificate = json.loads(read_text(path, _MAX_FILE_BYTES))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"cannot read {path} as JSON: {error}") from None
    if not isinstance(certificate, dict) or certificate.get("format") != FORMAT:
        raise ValueError(f"{path} is not a lifmoments certificate")
    if (stored := certificate.get("format_version")) != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {stored!r}, and this release reads {FORMAT_VERSION}; "
            "upgrade lifmoments"
        )
    for key, kind in {"passed": bool, "subject": dict, "sampled": dict}.items():
        if not isinstance(certificate.get(key), kind):
            raise ValueError(f"{path} is damaged: its entry {key!r} is missing or wrong")
    if certificate["passed"] and (faults := schemes.faults(certificate)):
        raise ValueError(f"{path} says that it passed, but {faults[0]}")
    if table is not None:
        described, loaded = certificate["subject"].get("table"), load_table(table)
        wanted = loaded.content_hash
        bound_to = described.get("content_hash") if isinstance(described, dict) else None
        if bound_to != wanted:
            raise ValueError(f"{path} certifies the content hash {bound_to}, not {wanted}")
        # The hash covers the numbers alone, and the arithmetic changes the results too.
        certified, used = (
            settings.get("arithmetic", "compensated") if isinstance(settings, Mapping) else None
            for settings in (described.get("specification"), loaded.specification)
        )
        if certified != used:
            raise ValueError(
                f"{path} certifies these numbers in {certified} arithmetic, not {used}"
            )
        # The limits follow from these settings.
        for key in ("scheme", "tolerance"):
            if described["specification"].get(key) != loaded.specification.get(key) and (
                key == "scheme" or certificate["sampled"].get("judged_by") == key
            ):
                raise ValueError(f"{path} certifies these numbers for another {key}")
    return certificate
