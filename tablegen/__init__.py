"""Fit, store, compare and certify tables.

The modules at this level that define public names never move, as users' pickles hold their paths.

May import: tablegen.fitting, tablegen.proofs, tablegen.reports, tablegen.sampling, fastpath,
fastpath.runtime, _support.
"""

from lifmoments.tablegen.builder import build, save
from lifmoments.tablegen.certificate import certify, load_certificate
from lifmoments.tablegen.compare import diff
from lifmoments.tablegen.specification import Specification

__all__ = ["Specification", "build", "certify", "diff", "load_certificate", "save"]
