"""Named arrays on disk, as the columns of a table."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifmoments.cli._files.columns import CHUNK_CELLS, Chunk, Column, Reading

Block = tuple[slice, ...]


def blocks(shape: tuple[int, ...], start: int, stop: int) -> Iterator[Block]:
    """The boxes that make up the elements start:stop of an array, in C order."""
    if not shape:
        yield from [()] * (stop - start)
        return
    inner = math.prod(shape[1:])
    while start < stop:
        first, offset = divmod(start, inner)
        count = 0 if offset else (stop - start) // inner
        end = start + count * inner if count else min(stop, (first + 1) * inner)
        if count:
            yield (slice(first, first + count), *(slice(0, n) for n in shape[1:]))
        else:
            for rest in blocks(shape[1:], offset, offset + end - start):
                yield (slice(first, first + 1), *rest)
        start = end


class Stored(NamedTuple):
    """An array on disk; `read` gives a box of it. `axes` are the names of its axes, if any."""

    label: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Block], NDArray[Any]]
    unit: str = ""
    axes: tuple[str, ...] = ()

    def fields(self) -> list["Stored"]:
        """Itself, or one array for each field of a record array."""

        def field(name: str) -> "Stored":
            return self._replace(
                label=name, dtype=self.dtype[name], read=lambda box: self.read(box)[name], unit=""
            )

        return list(map(field, self.dtype.names or ())) or [self]

    def on(self, grid: dict[str, int]) -> "Stored":
        """Transposed and repeated to lie on the named axes of `grid`, if its own are among them."""
        if not self.axes or not set(zip(self.axes, self.shape, strict=True)) <= grid.items():
            return self
        places = [list(grid).index(axis) for axis in self.axes]
        absent = tuple(set(range(len(grid))) - set(places))

        def read(box: Block) -> NDArray[Any]:
            own = self.read(tuple(box[k] for k in places)).transpose(np.argsort(places))
            return np.broadcast_to(np.expand_dims(own, absent), [s.stop - s.start for s in box])

        return self._replace(shape=tuple(grid.values()), read=read, axes=tuple(grid))

    def broadcast(self, shape: tuple[int, ...]) -> "Stored":
        """Repeated to this shape, by NumPy's rule."""

        def read(box: Block) -> NDArray[Any]:
            own = zip(box[len(box) - len(self.shape) :], self.shape, strict=True)
            values = self.read(tuple(part if length > 1 else slice(0, 1) for part, length in own))
            return np.broadcast_to(values, [part.stop - part.start for part in box])

        return self if self.shape == shape else self._replace(shape=shape, read=read, axes=())

    def flat(self, start: int, stop: int) -> NDArray[Any]:
        if math.prod(self.shape) == 1:
            return np.repeat(self.read((slice(0, 1),) * len(self.shape)), stop - start)
        parts = [np.ravel(self.read(box)) for box in blocks(self.shape, start, stop)]
        return np.concatenate(parts) if parts else np.empty(0, self.dtype)


def in_memory(label: str, value: Any) -> Stored:
    array = np.asarray(value)
    return Stored(label, array.shape, array.dtype, lambda box: np.asarray(array[box]))


def _common_shape(shapes: dict[str, tuple[int, ...]], reading: Reading) -> tuple[int, ...]:
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"the inputs must be of one shape, or broadcast, got {shapes}") from None
    if len(set(shapes.values())) > 1:
        reading.note(f"the shapes {shapes} are broadcast to {shape}")
    return shape


def _column(values: NDArray[Any], is_input: bool) -> Column:
    if is_input:
        return values.astype(np.float64)
    if values.dtype.kind in "biuf":
        return values
    items = values.tolist() if values.dtype.kind in "SUO" else values
    return [x.decode(errors="backslashreplace") if isinstance(x, bytes) else str(x) for x in items]


def chunks(stored: list[Stored], reading: Reading) -> Iterator[Chunk]:
    """Arrays are paired by the names of their axes if all inputs have them, else by position."""
    arrays = [field for array in stored for field in array.fields()]
    labels = [array.label for array in arrays]
    if not reading.has_inputs(labels):
        raise ValueError(f"it needs arrays named {reading.needed}, and has {labels[:20]}")
    names, inputs = reading.identify(labels, [array.unit for array in arrays])
    varying = [k for k, name in enumerate(inputs) if name and math.prod(arrays[k].shape) != 1]
    grid: dict[str, int] = {}
    if all(arrays[k].axes for k in varying):
        for k in sorted(varying, key=lambda k: (-len(arrays[k].shape), inputs[k] != "mu")):
            grid.update(zip(arrays[k].axes, arrays[k].shape, strict=True))
        arrays = [array.on(grid) for array in arrays]
    shape = _common_shape({names[k]: arrays[k].shape for k in varying}, reading)
    for k in varying:
        arrays[k] = arrays[k].broadcast(shape)
    kept = []
    for k, array in enumerate(arrays):
        if inputs[k] and array.dtype.kind not in "iuf":
            raise ValueError(f"column {names[k]} must hold real numbers, got {array.dtype}")
        fits = array.shape == shape and (not grid or array.axes in ((), tuple(grid)))
        if array.dtype.shape or not (fits or math.prod(array.shape) == 1):
            reading.note(f"{names[k]!r} is left out: it does not have one value for each row")
        else:
            kept.append(k)
    size, step = math.prod(shape), max(1, CHUNK_CELLS // len(kept))
    for start in range(0, max(size, 1), step):
        stop = min(start + step, size)
        values = [_column(arrays[k].flat(start, stop), bool(inputs[k])) for k in kept]
        rows = range(start + 1, stop + 1)
        yield Chunk([names[k] for k in kept], values, rows, [inputs[k] for k in kept], shape)
