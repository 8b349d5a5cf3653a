"""Prove bounds on the kernels' total error, from the graph of their operations.

docs/theorem.md gives the argument. From the bottom up:

- float64, and nothing of neurons: `algebra`, `boxes`, `forms`, `lemmas`, `analysis`, `exploration`
- parts that are proven once: `contracts`, `splitting`, `exponentials`, `logarithms`, `lookup`,
  `polynomials`, `results`
- the inputs, and the route that each takes: `hand_arguments`, `drive`, `borders`
- the routes: `differences`, `wide`, `narrow`, `tails`
- the outputs: `integrals`, `activation`; and `theorem`, which joins them

May import: tablegen.execution, tablegen.tracing, fastpath, fastpath.arithmetic, fastpath.formulas,
fastpath.schemes, _support.
"""
