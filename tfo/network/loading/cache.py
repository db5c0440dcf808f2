"""Compiled networks on disk. An entry that is damaged, or of another version, is simply compiled again."""

import os
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import platformdirs

from tfo.network.array_files import read_arrays, write_arrays
from tfo.network.facts import Facts
from tfo.network.geo import Frame
from tfo.network.graph import Edges, Grid, RoadNetwork, Shapes, Turns, Ways
from tfo.network.permissions import Uses

# Raise this whenever the same map file would compile to other arrays.
FORMAT_VERSION = 13

_GROUPS: dict[str, Any] = {
    "edges": Edges,
    "shapes": Shapes,
    "turns": Turns,
    "ways": Ways,
    "grid": Grid,
    "for_cars": Uses,
}


class _Header(msgspec.Struct):
    """The version, and the fields of a network that are no arrays."""

    version: int
    frame: Frame
    names: list[str]
    notes: dict[str, int]
    unread_tags: dict[str, int]
    restriction_count: int
    aliases: list[str]
    refs: list[str]
    facts: list[Facts]
    time_zone: str


def default_cache_dir() -> Path:
    return Path(os.environ.get("TFO_CACHE_DIR") or platformdirs.user_cache_dir("tfo"))


def save_network(network: RoadNetwork, path: Path) -> None:
    arrays = {
        f"{group}.{name}": value for group in _GROUPS for name, value in getattr(network, group)._asdict().items()
    }
    header = _Header(FORMAT_VERSION, *(getattr(network, name) for name in _Header.__struct_fields__[1:]))
    write_arrays(path, arrays | {"header": np.frombuffer(msgspec.json.encode(header, enc_hook=float), np.uint8)})


def read_network(path: Path) -> RoadNetwork | None:
    file = read_arrays(path) or {}
    try:
        header = msgspec.structs.asdict(msgspec.json.decode(file["header"].tobytes(), type=_Header))
        if header.pop("version") != FORMAT_VERSION:
            return None
        groups = {
            group: kind(*(_plain(file[f"{group}.{name}"]) for name in kind._fields)) for group, kind in _GROUPS.items()
        }
    except (KeyError, msgspec.DecodeError):
        return None
    return RoadNetwork(**header, **groups)


def _plain(array: Any) -> Any:
    return array.item() if array.ndim == 0 else array
