"""The one intake for arguments. It holds no formula.

Each public function declares a `Signature`: the dimension and the axes of each argument. Its `take`
applies the rule for units (`conversion`), checks labels, and gives arrays of the right shapes
(`axes`, and `rows` for networks). `containers` wraps the results of element-wise functions, and
`slips` warns of values that are valid, but hardly meant. Start with `arguments`.

May import: fastpath, fastpath.dispatch, _theory.numerics, _support.
"""
