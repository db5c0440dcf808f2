"""Arrays that follow from a large map, kept beside it in the cache so that a restart need not work them out."""

import contextlib
import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tfo.kernels.cache import source_digest
from tfo.network.array_files import SUFFIX, read_arrays, write_arrays
from tfo.network.graph import RoadNetwork

LEAST_EDGES = 50_000
_ENTRY = "_cache_entry"  # It is kept on the network itself, where a weak proxy of the network finds it too.


def keep_beside(network: RoadNetwork, entry: Path) -> None:
    if network.edge_count >= LEAST_EDGES:
        vars(network)[_ENTRY] = entry


class CachedArrays:
    """A named file beside a map. It has one version at a time."""

    def __init__(self, entry: Path, name: str) -> None:
        self._folder = entry.parent
        self._stem = f"{entry.stem}-{name}"

    @classmethod
    def beside(cls, network: RoadNetwork, name: str) -> "CachedArrays | None":
        """None for a map that is small, or was not loaded from a file."""
        return cls(entry, name) if (entry := vars(network).get(_ENTRY)) else None

    def read(self, version: str) -> dict[str, Any] | None:
        return read_arrays(self._folder / f"{self._stem}-{version}{SUFFIX}")

    def write(self, version: str, arrays: Mapping[str, Any]) -> None:
        """With no arrays, it only removes the other versions."""
        with contextlib.suppress(OSError):  # Loading the map has told of a cache that cannot be written.
            for outdated in self._folder.glob(f"{self._stem}-*{SUFFIX}"):
                outdated.unlink()
            if arrays:
                write_arrays(self._folder / f"{self._stem}-{version}{SUFFIX}", arrays)


def derived(network: RoadNetwork, work_out: Callable[[], Sequence[Any]], key: bytes = b"") -> Sequence[Any]:
    """The arrays that `work_out` returns. They are filed under its name, its source and whatever else is in `key`."""
    name = hashlib.sha256(f"{work_out.__module__}.{work_out.__qualname__}".encode() + key).hexdigest()[:16]
    if not (file := CachedArrays.beside(network, name)):
        return work_out()
    version = source_digest(work_out.__module__)
    if stored := file.read(version):
        return list(stored.values())
    arrays = work_out()
    file.write(version, {str(number): array for number, array in enumerate(arrays)})
    return arrays
