"""Tabulate a user's function, and grade anything against it.

`subdivision.py` halves the domain until `piece.py` can fit each box. `obstacles.py` looks for what
no halving would cure. `survey.py` samples the errors of the finished table.

May import: tablegen, tablegen.fitting, fastpath, fastpath.schemes, reference, tablegen.sampling,
_support.
"""
