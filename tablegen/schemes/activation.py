"""Grade and compare whatever computes the activation for white noise, be it a table or a callable.

The piecewise scheme adds its proofs to this, and the paper's scheme uses it as it is.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.reader import load_table
from lifmoments.fastpath.results import DAWSON
from lifmoments.fastpath.table import Table
from lifmoments.tablegen import verdict
from lifmoments.tablegen.criteria import Criteria
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.reports import summary
from lifmoments.tablegen.sampling import borders, exhaustive, spectral, survey, ulps
from lifmoments.tablegen.sampling.subjects import CallableSubject, Restricted, Subject, TableSubject
from lifmoments.tablegen.sampling.tally import Tally, number
from lifmoments.tablegen.schemes.record import Certificate, Graded, Grader, Request

_COMPARED_POINTS = 200_000


def _page(tally: Tally, certificate: Certificate) -> str:
    from lifmoments.tablegen.reports.report import render  # Matplotlib takes long to import.

    return render(certificate, tally)


def _restricted(
    whole: TableSubject | CallableSubject, criteria: Criteria
) -> tuple[Subject, Criteria]:
    """The subject within the criteria; and the criteria with the outputs that they leave."""
    outputs, domain = criteria.chosen(whole.outputs), criteria.domain
    if domain is None and criteria.outputs is None:
        return whole, criteria
    if domain is not None:
        possible = {1: DAWSON, 2: ulps.MOMENTS}.get(len(domain), ())
        left = [name for name in outputs if name in possible]
        if not left or (criteria.outputs and left != outputs):
            raise ValueError(
                "the domain has one range, of x, for g, G, h and H; and two, of mu and sigma, for "
                f"the other outputs. Got {len(domain)} for {', '.join(outputs)}"
            )
        if len(domain) == 2 and domain[1, 0] < 0:
            raise ValueError(
                f"sigma must be zero or positive, and its range starts at {domain[1, 0]}"
            )
        outputs = left
    return Restricted(whole, outputs, domain), replace(criteria, outputs=tuple(outputs))


def _table_subject(table: Table, request: Request) -> TableSubject:
    return TableSubject(table, np.float32 if request.float32 else None)


def grade(given: Any, request: Request, runner: Runner) -> Graded:
    """Sample the errors of a table or a callable. The latter is tried at the default's borders."""
    whole: TableSubject | CallableSubject
    if isinstance(given, Table):
        table, settings, float32 = given, given.specification, request.float32
        whole = _table_subject(table, request)
    else:
        chosen = request.criteria.outputs or ()
        whole = CallableSubject(given, request.function, chosen, request.float32)
        table, settings, float32 = load_table(), {}, whole.is_float32
    subject, criteria = _restricted(whole, request.criteria)
    measure = verdict.unit_of_errors(request.judge, settings, criteria.tolerance, float32)
    tally = survey.measure(subject, table, request.samples, request.seed, runner, measure)
    in_frequency = []
    # The functions of frequency and time take no table of the user's.
    if given is table and not criteria and table.content_hash == load_table().content_hash:
        in_frequency = list(spectral.measure(request.samples, request.seed, runner))
    entries = {
        "subject": whole.describe(),
        "sampled": {
            "judged_by": measure.kind,
            "criteria": criteria.describe(),
            "float32": float32,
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
    measure = verdict.measure_of(certificate)
    subject, _ = _restricted(_table_subject(table, request), request.criteria)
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
        values = dict(before(points))
        changes, relative = dict[str, Floats](), dict[str, Floats]()
        for name, got in after(points):
            is_same = np.isnan(got) & np.isnan(values[name])
            for into, unit in ((changes, ulps.FLOAT64), (relative, ulps.FLOAT64.relative)):
                into[name] = np.where(is_same, 0.0, ulps.distance(name, got, points, values, unit))
        tally.add("all", points, changes, relative)
    outputs = {
        name: {
            "max_ulp": number(errors.largest),
            "max_relative": number(tally.relative[regime, name]),
            "at": errors.at() if errors.largest else None,
        }
        for (regime, name), errors in tally.errors.items()
    }
    return {"points": tally.points, "outputs": outputs}


GRADER = Grader(grade, faults, summary.as_text, recheck)
