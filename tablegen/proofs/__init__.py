"""Prove bounds on a table's errors, in ball arithmetic.

May import: tablegen.execution, tablegen.fitting, tablegen.rounding, tablegen.sampling,
tablegen.tracing, tablegen.verdict, fastpath, fastpath.schemes, reference.expansions, _support.
"""
