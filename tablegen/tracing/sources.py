"""The digests that bind a certificate to code in NumPy, which cannot be recorded as a graph."""

import ast
import hashlib
import inspect
from types import ModuleType

from lifmoments.fastpath.chebyshev import sums
from lifmoments.fastpath.filtered import activation, corrections, threshold
from lifmoments.fastpath.reader import load_table
from lifmoments.fastpath.runtime import fused, vector_sums
from lifmoments.fastpath.schemes import synaptic, weak_noise
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.tracing.kernels import operations_digest

# These lie between the white-noise kernels and the results of exact filtering.
SYNAPTIC_MODULES = (
    activation,
    corrections,
    threshold,
    synaptic,
    weak_noise,
    sums,
    vector_sums,
    fused,
)


def module_digest(module: ModuleType, with_messages: bool = True) -> str:
    """SHA-256 of a module's source, without its comments and docstrings.

    Versions of Python quote f-strings differently. Without messages, those count as empty.
    """
    tree = ast.parse(inspect.getsource(module))
    for item in ast.walk(tree):
        if isinstance(item, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(
            item
        ):
            item.body = item.body[1:] or [ast.Pass()]
        if isinstance(item, ast.JoinedStr) and not with_messages:
            item.values = []
    return hashlib.sha256(ast.unparse(tree).encode()).hexdigest()


def synaptic_digest(table: Table) -> str:
    """SHA-256 of the code that evaluates any synaptic table, with the white-noise kernels."""
    digests = [module_digest(module, with_messages=False) for module in SYNAPTIC_MODULES]
    digests.append(operations_digest(load_table()))
    return hashlib.sha256("".join(digests).encode()).hexdigest()
