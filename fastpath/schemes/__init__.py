"""What a table of each scheme holds: the piecewise layout, and the paper's construction.

May import: fastpath.results, _support.
"""
