"""The float64 evaluator and the table reader. Its public functions are exported by `lifmoments`.

The kernels' mathematics is written on `lanes.Vec`, whose operators emit LLVM vector
instructions; `kernels` wraps the result in Numba functions. Nothing here imports mpmath or sympy.
"""
