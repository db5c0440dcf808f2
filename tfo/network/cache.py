"""Compiled networks on disk. An entry that is damaged, or of another version, is simply compiled again."""

import json
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from tfo.network.geo import Frame
from tfo.network.graph import Edges, Grid, RoadNetwork, Shapes, Turns, Ways

# Raise this whenever the same map file would compile to other arrays.
FORMAT_VERSION = 3

_GROUPS: dict[str, Any] = {"edges": Edges, "shapes": Shapes, "turns": Turns, "ways": Ways, "grid": Grid}


def default_cache_dir() -> Path:
    return Path(os.environ.get("TFO_CACHE_DIR") or platformdirs.user_cache_dir("tfo"))


def save_network(network: RoadNetwork, path: Path) -> None:
    arrays = {
        f"{group}.{name}": value for group in _GROUPS for name, value in getattr(network, group)._asdict().items()
    }
    header = [FORMAT_VERSION, network.frame, network.names, network.notes, network.restriction_count, network.aliases]
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    Path(file.name).replace(path)


def read_network(path: Path) -> RoadNetwork | None:
    try:
        with np.load(path) as file:
            version, frame, names, notes, restriction_count, aliases = json.loads(file["header"].tobytes())
            if version != FORMAT_VERSION:
                return None
            groups = {
                group: kind(*(_plain(file[f"{group}.{name}"]) for name in kind._fields))
                for group, kind in _GROUPS.items()
            }
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    return RoadNetwork(
        Frame(*frame), names=names, notes=notes, restriction_count=restriction_count, aliases=aliases, **groups
    )


def _plain(array: Any) -> Any:
    return array.item() if array.ndim == 0 else array
