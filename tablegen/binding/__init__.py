"""Bind the theorem to the code that runs: every public way to a result must give the proven bits.

Like `validation`, this part calls the public functions, as a user does.

May import: api, fastpath, fastpath.runtime, fastpath.schemes, tablegen.export, tablegen.rounding,
tablegen.sampling, tablegen.tracing, _support.
"""
