"""A made-up metropolis: an extract laid side by side nine times, with main roads across the seams."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from tfo.kernels.arrays import Floats, Ints

TILES = list(itertools.product(range(3), repeat=2))  # columns and rows
ROADS_A_SEAM = 24
MAIN = {"primary", "secondary", "tertiary"}


def write_metropolis(extract: Path, target: Path) -> None:
    item: Any
    nodes = {}
    ways = []
    for item in osmium.FileProcessor(extract, osmium.osm.NODE | osmium.osm.WAY):
        if item.is_node():
            nodes[item.id] = (item.lon, item.lat), dict(item.tags)
        elif "highway" in item.tags:
            ways.append((np.array([node.ref for node in item.nodes if node.ref in nodes], np.int64), dict(item.tags)))
    ids = np.unique(np.concatenate([refs for refs, _ in ways]))
    lon_lat = np.array([nodes[each][0] for each in ids.tolist()])
    ways = [(np.searchsorted(ids, refs), tags) for refs, tags in ways]
    main = np.concatenate([refs for refs, tags in ways if tags["highway"] in MAIN and "oneway" not in tags])
    first_id = {tile: 1 + number * len(ids) for number, tile in enumerate(TILES)}

    part = target.with_name(f"part-{target.name}")
    with osmium.SimpleWriter(part, overwrite=True) as writer:
        for tile in TILES:
            moved = (lon_lat + tile * np.ptp(lon_lat[main], axis=0)).tolist()
            for number, (each, location) in enumerate(zip(ids.tolist(), moved, strict=True), start=first_id[tile]):
                writer.add_node(osmium.osm.mutable.Node(id=number, location=tuple(location), tags=nodes[each][1]))
        copies = (((refs + first_id[tile]).tolist(), tags) for tile in TILES for refs, tags in ways)
        joins = ((ends, {"highway": "primary"}) for ends in _joins(lon_lat, main, first_id))
        for number, (way, tags) in enumerate(itertools.chain(copies, joins), start=1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=way, tags=tags))
    part.replace(target)


def _joins(lon_lat: Floats, main: Ints, first_id: dict[Any, int]) -> Iterator[list[int]]:
    """In each band across a tile, from its last node on a main road to the next tile's first."""
    for axis in (0, 1):
        across = lon_lat[main, 1 - axis]
        band = np.digitize(across, np.linspace(across.min(), across.max(), ROADS_A_SEAM + 1)[1:-1])
        for members in (main[band == each] for each in np.unique(band)):
            first, *_, last = np.repeat(members[np.argsort(lon_lat[members, axis])], 2).tolist()
            for column, row in TILES:
                if (beyond := (column + (axis == 0), row + (axis == 1))) in first_id:
                    yield [first_id[column, row] + last, first_id[beyond] + first]
