"""The moment activation as a layer."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, Self

import torch
from torch import Tensor

from lifmoments._intake.neurons import check_neuron
from lifmoments._support.warnings import InputWarning, warn
from lifmoments.fastpath.neuron import LIF, PARAMETERS
from lifmoments.fastpath.results import Moments
from lifmoments.torch import _functions
from lifmoments.torch._functions import TableFile
from lifmoments.torch._learning import Coordinates

# The versions of a state_dict: its free numbers are absolute, or count from the starting neuron.
_ABSOLUTE, _RELATIVE = 1, 2


class MomentActivation(torch.nn.Module):
    """A layer that maps the moments of input currents to those of output spikes.

    It takes (mean, cov) of shapes (..., n) and (..., n, n), or (mean, variances) of one shape, as
    two arguments or as one pair, and returns the same kind of pair.

    Parameters
    ----------
    neuron
        The neuron or population; `LIF()` by default.
    learn
        Names of the neuron's parameters to train. Each has the shape that it has in `neuron`, and
        is stored as `free_<name>`: 0 stands for `neuron`, and any other value for a valid neuron.
    table
        A table file, or the name of a released table.

    Examples
    --------
    >>> import torch
    >>> layer = MomentActivation(learn=["v_threshold"])
    >>> mean, variances = layer(torch.ones(8, 3), torch.ones(8, 3))
    >>> mean.sum().backward()
    >>> torch.optim.SGD(layer.parameters(), lr=0.1).step()
    >>> round(layer.neuron.v_threshold, 1)
    22.7
    """

    def __init__(
        self, neuron: LIF | None = None, *, learn: Collection[str] = (), table: TableFile = None
    ) -> None:
        super().__init__()
        self.learn, self.table = (learn,) if isinstance(learn, str) else tuple(learn), table
        self.neuron = check_neuron(neuron)

    @property
    def neuron(self) -> LIF:
        """The neuron as it is now, with what has been learned. Setting it makes new parameters."""
        self._require_values()
        return self._coordinates.neuron(self._free())

    @neuron.setter
    def neuron(self, neuron: LIF) -> None:
        self._coordinates = Coordinates(check_neuron(neuron), self.learn)
        for name, origin in self._coordinates.origins().items():
            zeros = torch.zeros(origin.shape, dtype=torch.float64)
            self.register_parameter(f"free_{name}", torch.nn.Parameter(zeros))

    def reset_parameters(self) -> None:
        """Go back to the starting neuron."""
        with torch.no_grad():
            for name, start in self._coordinates.free_at_start().items():
                self._free()[name].copy_(start)

    def _free(self) -> dict[str, Tensor]:
        return {name: getattr(self, f"free_{name}") for name in self.learn}

    def _require_values(self) -> None:
        for name, free in self._free().items():
            if not free.is_meta and free.isnan().any():
                raise ValueError(
                    f"free_{name} is NaN: training has diverged, or the layer went through "
                    "to_empty() and needs reset_parameters() or load_state_dict()"
                )

    def forward(
        self, mean: Tensor | tuple[Tensor, Tensor], cov: Tensor | None = None
    ) -> Moments[Tensor]:
        if not isinstance(mean, Tensor):
            mean, cov = mean
        if cov is None:
            raise TypeError("MomentActivation takes (mean, cov) or (mean, variances)")
        if cov.ndim != mean.ndim + 1 and cov.shape != mean.shape:
            raise ValueError(
                f"for a mean of shape {tuple(mean.shape)}, give variances of that shape or a "
                f"covariance with one more axis, not shape {tuple(cov.shape)}"
            )
        function = _functions.of_variances if cov.shape == mean.shape else _functions.of_covariance
        coordinates = self._coordinates
        try:
            return function(
                mean, cov, coordinates.start, self.table, coordinates.learned(self._free())
            )
        except ValueError:
            self._require_values()  # which names the likelier cause
            raise

    def extra_repr(self) -> str:
        has_values = not any(x.is_meta or x.isnan().any() for x in self._free().values())
        learning = f", learn={self.learn}" if self.learn else ""
        return f"{self.neuron if has_values else self._coordinates.start!r}{learning}"

    # The rest is about storing. PyTorch calls these methods, and lets a module override them.

    @property
    def _version(self) -> int:  # type: ignore[override]
        return _ABSOLUTE if self._coordinates.is_absolute else _RELATIVE

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """`to_empty` discards values, which a probe shows. They become NaN, not some neuron."""
        super()._apply(fn, recurse)  # type: ignore[no-untyped-call]
        if self.learn:
            probe = torch.arange(1, 64, device="cpu")
            moved = fn(probe.clone())
            if not moved.is_meta and not torch.equal(moved.cpu().long(), probe):
                for free in self._free().values():
                    torch.nn.init.constant_(free, torch.nan)
            # Memory that is used again must not look like a probe.
            probe.zero_()
            moved.zero_()
        return self

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = super().__getstate__()  # type: ignore[no-untyped-call]
        coordinates = state.pop("_coordinates")
        state["_neuron" if coordinates.is_absolute else "_start"] = coordinates.start
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.1 stored `neuron` and learned nothing. Release 0.2 stored `_neuron`.

        The free numbers of release 0.2 stay absolute. The same file may hold a state_dict, an
        optimiser or another layer that shares them, so they can be neither changed nor replaced.
        """
        state = {"learn": (), **state}
        key = next(key for key in ("_start", "_neuron", "neuron") if key in state)
        state["_coordinates"] = Coordinates(state.pop(key), state["learn"], key == "_neuron")
        super().__setstate__(state)  # type: ignore[no-untyped-call]

    def _save_to_state_dict(
        self, destination: dict[str, Any], prefix: str, keep_vars: bool
    ) -> None:
        """The free numbers mean nothing without the starting neuron, so that goes with them."""
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if self.learn and not keep_vars:  # with it, a tracer is asking for the live tensors
            for name, value in self._coordinates.stored().items():
                destination[f"{prefix}start_{name}"] = value
            if self._coordinates.is_absolute:  # a copy of the entries would lose the version
                destination[f"{prefix}is_absolute"] = torch.tensor(True, device="cpu")

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, metadata: dict[str, Any], *others: Any
    ) -> None:
        keys = {name: f"{prefix}free_{name}" for name in PARAMETERS}
        free = {name: state_dict[key] for name, key in keys.items() if key in state_dict}
        stored = {
            key.removeprefix(f"{prefix}start_"): state_dict.pop(key)
            for key in list(state_dict)
            if key.startswith(f"{prefix}start_")
        }
        is_absolute = bool(state_dict.pop(f"{prefix}is_absolute", False))
        if stored:
            free = self._adopt(Coordinates.from_stored(stored, tuple(free), is_absolute), free)
        elif metadata.get("version") == _RELATIVE:
            free = self._coordinates.converted(free, are_absolute=False)
        elif free:
            free = self._from_version_1(free, is_sure="version" in metadata)
        state_dict.update({keys[name]: value for name, value in free.items()})
        super()._load_from_state_dict(state_dict, prefix, metadata, *others)

    def _adopt(self, saved: Coordinates, free: dict[str, Tensor]) -> dict[str, Tensor]:
        """Become the neuron that was saved. Returns the free numbers that stand for it."""
        if set(free) == set(self.learn):
            self._coordinates = Coordinates(saved.start, self.learn, saved.is_absolute)
            return free
        self._coordinates = Coordinates(saved.neuron(free), self.learn)
        return self._coordinates.free_at_start()

    def _from_version_1(self, free: dict[str, Tensor], is_sure: bool) -> dict[str, Tensor]:
        if set(free) != set(self.learn):
            raise ValueError(
                f"this checkpoint of lifmoments 0.2 learned {sorted(free)}, and the layer learns "
                f"{sorted(self.learn)}. Load it into a layer like the one that saved it"
            )
        if not is_sure:
            warn(
                InputWarning,
                "the state has no start_ entries, and is read as lifmoments 0.2 wrote it. If it is "
                "newer, the neuron is now wrong: load a whole state_dict()",
            )
        return self._coordinates.converted(free, are_absolute=True)
