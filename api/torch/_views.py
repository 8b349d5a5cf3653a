"""A caller's tensor as a NumPy array."""

import numpy as np
from torch import Tensor
from torch.utils.dlpack import to_dlpack  # type: ignore[attr-defined,unused-ignore]

from lifmoments._support.types import Array


class _Exporter:
    """What `np.from_dlpack` takes. A tensor's own method for it costs four times as much."""

    __slots__ = ("tensor",)

    def __init__(self, tensor: Tensor) -> None:
        self.tensor = tensor

    def __dlpack__(self, **options: object) -> object:
        return to_dlpack(self.tensor)


def view_of(x: Tensor) -> Array:
    """The values of a CPU tensor, to be read during this call and never kept.

    `Tensor.numpy()` would lock the storage for good, so that its owner could no longer resize it.
    """
    return np.from_dlpack(_Exporter(x.resolve_neg()))  # type: ignore[arg-type,unused-ignore]
