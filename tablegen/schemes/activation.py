"""Grade and compare whatever computes the activation for white noise, be it a table or a callable.

The piecewise scheme adds its proofs to this, and the paper's scheme uses it as it is.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from lifmoments.fastpath.reader import load_table
from lifmoments.fastpath.table import Table
from lifmoments.tablegen import verdict
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.reports import summary
from lifmoments.tablegen.sampling import borders, exhaustive, spectral, survey, ulps
from lifmoments.tablegen.sampling.subjects import CallableSubject, Subject, TableSubject
from lifmoments.tablegen.sampling.tally import Tally, number
from lifmoments.tablegen.schemes.record import Certificate, Graded, Grader, Request

_COMPARED_POINTS = 200_000


def _page(tally: Tally, certificate: Certificate) -> str:
    from lifmoments.tablegen.reports.report import render  # Matplotlib takes long to import.

    return render(certificate, tally)


def _table_subject(table: Table, judge: str) -> TableSubject:
    return TableSubject(table, np.float32 if judge == "float32" else None)


def grade(given: Table | Callable[..., Any], request: Request, runner: Runner) -> Graded:
    """Sample the errors. A callable is tried at the borders of the default table."""
    subject: Subject
    if isinstance(given, Table):
        table, subject = given, _table_subject(given, request.judge)
        measure = verdict.unit_of_errors(request.judge, table.specification)
    else:
        table, subject = load_table(), CallableSubject(given, request.function)
        measure = verdict.unit_of_errors(request.judge, {})
    tally = survey.measure(subject, table, request.samples, request.seed, runner, measure)
    in_frequency = []
    # The functions of frequency and time take no table of the user's.
    if given is table and table.content_hash == load_table().content_hash:
        in_frequency = list(spectral.measure(request.samples, request.seed, runner))
    entries = {
        "subject": subject.describe(),
        "sampled": {
            "judged_by": request.judge,
            "samples": request.samples,
            "seed": request.seed,
            "reference_points": tally.points,
            "reference_digits": ulps.REFERENCE_DIGITS,
            "results": tally.results(),
            "percentiles": tally.percentiles(),
            "routes": tally.routes(),
            "spectral": in_frequency,
        },
        "exhaustive": exhaustive.measure(table, runner) if request.every_float32 else None,
        "proven": None,
        "binding": None,
    }
    return Graded(entries, partial(_page, tally))


def faults(certificate: Certificate) -> Iterator[str]:
    return verdict.sampled_faults(certificate, verdict.measure_of(certificate))


def recheck(certificate: Certificate, table: Table, request: Request, runner: Runner) -> list[str]:
    """Grade the certificate's worst inputs again."""
    measure, subject = verdict.measure_of(certificate), _table_subject(table, request.judge)
    inputs = [row.get("worst_input") for row in certificate["sampled"]["results"]]
    kinds = ulps.INPUTS.values()
    if not all(isinstance(at, dict) and set(at) in map(set, kinds) for at in inputs):
        raise ValueError("the certificate is damaged: a worst input is missing or wrong")
    missed = []
    for names in kinds:
        if rows := [[at[name] for name in names] for at in inputs if at.keys() == set(names)]:
            points = np.unique(np.array(rows, np.float64), axis=0)
            exact = runner.map_rows(
                ulps.reference_values, [points], per_task=32, title="Worst inputs"
            )
            missed += [
                f"{name} is over its limit at {points[error.argmax()].tolist()}"
                for name, error in ulps.errors(points, subject(points), exact, measure).items()
                if error.max() > measure.limit(name)
            ]
    return missed


def compare(old: Table, new: Table) -> dict[str, Any]:
    """The largest change of each output, in a sample of all regimes and at both tables' borders."""
    before, after = TableSubject(old), TableSubject(new)
    batches = [points for _, points in survey.stratified(before, _COMPARED_POINTS, seed=0)]
    for table in (old, new):
        batches += [borders.dawson_points(table), borders.moment_points(table)]
    tally = Tally()
    for points in batches:
        values, changes = dict(before(points)), {}
        for name, got in after(points):
            change = ulps.distance(name, got, points, values)
            changes[name] = np.where(np.isnan(got) & np.isnan(values[name]), 0.0, change)
        tally.add("all", points, changes)
    outputs = {
        name: {"max_ulp": number(errors.largest), "at": errors.at() if errors.largest else None}
        for (_, name), errors in tally.errors.items()
    }
    return {"points": tally.points, "outputs": outputs}


GRADER = Grader(grade, faults, summary.as_text, recheck)
