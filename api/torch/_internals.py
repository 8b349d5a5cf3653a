"""All that the adapter needs of PyTorch's private names.

A release of PyTorch may drop any of them. That disables one feature, with an error that says so.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import reduce
from typing import Any

import torch

from lifmoments._support.extras import SetupError

# For each feature that is disabled: the name that is missing.
DISABLED: dict[str, str] = {}
GRADIENTS, TRANSFORMS, EXPORT = "gradients", "torch.func and vmap", "torch.export"


def _find(path: str, feature: str | None) -> Any:
    try:
        return reduce(getattr, path.split("."), torch)
    except AttributeError:
        if feature:
            DISABLED[feature] = f"torch.{path}"
        return None


def require(feature: str) -> None:
    if feature in DISABLED:
        raise SetupError(
            f"lifmoments cannot offer {feature} with PyTorch {torch.__version__}, which lacks "
            f"{DISABLED[feature]}. Upgrade lifmoments, or use PyTorch 2.13"
        )


# Within it, an operator runs its kernel, and not its derivatives' wrapper again.
below_autograd: Callable[[], AbstractContextManager[None]]
below_autograd = _find("_C._AutoDispatchBelowAutograd", GRADIENTS)
in_forward_mode: Callable[[bool], AbstractContextManager[None]]
in_forward_mode = _find("autograd.forward_ad._set_fwd_grad_enabled", GRADIENTS)
_transforms_are_active = _find("_C._are_functorch_transforms_active", None)


def may_be_transformed() -> bool:
    """Whether a transform of `torch.func` may be running. If not, there are shorter ways."""
    return _transforms_are_active is None or bool(_transforms_are_active())


# What tells that a mode is on in which the operator is needed. If one is missing, it always is.
_MODES = [
    _find(path, None)
    for path in (
        "_C._are_functorch_transforms_active",
        "_C._len_torch_dispatch_stack",
        "_C._is_torch_function_mode_enabled",
        "jit.is_tracing",
    )
]
_FORWARD_MODE = _find("autograd.forward_ad", None)


def is_plain_eager() -> bool:
    """Whether nothing traces, transforms or watches operations, and forward mode is off."""
    if torch.compiler.is_compiling() or getattr(_FORWARD_MODE, "_current_level", 0) >= 0:
        return False
    return not any(is_on is None or is_on() for is_on in _MODES)


def serve_transforms(
    library: torch.library.Library, name: str, wrapper: Callable[..., Any]
) -> None:
    """Have `torch.func` call this wrapper of an operator, before it unwraps its tensors."""
    key = "FuncTorchDynamicLayerFrontMode"
    try:
        library.impl(name, wrapper, key)  # type: ignore[no-untyped-call]
    except RuntimeError:
        DISABLED[TRANSFORMS] = f"the dispatch key {key}"


def allow_export_of(kind: type) -> None:
    """`torch.export.save` can store only the named tuples that it has been told of."""
    if register := _find("utils._pytree._register_namedtuple", EXPORT):
        register(kind, serialized_type_name=f"lifmoments.{kind.__name__}")


def check_mode() -> None:
    """Raises if the caller is using a feature that is disabled."""
    if EXPORT in DISABLED and torch.compiler.is_exporting():
        require(EXPORT)
    if TRANSFORMS in DISABLED and _transforms_are_active and _transforms_are_active():
        require(TRANSFORMS)
