"""The table of a user's function as a header for C, C++ and CUDA, in double or wholly in float."""

import re
import shutil
import subprocess
import tempfile
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import UndecidedWarning, warn
from lifmoments.fastpath.chebyshev import sums
from lifmoments.fastpath.function_table import FunctionTable
from lifmoments.fastpath.schemes import function as layout
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen.criteria import Tolerance
from lifmoments.tablegen.execution import running
from lifmoments.tablegen.export.kernels import Header
from lifmoments.tablegen.functions import survey
from lifmoments.tablegen.functions.piece import SHARE
from lifmoments.tablegen.functions.target import Target
from lifmoments.tablegen.sampling.evaluators import Evaluator
from lifmoments.tablegen.sampling.libraries import CFunction, load_symbol

_GRADED_POINTS = 40_000
_COMPILERS = ("cc", "gcc", "clang")
_PER_LINE = 8
_REMEDY = "Export it in double, or build it with a larger rtol or atol"


def _maps(boxes: Floats, dtype: type) -> Array:
    """By piece and axis: a centre, a scale, and a shift that undoes the centre's rounding."""
    centre, half = np.moveaxis(layout.rectangles(boxes), -1, 0)
    rounded = centre.astype(dtype)
    return np.stack([rounded, 1 / half, (rounded - centre) / half], axis=-1).astype(dtype)


def _fields(table: FunctionTable, dtype: type) -> dict[str, Array]:
    """The members of the header's structure, in its order."""
    tree, arranged = layout.tree_of(table.arrays), sums.arrange(*layout.terms_of(table.arrays))
    if not len(tree.axis):  # C has no empty arrays.
        tree = tree._replace(
            axis=np.zeros(1, int), middle=np.zeros(1), children=np.full((1, 2), -1)
        )
    low, high = table.arrays["function/domain"].T
    with np.errstate(all="ignore"):
        # Rounded up, a middle sends each float to the piece in which it lies.
        middle: Array = tree.middle.astype(dtype)
        middle = np.where(middle < tree.middle, np.nextafter(middle, np.inf), middle)
        return {
            "low": low.astype(dtype),
            "high": high.astype(dtype),
            "middle": middle,
            "maps": _maps(tree.boxes, dtype),
            "coefficients": arranged.coefficients.astype(dtype),
            "first_run": arranged.first_run.astype(np.uint32),
            "first_term": arranged.first_term[arranged.first_run].astype(np.uint32),
            "children": tree.children.astype(np.int16),
            "axis": tree.axis.astype(np.uint8),
            "counts": arranged.counts.astype(np.uint8),
            "runs": np.column_stack([arranged.degrees, np.diff(arranged.first_term)]).astype(
                np.uint8
            ),
        }


