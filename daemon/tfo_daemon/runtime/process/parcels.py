"""Objects for other processes, with their arrays in memory that all of those processes share.

The memory has no name. It is passed on as a file descriptor, and is freed when its last user ends, however that ends.
"""

import copy
import io
import math
import mmap
import os
import pickle
import tempfile
import weakref
from typing import Any, NamedTuple

import numpy as np

from tfo.network.array_files import ALIGNMENT

_BASE_VALUE = "base"
_OFFSET_BYTES = 8


def shared_file() -> int:
    """The descriptor of an empty file. On Linux it is in memory, but not in a container's small /dev/shm."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("tfo")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class _Place(NamedTuple):
    """Where an array is."""

    offset: int
    kind: np.dtype[Any]
    shape: tuple[int, ...]
    is_writeable: bool  # Numba would compile a kernel again for an array that differs in this.
    in_base: bool = False


class Parcel:
    """A pickled value. The value of the `base` and its arrays are referred to, and not copied again."""

    def __init__(self, value: object, base: "Parcel | None" = None) -> None:
        self.value = value
        self.base = base
        self.descriptor = shared_file()
        weakref.finalize(self, os.close, self.descriptor)
        self._places: dict[int, tuple[_Place, object]] = {}  # Each array is kept, so that its id stays its own.
        pickled = io.BytesIO()
        with open(self.descriptor, "wb", closefd=False) as self._file:
            pickler = _Pickler(pickled, pickle.HIGHEST_PROTOCOL)
            pickler.parcel = self
            pickler.dump(copy.copy(value))  # Another thread may be giving it a cached property.
            self._file.write(pickled.getvalue() + self._file.tell().to_bytes(_OFFSET_BYTES))

    def reference_to(self, part: object) -> object:
        """None for a part that is pickled as usual."""
        if self.base and part is self.base.value:
            return _BASE_VALUE
        if type(part) is not np.ndarray or not part.size:
            return None
        if self.base and (known := self.base._places.get(id(part))):
            return known[0]._replace(in_base=True)
        if id(part) not in self._places:
            self._places[id(part)] = _Place(self._file.tell(), part.dtype, part.shape, part.flags.writeable), part
            self._file.write(part.ravel().view(np.uint8).data)
            self._file.write(bytes(-self._file.tell() % ALIGNMENT))
        return self._places[id(part)][0]


class OpenedParcel:
    """A parcel's value, in another process. Writing to one of its arrays changes it for this process alone."""

    def __init__(self, descriptor: int, base: "OpenedParcel | None" = None) -> None:
        self._base = base
        self._memory = mmap.mmap(descriptor, 0, access=mmap.ACCESS_COPY)
        unpickler = _Unpickler(io.BytesIO(self._memory[int.from_bytes(self._memory[-_OFFSET_BYTES:]) :]))
        unpickler.parcel = self
        self.value: Any = unpickler.load()

    def part_at(self, place: _Place | str) -> object:
        base = self._base or self
        if isinstance(place, str):
            return base.value
        memory = base._memory if place.in_base else self._memory
        array = np.frombuffer(memory, place.kind, math.prod(place.shape), place.offset).reshape(place.shape)
        array.flags.writeable = place.is_writeable
        return array


class _Pickler(pickle.Pickler):
    parcel: Parcel

    def persistent_id(self, part: object) -> object:
        return self.parcel.reference_to(part)


class _Unpickler(pickle.Unpickler):
    parcel: OpenedParcel

    def persistent_load(self, place: Any) -> object:
        return self.parcel.part_at(place)
