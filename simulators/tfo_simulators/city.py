"""Riverton, a generated city for use offline. It is written as OpenStreetMap XML and read like any map."""

import math
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

from tfo.network.geo import Frame

VERSION = 2  # part of the file's name, so that a change here reaches those who have it cached
SEED = 1
COLUMNS, ROWS = 37, 30
BLOCK_M = 120.0
RIVER_M = 160.0
SOUTH_BANK = ROWS // 2 - 1
ARTERIAL_ROWS = (3, 9, 20, 26)
ARTERIAL_COLUMNS = (2, 10, 18, 26, 34)
BRIDGES = {2: "Mill Bridge", 10: "West Bridge", 18: "Central Bridge", 26: "East Bridge", 34: "Harbour Bridge"}
PARKS = ((12, 5), (21, 22), (5, 17), (29, 10))  # the south-west corner of each, which covers three blocks by two
FRAME = Frame(45.0, -30.0)  # in the open Atlantic, so that nobody takes it for a real place

Cell = tuple[int, int]


def city_file(folder: Path) -> Path:
    """The city's map in `folder`, written if it is not there."""
    path = folder / f"riverton-{VERSION}.osm"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".part", delete=False) as file:
            ElementTree(_city(random.Random(SEED))).write(file, encoding="utf-8", xml_declaration=True)
        Path(file.name).replace(path)
    return path


def _node_id(cell: Cell) -> str:
    return str(1 + cell[1] * COLUMNS + cell[0])


def _tag(element: Element, tags: dict[str, str]) -> None:
    for key, value in tags.items():
        SubElement(element, "tag", k=key, v=value)


def _city(chance: random.Random) -> Element:
    osm = Element("osm", version="0.6", generator="tfo")
    for row in range(ROWS):
        for column in range(COLUMNS):
            node = _add_node(
                osm, _node_id((column, row)), column, row, chance.uniform(-14, 14), chance.uniform(-14, 14)
            )
            if column in ARTERIAL_COLUMNS and row in (*ARTERIAL_ROWS, SOUTH_BANK, SOUTH_BANK + 1):
                _tag(node, {"highway": "traffic_signals"})
    ways = [(list(map(_node_id, cells)), tags) for cells, tags in _streets(chance)]
    for outline, tags in _scenery():
        ids = [str(len(osm) + 1 + index) for index in range(len(outline))]
        for node_id, (x, y) in zip(ids, outline, strict=True):
            _add_node(osm, node_id, x, y)
        ways.append(([*ids, ids[0]], tags))
    for number, (ids, tags) in enumerate(ways, start=1):
        way = SubElement(osm, "way", id=str(number), version="1")
        for node_id in ids:
            SubElement(way, "nd", ref=node_id)
        _tag(way, tags)
    return osm


def _add_node(osm: Element, node_id: str, column: float, row: float, east_m: float = 0, north_m: float = 0) -> Element:
    # The streets bend with the river, less so the farther they are from it.
    bend_m = 170 * math.sin(column / 5.5) * math.exp(-abs(row - SOUTH_BANK - 0.5) / 9)
    x = (column - COLUMNS / 2) * BLOCK_M + 60 * math.sin(row / 4.5) + east_m
    y = (row - ROWS / 2) * BLOCK_M + RIVER_M * (row > SOUTH_BANK + 0.5) + bend_m + north_m
    lat, lon = FRAME.to_lat_lon(x, y)
    return SubElement(osm, "node", id=node_id, lat=f"{lat:.7f}", lon=f"{lon:.7f}", version="1")


def _scenery() -> Iterator[tuple[list[tuple[float, float]], dict[str, str]]]:
    columns = range(-12, COLUMNS + 12)
    banks = [(x, SOUTH_BANK + 0.3) for x in columns], [(x, SOUTH_BANK + 0.7) for x in columns[::-1]]
    yield [*banks[0], *banks[1]], {"natural": "water"}
    for x, y in PARKS:
        yield [(x, y), (x + 3, y), (x + 3, y + 2), (x, y + 2)], {"leisure": "park"}


def _streets(chance: random.Random) -> Iterator[tuple[list[Cell], dict[str, str]]]:
    for row in range(ROWS):
        cells = [(column, row) for column in range(COLUMNS)]
        if row in (SOUTH_BANK, SOUTH_BANK + 1):
            name = "South Quay" if row == SOUTH_BANK else "North Quay"
            yield cells, {"highway": "secondary", "name": name, "maxspeed": "50"}
        else:
            yield from _street(cells, f"Street {row + 1}", row, row in ARTERIAL_ROWS, row in (0, ROWS - 1), chance)
    for column in range(COLUMNS):
        cells = [(column, row) for row in range(ROWS)]
        for half in (cells[: SOUTH_BANK + 1], cells[SOUTH_BANK + 1 :]):
            arterial = column in ARTERIAL_COLUMNS
            rim = column in (0, COLUMNS - 1)
            yield from _street(half, f"Avenue {column + 1}", column, arterial, rim, chance)
        if column in BRIDGES:
            tags = {
                "highway": "primary",
                "name": BRIDGES[column],
                "maxspeed": "50",
                "bridge": "yes",
                "layer": "1",
            }
            yield cells[SOUTH_BANK : SOUTH_BANK + 2], tags | {"lanes": "4"}


def _street(
    cells: list[Cell], name: str, number: int, arterial: bool, rim: bool, chance: random.Random
) -> Iterator[tuple[list[Cell], dict[str, str]]]:
    if arterial:
        yield cells, {"highway": "primary", "name": name, "maxspeed": "60", "lanes": "4"}
    elif rim or number % 4 == 2:
        yield cells, {"highway": "tertiary", "name": name, "maxspeed": "40"}
    elif number % 2:
        yield cells, {"highway": "residential", "name": name, "oneway": "yes" if number % 4 == 1 else "-1"}
    else:
        gap = chance.randrange(2, len(cells) - 2)
        yield cells[:gap], {"highway": "residential", "name": name}
        yield cells[gap:], {"highway": "residential", "name": name}
