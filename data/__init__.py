"""Released tables and their certificates."""
