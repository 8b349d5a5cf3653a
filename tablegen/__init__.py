"""Fit, store, compare, certify and export tables.

The modules at this level that define public names never move, as users' pickles hold their paths.

May import: tablegen.sampling, fastpath, fastpath.runtime, fastpath.schemes, tablegen.schemes,
_intake, tablegen.functions, _support.
"""

from lifmoments.tablegen.builder import build, save
from lifmoments.tablegen.certificate import certify, load_certificate
from lifmoments.tablegen.compare import diff
from lifmoments.tablegen.exporting import export_c
from lifmoments.tablegen.specification import Specification
from lifmoments.tablegen.tabulation import tabulate

__all__ = [
    "Specification",
    "build",
    "certify",
    "diff",
    "export_c",
    "load_certificate",
    "save",
    "tabulate",
]
