"""Prove bounds on a table's errors, in ball arithmetic.

May import: tablegen.execution, tablegen.fitting, tablegen.sampling, fastpath, fastpath.schemes,
reference.expansions.
"""
