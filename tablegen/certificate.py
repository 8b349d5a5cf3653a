"""Make a certificate, and read one back."""

from __future__ import annotations

import json
import os
import platform
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lifmoments._support.atomic import atomic_path, check_target
from lifmoments._support.text import read_text
from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.runtime.compiler import target_cpu
from lifmoments.fastpath.table import Table
from lifmoments.tablegen import schemes
from lifmoments.tablegen.criteria import Criteria
from lifmoments.tablegen.execution import running
from lifmoments.tablegen.functions.sending import can_be_sent
from lifmoments.tablegen.sampling.libraries import CFunction, is_c_function
from lifmoments.tablegen.schemes import SCHEMES
from lifmoments.tablegen.schemes.record import Grader, Request
from lifmoments.tablegen.verdict import JUDGES

FORMAT = "lifmoments-certificate"
FORMAT_VERSION = 1
DEFAULT_SAMPLES = 10_000
SAMPLES = range(20, 10**9 + 1)
_MAX_FILE_BYTES = 16 << 20

_SAMPLED = (
    "Sampled, not proven: the error of the results, rounding included, at the points "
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
_NOT_PROVEN = (
    "This certificate rests on sampling alone. Proofs are made for a table of the piecewise "
    "scheme, when it is held to its own limits."
)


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


def _loaded(subject: Any, signature: str | None, float32: bool) -> Any:
    """A table, or a Python function of arrays or scalars."""
    if is_c_function(subject):
        return CFunction(subject, signature, float32)
    if signature is not None:
        raise ValueError("--signature (signature=) goes with a function of a shared library")
    return subject if callable(subject) else load_table(subject)


def _check_request(request: Request, is_table: bool, grader: Grader) -> None:
    """Refuse the options that do not go together."""
    if request.judge not in JUDGES:
        raise ValueError(f"judge must be one of {', '.join(JUDGES)}, got judge={request.judge!r}")
    if request.function is not None and is_table:
        raise ValueError("function= goes with a callable; a table is graded on every function")
    if request.every_float32 and (request.judge != "float32" or not is_table or request.criteria):
        raise ValueError("every float32 is checked only for a table, with --judge float32 alone")
    if request.judge == "tolerance" and request.criteria.tolerance:
        raise ValueError("give either --judge tolerance, or an rtol and an atol of your own")
    if (request.reference is not None or request.vectorized) and not grader.takes_reference:
        raise ValueError(
            "--reference (reference=) and --vectorized go together with the table of a function, "
            "or with an evaluator. This subject is graded against lifmoments' own reference"
        )


def certify(
    subject: TableLike | Callable[..., Any] = None,
    *,
    reference: Callable[..., Any] | None = None,
    vectorized: bool = False,
    rtol: float | None = None,
    atol: float | None = None,
    domain: Sequence[Sequence[float]] | None = None,
    outputs: Sequence[str | int] | str | None = None,
    float32: bool = False,
    signature: str | None = None,
    function: str | None = None,
    judge: str = "ulp",
    every_float32: bool = False,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Sample the errors of a table or an evaluator and, for a piecewise table, prove bounds.

    Parameters
    ----------
    subject
        A table (by default the released one), or an evaluator: a Python function, or a function of
        a shared library that ctypes has loaded. Without a `reference`, an evaluator is f(x) or
        f(mu, sigma), with the outputs of one of lifmoments' functions. If it has a parameter
        `neuron`, it is graded on other neurons too.
    reference, vectorized
        Your own function to grade against, which is called as in `tabulate`. A `FunctionTable`
        needs one. An evaluator with a reference needs a `domain` and a tolerance too.
    rtol, atol
        Hold the subject to an error of ``atol + rtol * abs(f)``, in place of its own limits. If
        only one of them is given, the other is 0.
    domain
        Grade only there: a pair (low, high) for each input. For lifmoments' own functions these
        are x, or mu and sigma of the default neuron.
    outputs
        Grade only these, by name or by number. An evaluator may return just these, in this order.
    float32
        The subject computes in float32. An evaluator's inputs are then rounded first, as they are
        if it returns float32, or with ``judge="float32"``.
    signature
        The prototype of a shared library's function, such as "double(double, double)". By default
        it is ``void(const double *x, double *out)``, or the same in float with `float32`.
    function
        The name of the function that a callable stands for, if neither its own name nor its
        number of outputs tells.
    judge
        What the subject is held to without `rtol` and `atol`: the limits in "ulp" of float64, a
        table's own "tolerance", or one ULP of "float32".
    every_float32
        With that last, also check g, G, h and H on every float32. It takes minutes.
    samples, seed
        The size and seed of the stratified sample. Borders, stored worst cases and a local
        search come on top. A synaptic table gets a tenth as many points, and a search of its seams.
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
    criteria = Criteria.of(rtol, atol, domain, outputs)
    float32 = bool(float32) or judge == "float32"
    request = Request(
        function, judge, every_float32, samples, seed, criteria, float32, reference, vectorized
    )
    graded = _loaded(subject, signature, float32)
    if isinstance(graded, Table):
        grader, kernels = SCHEMES[graded.scheme].grader, SCHEMES[graded.scheme].kernels_digest
    else:
        grader, kernels = schemes.grader_of_callables(reference is not None), None
    _check_request(request, isinstance(graded, Table), grader)
    folder = None if output is None else Path(output)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        check_target(folder / "certificate.json")

    resume = folder and folder / "resume"
    with running(executor, resume, progress, in_process=not can_be_sent(reference)) as runner:
        entries, page = grader.grade(graded, request, runner)
        if isinstance(graded, Table):
            entries["subject"]["result_hash"] = graded.result_hash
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
