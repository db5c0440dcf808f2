"""Arrays that follow from a large map alone, kept beside it in the cache so that a restart need not work them out."""

import contextlib
import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from tfo.kernels.cache import source_digest
from tfo.network.array_files import SUFFIX, read_arrays, write_arrays
from tfo.network.graph import RoadNetwork

LEAST_EDGES = 50_000

_entries: WeakKeyDictionary[RoadNetwork, Path] = WeakKeyDictionary()


def keep_beside(network: RoadNetwork, entry: Path) -> None:
    if network.edge_count >= LEAST_EDGES:
        _entries[network] = entry


def derived(network: RoadNetwork, work_out: Callable[[], Sequence[Any]], key: bytes = b"") -> Sequence[Any]:
    """The arrays that `work_out` returns. They are filed under its name, its source and whatever else is in `key`."""
    if not (entry := _entries.get(network)):
        return work_out()
    name = hashlib.sha256(f"{work_out.__module__}.{work_out.__qualname__}".encode() + key).hexdigest()[:16]
    path = entry.with_name(f"{entry.stem}-{name}-{source_digest(work_out.__module__)}{SUFFIX}")
    if stored := read_arrays(path):
        return list(stored.values())
    arrays = work_out()
    with contextlib.suppress(OSError):  # Loading the map has told of a cache that cannot be written.
        for outdated in entry.parent.glob(f"{entry.stem}-{name}-*{SUFFIX}"):
            outdated.unlink()
        write_arrays(path, {str(number): array for number, array in enumerate(arrays)})
    return arrays
