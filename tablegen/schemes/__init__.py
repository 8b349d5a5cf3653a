"""One record for each scheme: how its tables are built, graded, reported, rechecked and exported.

`record.py` states the contract. A new scheme is a module here with its record, a line below, and a
record in `fastpath.schemes.records`.

May import: fastpath, fastpath.schemes, tablegen, tablegen.binding, tablegen.export,
tablegen.fitting, tablegen.functions, tablegen.proofs, tablegen.reports, tablegen.sampling,
tablegen.tracing, _support.
"""

from lifmoments.tablegen.schemes import activation, function, paper, piecewise, synaptic
from lifmoments.tablegen.schemes.record import Certificate, Grader

SCHEMES = {
    "piecewise": piecewise.SCHEME,
    "paper": paper.SCHEME,
    "synaptic": synaptic.SCHEME,
    "function": function.SCHEME,
}


def grader_of(certificate: Certificate) -> Grader:
    """The grader that made a certificate."""
    if table := certificate["subject"].get("table"):
        return SCHEMES[table["specification"]["scheme"]].grader
    return grader_of_callables("reference" in certificate["sampled"])


def grader_of_callables(has_reference: bool) -> Grader:
    return function.SCHEME.grader if has_reference else activation.GRADER


def faults(certificate: Certificate) -> list[str]:
    """Why the certificate does not pass. Its own words "passed" count for nothing."""
    try:
        return list(dict.fromkeys(grader_of(certificate).faults(certificate)))
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        return [f"an entry is missing or wrong ({error!r})"]
