"""What a table of each scheme holds. `records.py` has one record for each scheme.

May import: fastpath.results, _support.
"""
