"""A self-contained header for C99, C++ and CUDA, with the bits of the Python functions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from importlib.metadata import version
from string import Template
from typing import NamedTuple

from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.formulas import dawson, moments
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.results import DAWSON, OUTPUTS
from lifmoments.fastpath.table import Table, TableError, packing
from lifmoments.tablegen.export.printer import Printer, literal

_MOMENTS = ("firing_rate", "log_firing_rate", "activation", "spike_statistics", "jacobian")


class Header(NamedTuple):
    text: str
    file_name: str  # unless the user gives another
    notes: list[str]  # what the user should be told of it


def _function(
    table: Table,
    head: str,
    inputs: int,
    compute: Callable[[Packed, list[Vec]], list[Vec]],
    ending: Callable[[Sequence[str]], list[str]],
) -> str:
    printer = Printer()
    given = [Memory(printer, ("in", 0)).load(k) for k in range(inputs)]
    results = compute(
        Packed(Memory(printer, ("lm_table_", 0)), packing(table).degree, packing(table).plain),
        given,
    )
    lines = printer.lines(ending([result.value[0] for result in results]))
    return "\n    ".join([f"LM_PART_ {head} {{", "(void)in;", *lines]) + "\n}\n"


def _parts(table: Table) -> Iterator[str]:
    def chosen(masks: Sequence[str]) -> list[str]:
        return [*(f"if ({mask}) return {k};" for k, mask in enumerate(masks)), "return -1;"]

    def stored(values: Sequence[str]) -> list[str]:
        return [f"out[{k}] = {value};" for k, value in enumerate(values)]

    for family, inputs, formulas, names in (
        ("x", 1, dawson, DAWSON),
        ("neuron", 7, moments, _MOMENTS),
    ):
        yield _function(
            table, f"int lm_route_of_{family}_(const double *in)", inputs, formulas.classify, chosen
        )
        for name in names:
            cases = []
            for k, route in enumerate(formulas.ROUTES):

                def compute(
                    packed: Packed, given: list[Vec], route: moments.Route = route, name: str = name
                ) -> list[Vec]:
                    return route(packed, given, OUTPUTS[name])

                head = f"void lm_{name}_{k}_(const double *in, double *out)"
                yield _function(table, head, inputs, compute, stored)
                cases.append(f"    case {k}: lm_{name}_{k}_(in, out); break;\n")
            yield (
                f"LM_INLINE_ void lm_{name}_(int route, const double *in, double *out) {{\n"
                f"    switch (route) {{\n{''.join(cases)}"
                f"    default: lm_undefined_(out, {len(OUTPUTS[name])});\n    }}\n}}\n"
            )


def as_text(table: Table) -> str:
    numbers = list(map(literal, packing(table).numbers.tolist()))
    frame = resources.files(__package__).joinpath("frame.h").read_text(encoding="utf-8")
    return Template(frame).substitute(
        # Nothing is left that could end the comment, or form a trigraph.
        name=re.sub(r"[^\w .,:+()-]", "_", table.name, flags=re.ASCII),
        version=table.version,
        content_hash=table.content_hash,
        package=version("lifmoments"),
        result_hash=table.result_hash,
        numbers=", \\\n".join(",".join(numbers[k : k + 8]) for k in range(0, len(numbers), 8)),
        parts="\n".join(_parts(table)),
    )


def header(table: Table, float32: bool, name: str | None) -> Header:
    if float32 or name is not None:
        raise TableError(
            "the kernels' header computes in double, and its names start with lm_. For a header in "
            "float or with a name of your own, tabulate the function that you need on its domain: "
            "tables build --function lifmoments:activation --vectorized --domain ..."
        )
    return Header(as_text(table), "lifmoments.h", [])
