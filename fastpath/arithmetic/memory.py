"""Runs of float64 values in a back end's memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lifmoments.fastpath.arithmetic.lanes import Backend, Vec


@dataclass(frozen=True)
class Memory:
    """The values from an address on. Offsets count values."""

    backend: Backend
    address: Any

    def scratch(self, size: int) -> Memory:
        """New memory of the same back end."""
        return Memory(self.backend, self.backend.scratch(size))

    def copy_of(self, vector: Vec) -> Memory:
        memory = self.scratch(vector.width)
        memory.store(0, vector)
        return memory

    def at(self, offset: Vec | int) -> Memory:
        if isinstance(offset, int):
            offset = Vec(self.backend, self.backend.constant(offset, "int"), "int")
        return Memory(self.backend, self.backend.offset(self.address, offset))

    def load(self, offset: Vec | int, width: int = 1) -> Vec:
        return Vec(self.backend, self.backend.load(self.at(offset).address, width), "float", width)

    def store(self, offset: Vec | int, vector: Vec) -> None:
        self.backend.store(self.at(offset).address, vector)
