"""Fit, store, compare, certify and export tables.

The modules at this level that define public names never move, as users' pickles hold their paths.

May import: tablegen.export, tablegen.fitting, tablegen.proofs, tablegen.reports, tablegen.sampling,
tablegen.tracing, fastpath, fastpath.runtime, fastpath.schemes, tablegen.binding, _support.
"""

from lifmoments.tablegen.builder import build, save
from lifmoments.tablegen.certificate import certify, load_certificate
from lifmoments.tablegen.compare import diff
from lifmoments.tablegen.export.header import export_c
from lifmoments.tablegen.specification import Specification

__all__ = ["Specification", "build", "certify", "diff", "export_c", "load_certificate", "save"]