def _initialiser(array: Array) -> str:
    """NumPy prints the fewest digits that read back as the same number."""
    if array.ndim > 1:
        items = [_initialiser(row) for row in array]
    else:
        items = [f"{x!s}f" if array.dtype == np.float32 else str(x) for x in array]
    step = max(1, _PER_LINE * len(array) // array.size)
    lines = (",".join(items[k : k + step]) for k in range(0, len(items), step))
    return "{" + ", \\\n".join(lines) + "}"


def _text(table: FunctionTable, name: str, fields: dict[str, Array]) -> str:
    settings = table.specification
    ranges = zip(settings["input_names"], table.domain, strict=True)
    inputs = (
        f"x[{k}] is {x}, from {low!r} to {high!r}" for k, (x, (low, high)) in enumerate(ranges)
    )
    outputs = (f"out[{k}] is {output}" for k, output in enumerate(settings["output_names"]))
    frame = resources.files(__package__).joinpath("function.h").read_text(encoding="utf-8")
    text = Template(frame).substitute(
        T="float" if fields["low"].dtype == np.float32 else "double",
        name=name,
        version=table.version,
        package=version("lifmoments"),
        result_hash=table.result_hash,
        tolerance=Tolerance(settings["rtol"], settings["atol"]),
        inputs="\n".join(f" *   {line}" for line in inputs),
        outputs="\n".join(f" *   {line}" for line in outputs),
        axes=settings["axes"],
        count=settings["outputs"],
        pieces=settings["pieces"],
        root=0 if settings["pieces"] > 1 else -1,
        splits=len(fields["axis"]),
        runs=len(fields["runs"]),
        terms=len(fields["coefficients"]),
        rows=max(2, fields["counts"].max()),
        numbers=", \\\n".join(map(_initialiser, fields.values())),
    )
    # An input may have a name such as μ.
    return text.encode("ascii", "namereplace").decode()


def _compiled(text: str, name: str, folder: Path) -> CFunction | None:
    """The header's function, by this machine's C compiler; None if there is none that works."""
    compiler = next(filter(None, map(shutil.which, _COMPILERS)), None)
    if compiler is None:
        return None
    source, library = folder / "table.c", folder / "table.so"
    source.write_text(text, encoding="ascii")
    command = [compiler, "-O2", "-shared", "-fPIC", f"-D{name}_EXPORT", "-o", library, source]
    try:
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        return CFunction(load_symbol(str(library), f"{name}_eval"), float32=True)
    except (OSError, ValueError, subprocess.CalledProcessError):
        return None


def _graded_in_float(table: FunctionTable, text: str, name: str) -> str:
    """Hold the compiled code to the share of the tolerance that the table has left for it.

    Without a compiler, only the rounding of the results is checked.
    """
    settings, domain = table.specification, np.array(table.domain)
    tolerance = Tolerance(settings["rtol"], settings["atol"])
    reference = Target.of(table, domain, vectorized=True)
    reference = reference.named(tuple(settings["input_names"]), tuple(settings["output_names"]))
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        running(None, None, progress=False, in_process=True) as runner,
    ):
        compiled = _compiled(text, name, Path(folder))
        evaluator = Evaluator(compiled or (lambda *x: np.float32(table(*x))), domain.mean(axis=1))
        pieces = survey.pieces_in(table, domain)
        trial = survey.Trial(
            lambda x: evaluator(x).T,
            reference,
            reference.output_names,
            domain,
            tolerance,
            True,
            pieces,
        )
        findings = survey.measure(trial, _GRADED_POINTS, 0, runner)
    (_, output), worst = max(findings.errors.items(), key=lambda item: item[1].largest)
    if worst.largest > 1 - SHARE:
        raise TableError(
            f"float cannot hold the tolerance {tolerance}. At {reference.place(worst.worst)}, "
            f"rounding in float moves {output} by {worst.largest:.2g} tolerances, and the table "
            f"leaves room for {1 - SHARE:.1f}. {_REMEDY}"
        )
    if compiled is None:
        warn(
            UndecidedWarning,
            "no C compiler works here, so the code in float is not graded. Compile it, and grade "
            "it with certify --against",
        )
        return "The code was not graded, as no C compiler works here."
    return (
        f"Sampled: at {findings.points:,} points, the compiled code is within {worst.largest:.2g} "
        f"tolerances of the table (limit {1 - SHARE:.1f})."
    )


def header(table: Any, float32: bool, name: str | None) -> Header:
    name = table.name if name is None else name
    # C reserves the names that start with an underscore.
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise TableError(
            f"{name!r} is no valid C name. Give another with --name (name=): a letter, and then "
            "letters, digits and underscores"
        )
    fields = _fields(table, np.float32 if float32 else np.float64)
    if not all(np.isfinite(array).all() for array in fields.values()):
        raise TableError(
            "float cannot hold the table's numbers: some are too large, or some pieces are too "
            "narrow. Export it in double, or scale the function and its inputs"
        )
    text, number = _text(table, name, fields), "float" if float32 else "double"
    size = sum(array.nbytes for array in fields.values())
    notes = [
        f"It has void {name}_eval(const {number} *x, {number} *out), with {size:,} bytes of data."
    ]
    if float32:
        notes.append(_graded_in_float(table, text, name))
    return Header(text, f"{name}.h", notes)
