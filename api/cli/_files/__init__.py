"""Files of inputs and results for `lifmoments eval`, a chunk of rows at a time.

May import: _intake, _support.
"""
