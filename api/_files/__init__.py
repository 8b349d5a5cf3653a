"""Files of inputs and results, a chunk of rows at a time."""
