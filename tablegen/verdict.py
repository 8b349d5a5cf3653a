"""Whether a certificate's figures meet their limits. Its own words "passed" count for nothing."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.results import DAWSON, OUTPUTS
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.criteria import Criteria, Tolerance
from lifmoments.tablegen.sampling import spectral, ulps

JUDGES = ("ulp", "tolerance", "float32")
# Relative errors. A value may use up to an eighth of an ULP, and a slope up to half of one.
LIMITS = {"value": 2.0**-56, "slope": 2.0**-54}
# The theorem: the error of each of these outputs is less than 1 ULP.
PROVEN_OUTPUTS = (*DAWSON, *OUTPUTS["activation"])
ROUNDING_LIMIT = math.nextafter(1, 0)


def unit_of_errors(
    judge: str,
    specification: Mapping[str, Any],
    own: Tolerance | None = None,
    float32: bool = False,
) -> ulps.Measure:
    """A user's `own` tolerance takes the place of the judge."""
    if own:
        return ulps.Measure("rtol", own.rtol, own.atol, has_float32_range=float32)
    if judge not in JUDGES:
        raise ValueError(f"judge must be 'ulp', 'tolerance' or 'float32', got judge={judge!r}")
    if judge != "tolerance":
        return ulps.Measure(judge)
    tolerance = specification.get("tolerance")
    if not isinstance(tolerance, float) or not 0 < tolerance < 1:
        raise ValueError("only a table that was built with a tolerance can be judged by it")
    return ulps.Measure(judge, tolerance)


def measure_of(certificate: Mapping[str, Any]) -> ulps.Measure:
    """The unit in which a certificate's sampled errors count."""
    specification = certificate["subject"].get("table", {}).get("specification", {})
    sampled, own = certificate["sampled"], Criteria.stated_in(certificate).tolerance
    judge, float32 = sampled.get("judged_by", "ulp"), bool(sampled.get("float32"))
    return unit_of_errors(judge, specification, own, float32)


def proven_limits(measure: ulps.Measure) -> dict[str, float]:
    tolerance = 2.0**-26 if measure.kind == "float32" else measure.tolerance
    return {kind: max(limit, tolerance) for kind, limit in LIMITS.items()}


def constant_limit(specification: Mapping[str, Any]) -> float:
    """exp multiplies the error of ln 2 by thousands, so a constant needs all its bits."""
    return 2.0**-53 if specification.get("arithmetic") == "plain" else 2.0**-104


def is_rounding_proven(measure: ulps.Measure, specification: Mapping[str, Any]) -> bool:
    return measure.kind == "ulp" and specification.get("arithmetic") != "plain"


def is_within(figure: Any, limit: float) -> bool:
    return type(figure) in (int, float) and 0 <= figure <= limit


def row_faults(rows: Sequence[Mapping[str, Any]], limits: Mapping[str, float]) -> Iterator[str]:
    """The outputs that have no row with points, or a row whose "max_error" is over their limit."""
    for name, limit in limits.items():
        own = [row for row in rows if row["output"] == name]
        if not any(row["points"] > 0 for row in own):
            yield f"{name} is not sampled"
        if not all(is_within(row["max_error"], limit) for row in own):
            yield f"the sampled error of {name} is over its limit"


def worst_inputs(rows: Sequence[Mapping[str, Any]], names: Sequence[str]) -> Floats:
    """The distinct worst inputs of a certificate's rows, with a column for each name."""
    inputs: list[Any] = [row.get("worst_input") for row in rows if row["points"]]
    if not all(isinstance(at, dict) and set(at) == set(names) for at in inputs):
        raise ValueError("the certificate is damaged: a worst input is missing or wrong")
    return np.unique(np.array([[at[name] for name in names] for at in inputs], float), axis=0)


def sampled_faults(certificate: Mapping[str, Any], measure: ulps.Measure) -> Iterator[str]:
    sampled, subject = certificate["sampled"], certificate["subject"]
    wanted = Criteria.stated_in(certificate).outputs or (
        ulps.LIMITS if "table" in subject else OUTPUTS[subject["function"]]
    )
    covered = {row["output"] for row in sampled["results"] if row["points"] > 0}
    yield from (f"{name} is not sampled" for name in wanted if name not in covered)
    for row in sampled["results"] + (certificate.get("exhaustive") or {}).get("results", []):
        if not is_within(row["max_ulp"], measure.limit(row["output"])):
            yield f"the sampled error of {row['output']} is over its limit"
    for row in sampled.get("spectral", []):
        if not is_within(row["max_error"], spectral.LIMITS[row["output"]]):
            yield f"the sampled error of {row['output']} is over its limit"


def proven_faults(
    proven: Mapping[str, Any], measure: ulps.Measure, specification: Mapping[str, Any], full: bool
) -> Iterator[str]:
    """Unless `full`, the certificate is of a release that proved approximation errors only."""
    limits = proven_limits(measure)
    entries = {name: proven["functions"][name] for name in layout.FUNCTIONS}
    entries |= {f"series/{name}": proven["series"][f"series/{name}"] for name in layout.SERIES}
    for name, entry in entries.items():
        kinds = limits if name.removeprefix("series/") in layout.FUNCTIONS else ["value"]
        if not all(is_within(entry[kind], limits[kind]) for kind in kinds):
            yield f"the proven error of {name} is over its limit"
    for kind, limit in limits.items():
        if not all(is_within(bound, limit) for bound in proven["pieces"][kind] or [None]):
            yield f"the proven error of a piece's {kind} is over its limit"
    limit = constant_limit(specification) if full else limits["value"]
    for name in layout.CONSTANTS:
        if not is_within(proven["series"][f"constants/{name}"]["value"], limit):
            yield f"the proven error of constants/{name} is over its limit"
    if full:
        yield from (f"a pair in {name} is not normalised" for name in proven["not_normalised"])
    if full and is_rounding_proven(measure, specification):
        for name in PROVEN_OUTPUTS:
            bounds = [proven["rounding"][name], *proven["rounding_by_route"][name].values()]
            if not all(is_within(bound, ROUNDING_LIMIT) for bound in bounds):
                yield f"the rounding of {name} is not proven below 1 ULP"


def binding_faults(binding: Mapping[str, Any]) -> Iterator[str]:
    """Where the code that runs departs from the graph that was proven."""
    for name, lane in binding["lanes"].items():
        if lane["as_proven"] is not True:
            yield f"a lane of {name} does not compute what was proven"
    for name, entry in binding["entry_points"].items():
        if "not_checked" not in entry and (entry["different"] != 0 or not entry["compared"] > 0):
            yield f"the bits are not the proven ones for: {name}"


def theorem_faults(certificate: Mapping[str, Any]) -> Iterator[str]:
    """The faults of the proofs, of their binding to the code, and of samples that refute them."""
    proven, specification = certificate["proven"], certificate["subject"]["table"]["specification"]
    full = "kernels" in certificate or "rounding" in proven
    faults = list(proven_faults(proven, measure_of(certificate), specification, full))
    yield from faults
    if "binding" in certificate and "rounding" in proven and not faults:
        yield from binding_faults(certificate["binding"])
    for row in certificate["sampled"].get("routes", []):
        bound = (proven.get("rounding") or {}).get(row["output"])
        if bound is not None and not is_within(row["max_ulp"], bound):
            yield f"a sampled error of {row['output']} is over the proven bound"
