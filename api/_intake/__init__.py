"""The one intake for arguments: users' values become checked arrays, and results get their
containers back. It holds no formula.

May import: _support.
"""
