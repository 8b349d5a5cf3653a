"""Number types: lanes, double-doubles, separate exponents, exp and log.

They run on any `lanes.Backend`.

May import: nothing.
"""
