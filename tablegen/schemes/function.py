"""The scheme of users' functions. Its grader also takes any evaluator that has a reference."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.function_table import FunctionTable
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen import verdict
from lifmoments.tablegen.criteria import Criteria, Tolerance, contains
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.export import function as export
from lifmoments.tablegen.functions import survey
from lifmoments.tablegen.functions.survey import Deviations, Findings, Trial
from lifmoments.tablegen.functions.target import Target
from lifmoments.tablegen.reports import function as report
from lifmoments.tablegen.sampling import boxes
from lifmoments.tablegen.sampling.evaluators import Evaluator, label_of
from lifmoments.tablegen.sampling.libraries import SignatureError
from lifmoments.tablegen.sampling.tally import number
from lifmoments.tablegen.schemes.record import Certificate, Graded, Grader, Request, Scheme

_COMPARED_POINTS = 200_000


def _needs_a_function(*arguments: Any) -> NoReturn:
    raise TableError(
        "a table of the function scheme is built with --function MODULE:NAME (tablegen.tabulate)"
    )


def _values(table: FunctionTable, points: Floats) -> Floats:
    """The table's values by point and output."""
    return np.array(table(*points.T)).reshape(-1, len(points)).T


def _table_trial(table: FunctionTable, reference: Callable[..., Any], request: Request) -> Trial:
    criteria, settings, own = request.criteria, table.specification, np.array(table.domain)
    domain = own if criteria.domain is None else criteria.domain
    if domain.shape != own.shape or not contains(own, domain.T).all():
        raise ValueError(f"the domain must lie within the table's, which is {table.domain}")
    if request.float32:
        raise ValueError(
            "the table computes in float64. To grade it in float, export it with --float32, and "
            "give the compiled header to --against"
        )
    names = tuple(settings["output_names"])
    target = Target.of(reference, domain, request.vectorized)
    target = target.named(tuple(settings["input_names"]), names)
    outputs = criteria.chosen(names)
    columns = [names.index(name) for name in outputs]
    return Trial(
        lambda points: _values(table, points)[:, columns],
        target,
        outputs,
        domain,
        criteria.tolerance or Tolerance(settings["rtol"], settings["atol"]),
        float32=False,
        pieces=survey.pieces_in(table, domain),
    )


def _evaluator_trial(
    function: Callable[..., Any], reference: Callable[..., Any], request: Request
) -> Trial:
    criteria, label = request.criteria, label_of(function)
    if criteria.domain is None or criteria.tolerance is None:
        raise ValueError(
            "with a reference of your own, an evaluator needs --domain (domain=), and --rtol or "
            "--atol (rtol=, atol=)"
        )
    target = Target.of(reference, criteria.domain, request.vectorized)
    middle = criteria.domain.mean(axis=1)
    try:
        evaluator = Evaluator(function, middle)
    except SignatureError:
        raise
    except Exception as error:
        raise ValueError(f"{label} fails at {target.place(middle)} with {error!r}") from error
    outputs = criteria.chosen(target.output_names)
    # It returns all the outputs of the reference, or else just the chosen ones.
    returned = target.output_names if evaluator.count == len(target.output_names) else outputs
    if evaluator.count != len(returned):
        raise ValueError(
            f"{label} returns {evaluator.count} outputs, and the reference returns "
            f"{', '.join(target.output_names)}. Name those that it returns with "
            "--outputs (outputs=)"
        )
    rows = [returned.index(name) for name in outputs]
    return Trial(
        lambda points: evaluator(points)[rows].T,
        target,
        outputs,
        criteria.domain,
        criteria.tolerance,
        request.float32 or evaluator.is_float32,
    )


def _trial(subject: Any, request: Request) -> Trial:
    if request.reference is None:
        raise ValueError(
            "the table of a function is graded against that function. Name it with --reference "
            "MODULE:NAME (reference=); code that a file names is never imported"
        )
    if request.function is not None or request.every_float32:
        raise ValueError("--function and --every-float32 do not go with a reference of your own")
    make = _table_trial if isinstance(subject, FunctionTable) else _evaluator_trial
    return make(subject, request.reference, request)


