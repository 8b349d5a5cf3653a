"""Fit, store, compare and certify tables."""

from lifmoments.tablegen.builder import build, save
from lifmoments.tablegen.certificate import certify, load_certificate
from lifmoments.tablegen.compare import diff
from lifmoments.tablegen.specification import Specification

__all__ = ["Specification", "build", "certify", "diff", "load_certificate", "save"]
