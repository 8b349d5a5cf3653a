"""The contract that each scheme meets."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from lifmoments._support.types import Floats
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.criteria import Criteria
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.export.kernels import Header

Certificate: TypeAlias = dict[str, Any]


class Fitted(NamedTuple):
    """The result of a build."""

    settings: dict[str, Any]  # those that were given, and those that the fit has decided
    arrays: dict[str, Floats]
    working_bits: int  # the precision of the reference


@dataclass(frozen=True)
class Request:
    """What `certify` was asked for. Its docstring explains the fields."""

    function: str | None = None
    judge: str = "ulp"
    every_float32: bool = False
    samples: int = 0
    seed: int = 0
    criteria: Criteria = field(default_factory=Criteria)
    float32: bool = False
    reference: Callable[..., Any] | None = None
    vectorized: bool = False


class Graded(NamedTuple):
    """The result of grading."""

    entries: Certificate  # "subject", "sampled" and "proven", and any of the scheme's own
    page: Callable[[Certificate], str]  # it draws report.html for the finished certificate


@dataclass(frozen=True)
class Grader:
    """How one kind of certificate is made, judged, shown and checked again."""

    # It takes a table, or a user's callable.
    grade: Callable[[Any, Request, Runner], Graded]
    # It judges a certificate by its figures, and names each limit that they miss.
    faults: Callable[[Certificate], Iterable[str]]
    # It gives the text that the command prints; only a few lines if the second argument is true.
    as_text: Callable[[Certificate, bool], str]
    # It measures again with the installed code, and names each limit that is then missed.
    recheck: Callable[[Certificate, Table, Request, Runner], list[str]]
    # Whether it grades against a function of the user's, and not against lifmoments' reference.
    takes_reference: bool = False


@dataclass(frozen=True)
class Scheme:
    """How the tables of one scheme are made and used."""

    # Each setting that a `Specification` may give, with its default or None.
    defaults: Mapping[str, Any]
    # It raises a TableError if a setting that was given is out of range.
    check_settings: Callable[[Mapping[str, Any]], None]
    build: Callable[[dict[str, Any], Runner], Fitted]
    grader: Grader
    # It gives the sampled changes between two tables. Schemes that share it can be compared.
    compare: Callable[[Table, Table], dict[str, Any]] | None = None
    # It gives a C header. The other arguments are `float32` and `name` of `export_c`.
    export: Callable[[Table, bool, str | None], Header] | None = None
    # It gives the hash of the evaluator's operations, which binds a certificate to them.
    kernels_digest: Callable[[Table], str] | None = None