def _page(findings: Findings, certificate: Certificate) -> str:
    from lifmoments.tablegen.reports.function_page import render  # Matplotlib is slow to import.

    return render(findings, certificate)


def _grade(subject: Any, request: Request, runner: Runner) -> Graded:
    trial = _trial(subject, request)
    findings = survey.measure(trial, request.samples, request.seed, runner)
    is_table = isinstance(subject, FunctionTable)
    sampled = {
        "judged_by": "rtol",
        "criteria": Criteria(trial.tolerance, trial.domain, tuple(trial.outputs)).describe(),
        "float32": trial.float32,
        "reference": label_of(trial.reference.function),
        "samples": request.samples,
        "seed": request.seed,
        "reference_points": findings.points,
        "results": findings.results(),
    }
    described = {"table": subject.describe()} if is_table else {"callable": label_of(subject)}
    return Graded(
        {"subject": described, "sampled": sampled, "proven": None}, partial(_page, findings)
    )


def _faults(certificate: Certificate) -> Iterator[str]:
    sampled = certificate["sampled"]
    return verdict.row_faults(sampled["results"], dict.fromkeys(sampled["criteria"]["outputs"], 1))


def _recheck(certificate: Certificate, table: Any, request: Request, runner: Runner) -> list[str]:
    findings, names = Findings(_trial(table, request)), table.specification["input_names"]
    points = verdict.worst_inputs(certificate["sampled"]["results"], names)
    survey.grade(findings, [("worst", points)], runner, "Worst inputs")
    return list(verdict.row_faults(findings.results(), dict.fromkeys(findings.trial.outputs, 1)))


def _shared_domain(old: FunctionTable, new: FunctionTable) -> Floats:
    before, after = old.specification, new.specification
    if (before["axes"], before["outputs"]) != (after["axes"], after["outputs"]):
        raise TableError("the tables differ in their numbers of inputs or outputs")
    ends = np.array([old.domain, new.domain])
    shared = np.column_stack([ends[..., 0].max(axis=0), ends[..., 1].min(axis=0)])
    if (shared[:, 0] > shared[:, 1]).any():
        raise TableError(f"the domains {old.domain} and {new.domain} have no point in common")
    return shared


def _compare(old: Any, new: Any) -> dict[str, Any]:
    """The largest change of each output, where both tables hold, and at the seams of both."""
    domain, random = _shared_domain(old, new), np.random.default_rng(0)
    batches = list(boxes.inside(domain, _COMPARED_POINTS // 2, random))
    for table in (old, new):
        pieces = survey.pieces_in(table, domain)
        batches += [x for _, x in survey.on_pieces(pieces, _COMPARED_POINTS // 8, random)]
    points, settings = np.concatenate(batches), old.specification
    values = _values(old, points)
    tolerance = Tolerance(settings["rtol"], settings["atol"])
    changes = Deviations.of(_values(new, points), values, tolerance.floor)
    outputs: dict[str, Mapping[str, Any]] = {}
    for k, name in enumerate(settings["output_names"]):
        worst = dict(
            zip(
                settings["input_names"],
                points[changes.relative[:, k].argmax()].tolist(),
                strict=True,
            )
        )
        largest = {f"max_{unit}": number(x[:, k].max()) for unit, x in changes._asdict().items()}
        outputs[name] = largest | {"at": worst if changes.relative[:, k].any() else None}
    return {"points": len(points), "outputs": outputs}


SCHEME = Scheme(
    defaults={},
    check_settings=_needs_a_function,
    build=_needs_a_function,
    grader=Grader(_grade, _faults, report.as_text, _recheck, takes_reference=True),
    compare=_compare,
    export=export.header,
)
